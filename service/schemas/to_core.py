"""From checked schemas to the core's frozen dataclasses. Dates become years here."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import hhw
from hhw.errors import InputError
from hhw.pricing.request import Request
from service.problems import Problem
from service.schemas import requests

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


class Calendar:
    """Actual/365 Fixed from the valuation date."""

    def __init__(self, valuation_date: str | None) -> None:
        self._today = None if valuation_date is None else _date("valuation_date", valuation_date)

    def years(self, field: str, time: float | str) -> float:
        if not isinstance(time, str):
            return time
        day = _date(field, time)
        if self._today is None:
            raise InputError(field, f"got the date {time}, which needs valuation_date: give that, or a number of years")
        return (day - self._today).days / 365

    def each(self, field: str, times: list[Any]) -> list[float]:
        return [self.years(f"{field}[{n}]", time) for n, time in enumerate(times)]


def _date(field: str, text: str) -> date:
    try:
        return date.fromisoformat(text if _ISO_DATE.fullmatch(text) else "")
    except ValueError:
        raise InputError(
            field, f"got {text[:40]!r}, but a date must be a real one written as YYYY-MM-DD, and a number has no quotes"
        ) from None


def together(*builders: Callable[[], Any]) -> list[Any]:
    """Build every part, so that one answer names the faults in all of them."""
    parts, errors = [], []
    for build in builders:
        try:
            parts.append(build())
        except InputError as error:
            errors.append(error)
        except Problem as problem:
            errors += problem.errors
    if errors:
        raise Problem.of_fields(errors)
    return parts


def market(schema: requests.Market, calendar: Calendar) -> hhw.Market:
    dividends = [
        hhw.Dividend(time=calendar.years(f"market.dividends[{n}].time", one.time), amount=one.amount)
        for n, one in enumerate(schema.dividends)
    ]
    curve = None if schema.curve is None else _curve(schema.curve, calendar)
    return hhw.Market(spot=schema.spot, curve=curve, dividend_yield=schema.dividend_yield, dividends=dividends)


def _curve(schema: float | requests.Curve, calendar: Calendar) -> hhw.Curve:
    if not isinstance(schema, requests.Curve):
        return hhw.Curve.flat(schema)
    times, interpolation = calendar.each("market.curve.times", schema.times), schema.interpolation
    if schema.zero_rates is not None and schema.discount_factors is None:
        return hhw.Curve(times=times, zero_rates=schema.zero_rates, interpolation=interpolation)
    if schema.discount_factors is not None and schema.zero_rates is None:
        return hhw.Curve.from_discount_factors(
            times=times, discount_factors=schema.discount_factors, interpolation=interpolation
        )
    raise InputError("market.curve", "give either zero_rates or discount_factors with the times")


def model(schema: requests.Model) -> hhw.Model:
    heston, hull_white, correlation = together(
        lambda: hhw.Heston(**vars(schema.heston)),
        lambda: schema.hull_white and _hull_white(schema.hull_white),
        lambda: hhw.Correlation(**vars(schema.correlation)),
    )
    return hhw.Model(heston=heston, hull_white=hull_white, correlation=correlation)


def _hull_white(schema: requests.HullWhite) -> hhw.HullWhite:
    level = (
        hhw.MeanLevel(**vars(schema.mean_level))
        if isinstance(schema.mean_level, requests.MeanLevel)
        else schema.mean_level
    )
    return hhw.HullWhite(a=schema.a, sigma=schema.sigma, r0=schema.r0, mean_level=level)


def option(schema: requests.Option, calendar: Calendar) -> hhw.Option:
    terms: dict[str, Any] = {}
    if schema.payoff is not None:
        terms["payoff"] = hhw.Payoff(kind=schema.payoff.kind, cash=schema.payoff.cash)
    if (exercise := schema.exercise) is not None:
        start = None if exercise.start is None else calendar.years("option.exercise.start", exercise.start)
        times = None if exercise.times is None else calendar.each("option.exercise.times", exercise.times)
        terms["exercise"] = hhw.Exercise(style=exercise.style, start=start, times=times)
    if (barrier := schema.barrier) is not None:
        dates = None if barrier.monitoring is None else calendar.each("option.barrier.monitoring", barrier.monitoring)
        terms["barrier"] = hhw.Barrier(
            knock=barrier.knock, lower=barrier.lower, upper=barrier.upper, rebate=barrier.rebate, monitoring=dates
        )
    maturity = calendar.years("option.maturity", schema.maturity)
    return hhw.Option(type=schema.type, strike=schema.strike, maturity=maturity, **terms)


def numerics(schema: requests.Numerics | requests.FitNumerics | None) -> hhw.Numerics:
    settings = {} if schema is None else dict(vars(schema))
    if settings.get("grid") is not None:
        settings["grid"] = hhw.Grid(**vars(settings["grid"]))
    return hhw.Numerics(**settings)


def price_request(schema: requests.PriceRequest) -> Request:
    calendar, axes = Calendar(schema.valuation_date), schema.surface
    parts = together(
        lambda: market(schema.market, calendar),
        lambda: model(schema.model),
        lambda: [option(schema.option, calendar)],
        lambda: numerics(schema.numerics),
        lambda: schema.sensitivities or (),
        lambda: hhw.SurfaceAxes(**vars(axes)) if isinstance(axes, requests.SurfaceAxes) else bool(axes),
        lambda: schema.exercise_boundary,
    )
    return Request(*parts)


def quotes(schemas: list[requests.Quote], calendar: Calendar) -> list[hhw.Quote]:
    return [
        replace(hhw.Quote(**vars(one)), maturity=calendar.years(f"quotes[{n}].maturity", one.maturity))
        for n, one in enumerate(schemas)
    ]
