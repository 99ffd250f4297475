"""The shape of each request. Values are checked by the core; the ranges here only document them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from hhw.contracts.option import ExerciseStyle, Knock, OptionType, PayoffKind
from hhw.market.curve import Interpolation
from hhw.pde.schemes import SchemeName
from hhw.pricing.request import BackendName, FieldName, MeshName, MethodName


def _about(description: str, default: Any = ..., **range_: float) -> Any:
    return Field(default, description=description, json_schema_extra=dict(range_) or None)


def _by_shape(message: str) -> Discriminator:
    """Choose a union's branch by the JSON type given, so that an error speaks of that branch alone."""
    names = {bool: "<flag>", int: "<number>", float: "<number>", str: "<text>", list: "<list>", dict: "<object>"}
    return Discriminator(lambda value: names.get(type(value)), custom_error_type="shape", custom_error_message=message)


_Number = Annotated[float, Tag("<number>")]
Date = Annotated[str, Field(json_schema_extra={"format": "date"})]
Time = Annotated[_Number | Annotated[Date, Tag("<text>")], _by_shape("must be a number of years or an ISO date")]
Count = Annotated[
    int, BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)
]
_DATES = "With it, any time may be an ISO date; years are then Actual/365 Fixed."


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, protected_namespaces=())


class Curve(Schema):
    """Pillars, with either zero rates or discount factors. The model reprices the curve exactly."""

    times: list[Time]
    zero_rates: list[float] | None = _about("Continuously compounded.", None)
    discount_factors: list[float] | None = None
    interpolation: Interpolation = _about(
        "`log_linear` and `cubic` are in the log of the discount factor.", "log_linear"
    )


class Dividend(Schema):
    """The spot drops by the amount, and not below 0."""

    time: Time
    amount: float = _about("In the spot's currency.", minimum=0)


class Market(Schema):
    spot: float = _about("Before any dividend that falls today.", exclusiveMinimum=0)
    curve: (
        Annotated[
            _Number | Annotated[Curve, Tag("<object>")], _by_shape("must be a flat zero rate or an object with times")
        ]
        | None
    ) = _about("A flat zero rate, or pillars. Give this, or `r0` and `mean_level` in the model.", None)
    dividend_yield: float = _about("Continuous.", 0.0)
    dividends: list[Dividend] = _about("In cash. One after maturity has no effect.", [])


class Heston(Schema):
    """dv = kappa·(theta − v)·dt + sigma·√v·dW"""

    v0: float = _about("Today's variance: 0.04 for a volatility of 20%.", minimum=0)
    kappa: float = _about("The speed of mean reversion.", minimum=0)
    theta: float = _about("The long-run variance.", minimum=0)
    sigma: float = _about("The volatility of variance.", minimum=0)


class MeanLevel(Schema):
    """b(t) = c1 − c2·exp(−c3·t)"""

    c1: float
    c2: float
    c3: float = _about("The speed at which b approaches c1.", minimum=0)


class HullWhite(Schema):
    """dr = a·(b(t) − r)·dt + sigma·dW. With `market.curve`, leave out `r0` and `mean_level`."""

    a: float = _about("The speed of mean reversion.", minimum=0)
    sigma: float = _about("The short rate's absolute volatility: 0.01 for 100 basis points.", minimum=0)
    r0: float | None = _about("Today's short rate.", None)
    mean_level: (
        Annotated[
            _Number | Annotated[MeanLevel, Tag("<object>")],
            _by_shape("must be a number or an object with c1, c2 and c3"),
        ]
        | None
    ) = _about("b: constant, or changing in time.", None)


class Correlation(Schema):
    """The three must form a positive semidefinite matrix."""

    spot_variance: float = _about("ρ12", minimum=-1, maximum=1)
    spot_rate: float = _about("ρ13", 0.0, minimum=-1, maximum=1)
    variance_rate: float = _about("ρ23", 0.0, minimum=-1, maximum=1)


class Model(Schema):
    heston: Heston
    hull_white: HullWhite | None = _about("Without it, rates follow `market.curve`: plain Heston.", None)
    correlation: Correlation


class Payoff(Schema):
    kind: PayoffKind = _about("`cash` pays whatever the spot is, and has no type or strike.", "vanilla")
    cash: float | None = _about("What `cash_or_nothing` and `cash` pay; by default 1.", None)


class Exercise(Schema):
    """Exercise at maturity is always allowed."""

    style: ExerciseStyle = "european"
    start: Time | None = _about("American only: the first time at which exercise is allowed.", None)
    times: list[Time] | None = _about("Bermudan only.", None)


class Barrier(Schema):
    """Hit when the spot is at or beyond a level. Give one level or both."""

    knock: Knock
    lower: float | None = None
    upper: float | None = None
    rebate: float = _about("A knock-out pays it at the hit; a knock-in at maturity, if never hit.", 0.0, minimum=0)
    monitoring: list[Time] | None = _about("The times at which the barrier is observed. Without it: always.", None)


