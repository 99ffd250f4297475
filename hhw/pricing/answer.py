"""Turns a valuation into results: checks it, holds it within its bounds, and adds what follows from the price."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Contract
from hhw.errors import NumericalError
from hhw.methods.method import Errors, ExerciseBoundary, Method, Sites, Valuation
from hhw.methods.readout import GREEKS, PRICE, Points, all_finite
from hhw.pricing.bounds import bounds, implied_volatilities
from hhw.pricing.put_table import PutTable
from hhw.pricing.refinement import SURFACE_SLACK
from hhw.pricing.request import FIELDS, SurfaceAxes
from hhw.pricing.resolved import ResolvedRequest
from hhw.pricing.result import Diagnostics, Result, Surface, greeks_of, plain_result
from hhw.pricing.shared_strikes import rescaled
from hhw.risk import parameters
from hhw.risk.market_vega import MarketVega
from hhw.risk.scenarios import Ladder
from hhw.risk.sensitivities import pillar_times
from hhw.solver.driver import Route


@dataclass
class Outcome:
    resolved: ResolvedRequest
    contracts: Sequence[Contract]  # as they were asked for
    method: Method
    route: Route
    points: Sites[Points]
    valuation: Valuation
    tolerances: Sequence[float]
    warnings: list[str]
    start: float
    axes: SurfaceAxes | None
    sensitivities: dict[str, Array] = field(default_factory=dict)  # each [contract, figure]
    asked: Sequence[str] = ()  # those of the sensitivities that are not just for market vega
    put_table: PutTable | None = None  # stands in for the scenarios' own points
    boundary: ExerciseBoundary | None = None
    uncertain_greeks: list[list[str]] = field(default_factory=list)  # for each contract, if there is early exercise


def results(outcome: Outcome) -> list[Result]:
    resolved, valuation, errors = outcome.resolved, outcome.valuation, outcome.valuation.errors
    market, count = resolved.request.market, len(outcome.contracts)
    _check(outcome)
    prices = _bounded(outcome, outcome.points.today, valuation.readings.today)[:count, 0, 0]
    if errors is not None and min(errors.price.tolist()) > 10 * (resolved.payoff_size + max(prices.tolist())):
        raise NumericalError(
            "the solve is unstable for this model: move it away from its limits, such as a correlation of ±1"
        )
    table = valuation.readings.today[GREEKS, :count, 0, 0]
    if resolved.scales is not None and errors is not None:
        prices, table = rescaled(prices, table, resolved.scales)
        errors = Errors(*rescaled(errors.price, errors.greeks, resolved.scales), None)
    greeks = list(map(greeks_of, *(table + 0.0).tolist()))
    estimates = [None] * count if errors is None else errors.price.tolist()
    greek_errors = [None] * count if errors is None else list(map(greeks_of, *errors.greeks.tolist()))
    volatilities = implied_volatilities(resolved, prices, errors and errors.price)
    request = resolved.request
    asks_for_more = outcome.sensitivities or request.response or outcome.axes or outcome.boundary
    extras, ladders = _extras(outcome) if asks_for_more else (), _ladders(outcome) if request.scenarios else ()
    shared, diagnostics = (*outcome.warnings, *outcome.route.warnings), _diagnostics(outcome)
    enough_levels = not outcome.method.solves_a_pde or len(valuation.levels) >= 3
    answers = []
    for n, (price, tolerance) in enumerate(zip(prices.tolist(), outcome.tolerances, strict=True)):
        contract, error = outcome.contracts[n], estimates[n]
        warnings = [*shared, *contract.cautions(market, resolved.claim if contract is resolved.contract else None)]
        if outcome.uncertain_greeks and (names := outcome.uncertain_greeks[n]):
            warnings.append(
                f"The exercise boundary leaves some Greeks uncertain ({', '.join(names)}): see greek_errors."
            )
        converged = None if error is None else error <= tolerance and enough_levels
        if converged is False:
            warnings.append(
                f"Stopped by {valuation.stopped_by} before the tolerance of {tolerance:.2g} was met; "
                f"the error is estimated at {error:.2g}."
            )
        answer = plain_result(
            price, error, converged, volatilities[n], greeks[n], greek_errors[n], warnings, diagnostics[tolerance]
        )
        if extras or ladders:
            vars(answer).update(extras[n] if extras else {}, scenarios=ladders[n] if ladders else None)
        answers.append(answer)
    return answers


def _extras(outcome: Outcome) -> list[dict[str, Any]]:
    """For each contract, those further fields of a result that were asked for, but for its ladder."""
    market = outcome.resolved.request.market
    shared = {"surface": _surface(outcome), "exercise_boundary": outcome.boundary}
    extras: list[dict[str, Any]] = [dict(shared) for _ in outcome.contracts]
    for fields, vega in zip(extras, _market_vegas(outcome), strict=False):
        fields["market_vega"] = vega
    columns = {
        path: (slopes if parameters.pillars(market, path) else slopes[:, 0]).tolist()
        for path, slopes in outcome.sensitivities.items()
        if path in outcome.asked
    }
    pillars = pillar_times(market, columns)
    for n, fields in enumerate(extras if columns else ()):
        fields["sensitivities"] = {path: column[n] for path, column in columns.items()}
        fields["pillars"] = {path: list(times) for path, times in pillars.items()}
    return extras


def _check(outcome: Outcome) -> None:
    readings, errors = outcome.valuation.readings, outcome.valuation.errors
    if not all(map(all_finite, (readings.today, readings.surface, *(errors or ()), *outcome.sensitivities.values()))):
        raise NumericalError(
            "the solve gave a value that is not finite: check the inputs' units, and any grid or theta"
        )


def _diagnostics(outcome: Outcome) -> dict[float, Diagnostics]:
    """For each tolerance."""
    valuation, grid = outcome.valuation, outcome.method.cells(outcome.valuation.level)
    return {
        tolerance: Diagnostics(
            backend=outcome.route.used,
            method=outcome.method.name,
            scheme=None if grid is None else outcome.resolved.scheme.name,
            grid=grid,
            tolerance=None if valuation.errors is None else tolerance,
            observed_order=valuation.order,
            seconds=time.perf_counter() - outcome.start,
        )
        for tolerance in set(outcome.tolerances)
    }


def _bounded(outcome: Outcome, points: Points, reading: Array) -> Array:
    """The prices at a set of points, moved inside their no-arbitrage bounds, which can only bring them closer."""
    resolved, prices = outcome.resolved, reading[PRICE]
    low, high = bounds(resolved, outcome.method, points)
    held = np.minimum(np.maximum(prices, low), high)
    if resolved.grid is not None:  # nothing else would tell the user that a fixed grid has failed
        excess, size = float(np.abs(held - prices).max()), resolved.payoff_size
        if excess > size:
            raise NumericalError("the solve blew up on this grid: use more time steps, or a larger theta")
        if excess > 1e-4 * size:
            outcome.warnings.append(
                f"The grid gave a price {excess:.2g} outside its no-arbitrage bounds: it is too coarse."
            )
    return held + 0.0


def _market_vegas(outcome: Outcome) -> Sequence[MarketVega]:
    """For each contract. There are none if it isn't asked for, or if the deadline came before the sensitivities."""
    request, response = outcome.resolved.request, outcome.resolved.request.response
    if response is None or not response.needs <= outcome.sensitivities.keys():
        return []
    outcome.warnings += response.warnings
    if response.market != request.market:
        differing = [name for name, part in vars(response.market).items() if part != getattr(request.market, name)]
        outcome.warnings.append(
            f"The calibration is of another market or day than this price, and differs in {', '.join(differing)}. "
            f"Its spot is {response.market.spot:g}. market_vega is for a move in the quotes of that market."
        )
    return response.vegas(outcome.sensitivities, len(outcome.contracts))


