"""A calibration's request and answer."""

import math
from collections.abc import Sequence

from pydantic import Field

import hhw
from hhw._types import Array
from hhw.calibration.quotes import QuoteExercise
from hhw.contracts.option import OptionType
from hhw.pricing.request import BackendName
from service.schemas.dates import Calendar
from service.schemas.fields import DATES, Answer, Date, Json, Schema, Time, about
from service.schemas.market import Market, Model, market_json, model_json


class Quote(Schema):
    """An option's `implied_volatility`; or its `type` with a `price`, or with a `bid` and an `ask`."""

    strike: float
    maturity: Time
    implied_volatility: float | None = about("Black's; for an American, a binomial tree's.", None)
    price: float | None = about("One outside its no-arbitrage bounds is refused.", None)
    bid: float | None = about("A bid and ask that can't be used are left out, and listed in the answer.", None)
    ask: float | None = None
    type: OptionType | None = None
    exercise: QuoteExercise = "european"
    weight: float = about("Multiplies the quote's squared error.", 1.0, minimum=0)


class Select(Schema):
    """The quotes to fit, limits included."""

    min_maturity: Time | None = None
    max_maturity: Time | None = None
    moneyness: list[float] | None = about("The lowest and the highest strike / spot.", None)


class Swaption(Schema):
    """At the money, with yearly fixed payments, on `market.curve`."""

    expiry: Time
    tenor: float = about("The swap's length, in years.")
    normal_volatility: float = about("0.008 for 80 basis points.")


class FitNumerics(Schema):
    backend: BackendName = "auto"
    deadline: float | None = about("In seconds. The server's setting caps it.", None)


class FitInputs(Schema):
    """With a market and a model, a request for /v1/calibrate."""

    quotes: list[Quote] = about("May be left out if there are swaptions.", [])
    swaptions: list[Swaption] = about("They fit `hull_white`'s `a` and `sigma` first.", [])
    select: Select | None = None
    free: list[str] | None = about("Request paths to fit; by default Heston's four and `spot_variance`.", None)
    leverage: bool = about("After the parameters, fit `model.leverage`.", False)
    numerics: FitNumerics | None = None


class CalibrateRequest(FitInputs):
    """Where the market gives no yield, forwards or dividends, bids and asks give the forwards by put-call parity."""

    valuation_date: Date | None = about(DATES, None)
    market: Market
    model: Model | None = about("The start, and what stays fixed. Without it: plain Heston, from a guess.", None)


class FitDiagnostics(Answer):
    method: str
    evaluations: int
    seconds: float


class LeftOut(Answer):
    """Only a fit to files gives `row`, `type`, `column` or a null `index`."""

    index: int | None = Field(description="The position in the request's list, from 0. Null if it couldn't be read.")
    reason: str = Field(description="Its kind, then a colon and the particulars.")
    row: int | None = about("In the file, as a spreadsheet numbers it.", None)
    type: OptionType | None = None
    column: str | None = about("The heading, in a matrix.", None)


class FittedMarket(Market):
    spot: float | None = about("Left out only by a fit to files, given swaptions and no spot.", None)  # type: ignore[assignment]


class Volatilities(Answer):
    """Black's, in the quotes' order, with early exercise taken out. The model's is `quoted` plus the residual."""

    bid: list[float | None]
    quoted: list[float | None]
    ask: list[float | None]


class PriceCheck(Answer):
    """The last check of the fit by the model's own prices of American contracts, or of those with cash dividends."""

    quotes: int = Field(description="How many were priced.")
    miss: float = Field(description="The root mean square, in volatility, of their distance from what the fit assumed.")


