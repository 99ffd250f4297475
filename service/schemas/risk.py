"""The fields that ask for risk, and those that give it."""

from typing import Annotated, Literal

from pydantic import Field, Tag

import hhw
from hhw.calibration import inputs
from hhw.errors import InputError
from service.problems import Problem
from service.schemas.calibration import FitInputs, to_quotes, to_select
from service.schemas.dates import Calendar
from service.schemas.fields import Answer, Date, Schema, about, by_shape, together
from service.schemas.market import Market, to_market


class Calibration(FitInputs):
    """`calibration` from the answer of /v1/calibrate. The request's model must be that answer's."""

    market: Market | None = about("The market of the fit, if it is not the request's.", None)
    valuation_date: Date | None = about("The day of the fit, if it is not the request's.", None)


class AsksForRisk(Schema):
    sensitivities: (
        Annotated[
            Annotated[list[str], Tag("<list>")] | Annotated[Literal["all"], Tag("<text>")],
            by_shape('must be "all" or a list of paths', word="all"),
        ]
        | None
    ) = about(
        "Request paths to differentiate the price by, such as `model.heston.kappa` or `market.curve`; and "
        "`market_vega`, which needs `calibration`.",
        None,
    )
    calibration: Calibration | None = None


class Scenarios(Schema):
    """Every combination of these moves. An axis left out doesn't move."""

    spot: list[float] | None = about("Fractions of the spot: -0.1 is a fall of 10%.", None)
    volatility: list[float] | None = about("Added to √v0.", None)
    rate: list[float] | None = about("Added to today's short rate. Without `hull_white`, to the whole curve.", None)


class MarketVega(Answer):
    """The change in price per 1.00 added to the quoted volatilities, with the model fitted again."""

    total: float = Field(description="For all quotes at once.")
    maturities: list[float] = Field(description="Of the quotes, in years.")
    vega: list[float] = Field(description="For the quotes of each maturity.")


class GivesRisk(Answer):
    sensitivities: dict[str, float | list[float]] | None = Field(
        None, description="A curve, a yield curve, forwards and dividends have one per pillar."
    )
    pillars: dict[str, list[float]] | None = Field(None, description="The times, in years, of each list above.")
    market_vega: MarketVega | None = None


class Ladder(Answer):
    """The book's value in each scenario, nested [spot][volatility][rate]."""

    spot: list[float]
    volatility: list[float]
    rate: list[float]
    value: list[list[list[float]]]
    error_estimate: list[list[list[float]]] | None = Field(description="Null on a fixed grid.")


def to_scenarios(schema: Scenarios) -> hhw.Scenarios:
    return hhw.Scenarios(**{name: moves for name, moves in vars(schema).items() if moves is not None})


def to_fit_inputs(schema: Calibration, market: hhw.Market, model: hhw.Model, day: str | None) -> inputs.FitInputs:
    """`market` and `day` are the request's."""
    try:
        [calendar] = together(lambda: Calendar(schema.valuation_date or day))
        market, quotes, select = together(
            lambda: to_market(schema.market, calendar) if schema.market else market,
            lambda: to_quotes(schema.quotes, calendar),
            lambda: schema.select and to_select(schema.select, calendar),
        )
    except Problem as problem:
        inside = [InputError(f"calibration.{error.field}", error.message) for error in problem.errors]
        raise Problem.of_fields(inside) from None
    backend = schema.numerics.backend if schema.numerics else "auto"
    return inputs.FitInputs(
        market=market,
        model=model,
        quotes=quotes,
        select=select,
        free=schema.free,
        backend=backend,
        leverage=schema.leverage,
    )