class Option(Schema):
    type: OptionType | None = None
    strike: float | None = None
    maturity: Time
    payoff: Payoff | None = None
    exercise: Exercise | None = None
    barrier: Barrier | None = None


class Grid(Schema):
    """Cells along each axis, and time steps: one solve on exactly this grid, with no error estimate."""

    spot: Count
    variance: Count
    rate: Count = _about("0 for a solve in two dimensions.", 0)
    time: Count


class Numerics(Schema):
    """Naming a scheme, theta, damping or back end asks for a PDE solve in place of the closed form."""

    tolerance: float | None = _about(
        "The absolute error wanted. By default 1e-5 × spot for a European without barrier or cash dividends, and "
        "1e-4 × spot for the rest; `cash` stands in for the spot where the payoff is cash.",
        None,
    )
    grid: Grid | None = None
    mesh: MeshName = _about("`reference` and `uniform` are the paper's, for calls and up-and-out calls.", "fitted")
    scheme: SchemeName | None = _about("By default `modified_craig_sneyd`.", None)
    theta: float | None = _about("The scheme's parameter; by default the paper's choice.", None)
    damping: bool | None = _about("Two Douglas half steps after each kink or jump; by default true.", None)
    method: MethodName = _about("`auto` is the fastest that is exact for the request.", "auto")
    backend: BackendName = "auto"
    deadline: float | None = _about("In seconds, time in the queue included. The server's setting caps it.", None)


class SurfaceAxes(Schema):
    """An axis left out holds today's value alone."""

    spot: list[float] | None = None
    variance: list[float] | None = None
    rate: list[float] | None = _about("Today's short rate. Without `hull_white`, the whole curve moves with it.", None)
    fields: list[FieldName] = Field(default=["price"])


class PriceRequest(Schema):
    valuation_date: Date | None = _about(_DATES, None)
    market: Market
    model: Model
    option: Option
    numerics: Numerics | None = None
    sensitivities: (
        Annotated[
            Annotated[list[str], Tag("<list>")] | Annotated[Literal["all"], Tag("<text>")],
            _by_shape('must be "all" or a list of paths'),
        ]
        | None
    ) = _about("Request paths to differentiate the price by, such as `model.heston.kappa` or `market.curve`.", None)
    surface: (
        Annotated[
            Annotated[bool, Tag("<flag>")] | Annotated[SurfaceAxes, Tag("<object>")],
            _by_shape("must be true, false or an object of axes"),
        ]
        | None
    ) = _about("`true` gives prices around today's spot and variance.", None)
    exercise_boundary: bool = _about("For American and Bermudan options.", False)


class ChainRequest(Schema):
    valuation_date: Date | None = _about(_DATES, None)
    market: Market
    model: Model
    type: OptionType
    strikes: list[float]
    maturities: list[Time]
    numerics: Numerics | None = None


class Trade(Schema):
    id: (
        Annotated[
            Annotated[str, Tag("<text>")] | Annotated[int, Tag("<number>")], _by_shape("must be text or a whole number")
        ]
        | None
    ) = _about("Given back with the result; by default the trade's position, from 0.", None)
    quantity: float = _about(
        "Weighs the trade in the totals; negative if short. Results are for one unit.", 1.0, minimum=-1e15, maximum=1e15
    )
    option: Option
    market: Market | None = _about("Replaces the book's market whole.", None)
    model: Model | None = _about("Replaces the book's model whole.", None)


class BookHeader(Schema):
    """A book whose trades are yet to be checked, one by one."""

    valuation_date: Date | None = _about(_DATES, None)
    market: Market | None = None
    model: Model | None = None
    numerics: Numerics | None = None
    trades: list[Any]


class BatchRequest(BookHeader):
    """A trade that is bad gets its own error; the others are priced."""

    trades: list[Trade]


class Quote(Schema):
    """A European option's `implied_volatility`, or its `price` and `type`."""

    strike: float
    maturity: Time
    implied_volatility: float | None = None
    price: float | None = None
    type: OptionType | None = None
    weight: float = _about("Multiplies the quote's squared error.", 1.0, minimum=0)


class FitNumerics(Schema):
    backend: BackendName = "auto"
    deadline: float | None = _about("In seconds. The server's setting caps it.", None)


class CalibrateRequest(Schema):
    valuation_date: Date | None = _about(_DATES, None)
    market: Market
    quotes: list[Quote]
    model: Model | None = _about("The start, and what stays fixed. Without it: plain Heston, from a guess.", None)
    free: list[str] | None = _about("Request paths to fit; by default Heston's four and `spot_variance`.", None)
    numerics: FitNumerics | None = None