def _ladders(outcome: Outcome) -> Sequence[Ladder]:
    resolved, valuation, count = outcome.resolved, outcome.valuation, len(outcome.contracts)
    points, reading = outcome.points.surface, valuation.readings.surface
    if resolved.request.scenarios is None or points is None or reading is None:
        return []
    if outcome.put_table is not None:
        return outcome.put_table.ladders(reading, None if valuation.errors is None else valuation.errors.surface)
    shape = count, -1, *points.shape[1:]
    scales = 1.0 if resolved.scales is None else resolved.scales[:, None, None, None]
    values = scales * _bounded(outcome, points, reading).reshape(shape)
    if valuation.errors is None or valuation.errors.surface is None:
        return [Ladder(value, None) for value in values]
    return list(map(Ladder, values, scales * valuation.errors.surface.reshape(shape)))


def _surface(outcome: Outcome) -> Surface | None:
    axes, points, reading = outcome.axes, outcome.points.surface, outcome.valuation.readings.surface
    if axes is None or points is None or reading is None:
        return None
    fields: dict[str, Array] = {
        name: _bounded(outcome, points, reading) if name == "price" else reading[FIELDS.index(name)] + 0.0
        for name in axes.fields
    }
    errors = None if outcome.valuation.errors is None else outcome.valuation.errors.surface
    if errors is not None and errors.max() > SURFACE_SLACK * outcome.tolerances[0]:
        outcome.warnings.append(
            f"The tolerance applies at today's point. The surface's error is estimated at up to {errors.max():.2g}; "
            "a smaller tolerance lowers it."
        )
    spot, variance, rate = np.array(axes.spot), np.array(axes.variance), np.array(axes.rate)
    return Surface(spot=spot, variance=variance, rate=rate, fields=fields, error_estimate=errors)