class CalibrateAnswer(Answer):
    valuation_date: Date | None
    market: FittedMarket = Field(description="As given, with any forwards that were found.")
    model: Model = Field(description="Can be posted to /v1/price as it is.")
    rmse_volatility: float | None = Field(description="The weighted root mean square of the residuals, if any.")
    inside_spread: float | None = Field(description="The share of the bids and asks used that the model is between.")
    rmse_swaptions: float | None = Field(description="In normal volatility.")
    standard_errors: dict[str, float | None] = Field(description="Null where the quotes say nothing of a parameter.")
    converged: bool
    price_check: PriceCheck | None
    diagnostics: FitDiagnostics
    warnings: list[str]
    residuals: list[float | None] = Field(
        description="The model's implied volatility less the quote's, in the quotes' order; null if left out."
    )
    left_out: list[LeftOut] = Field(description="The quotes that are in neither the fit nor the RMSE.")
    volatilities: Volatilities | None
    residuals_swaptions: list[float | None] = Field(description="In normal volatility; null if left out.")
    left_out_swaptions: list[LeftOut]
    calibration: FitInputs = Field(description="The quotes used, and the settings: all that is needed to fit again.")


def to_quotes(schemas: list[Quote], calendar: Calendar) -> list[hhw.Quote]:
    terms: list[Json] = [
        vars(one) | {"maturity": calendar.years(f"quotes[{n}].maturity", one.maturity)} for n, one in enumerate(schemas)
    ]
    return [hhw.Quote(**one) for one in terms]


def to_swaptions(schemas: list[Swaption], calendar: Calendar) -> list[hhw.Swaption]:
    return [
        hhw.Swaption(**vars(one) | {"expiry": calendar.years(f"swaptions[{n}].expiry", one.expiry)})
        for n, one in enumerate(schemas)
    ]


def to_select(schema: Select, calendar: Calendar) -> hhw.Select:
    shortest, longest = (
        None if time is None else calendar.years(f"select.{name}", time)
        for name, time in (("min_maturity", schema.min_maturity), ("max_maturity", schema.max_maturity))
    )
    return hhw.Select(min_maturity=shortest, max_maturity=longest, moneyness=schema.moneyness)


def calibration_json(one: hhw.Calibration, request: Json) -> Json:
    """The long lists come last, so that a saved answer can be read from the top."""
    assert one.market is not None
    return {
        "valuation_date": request.get("valuation_date"),
        "market": market_json(request["market"], one.market),
        "model": model_json(one.model),
        "rmse_volatility": None if math.isnan(one.rmse_volatility) else one.rmse_volatility,
        "inside_spread": one.inside_spread,
        "rmse_swaptions": one.rmse_swaptions,
        "standard_errors": one.standard_errors,
        "converged": one.converged,
        "price_check": one.price_check and vars(one.price_check),
        "diagnostics": {"method": one.method, "evaluations": one.evaluations, "seconds": one.seconds},
        "warnings": one.warnings,
        "residuals": _with_nulls(one.residuals),
        "left_out": [dict(vars(left)) for left in one.left_out],
        "volatilities": one.volatilities and {side: _with_nulls(row) for side, row in vars(one.volatilities).items()},
        "residuals_swaptions": [] if one.residuals_swaptions is None else _with_nulls(one.residuals_swaptions),
        "left_out_swaptions": [dict(vars(left)) for left in one.left_out_swaptions],
        "calibration": _inputs_json(one, request),
    }


def _inputs_json(one: hhw.Calibration, request: Json) -> Json:
    """As they were given. The deadline is no setting of the fit."""
    inputs = {
        "quotes": _used(request.get("quotes", []), one.left_out),
        "swaptions": _used(request.get("swaptions", []), one.left_out_swaptions),
        "select": request.get("select"),
        "free": request.get("free"),
        "leverage": request.get("leverage"),
    }
    if backend := (request.get("numerics") or {}).get("backend"):
        inputs["numerics"] = {"backend": backend}
    return {name: value for name, value in inputs.items() if value}


def _used(entries: list[Json], left_out: Sequence[hhw.LeftOut]) -> list[Json]:
    unused = {one.index for one in left_out}
    return [entry for n, entry in enumerate(entries) if n not in unused]


def _with_nulls(values: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
