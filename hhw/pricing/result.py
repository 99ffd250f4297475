"""What pricing returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hhw._tabular import Tabular
from hhw._types import Array
from hhw.methods.method import ExerciseBoundary
from hhw.risk.market_vega import MarketVega
from hhw.risk.scenarios import Ladder
from hhw.solver.cells import Cells


@dataclass(frozen=True)
class Greeks:
    """Each per 1.00 of what it is taken by, and for one unit held long."""

    delta: float  #: by the spot
    gamma: float  #: by the spot, twice
    vega: float  #: by √v0
    vanna: float  #: by the spot and √v0
    volga: float  #: by √v0, twice
    rho: float  #: by today's short rate, its mean level held; without Hull-White, by a parallel shift of the curve
    theta: float  #: per year of calendar time, with spot, variance and short rate held


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    backend: str
    method: str
    scheme: str | None  #: None for the closed form, as is `grid`
    grid: Cells | None  #: the finest that was solved
    tolerance: float | None
    observed_order: float | None  #: of convergence, over the last three grids
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface(Tabular):
    """`fields` maps each name asked for to an array [spot, variance, rate]; `error_estimate` is the price's."""

    spot: Array
    variance: Array
    rate: Array
    fields: Mapping[str, Array]
    error_estimate: Array | None


@dataclass(frozen=True)
class Result(Tabular):
    price: float
    error_estimate: float | None  #: meant to bound the true error; None on a fixed grid, as is `converged`
    converged: bool | None
    implied_volatility: float | None
    greeks: Greeks
    diagnostics: Diagnostics
    warnings: Sequence[str]
    sensitivities: Mapping[str, float | list[float]] | None = None
    surface: Surface | None = None
    exercise_boundary: ExerciseBoundary | None = None
    greek_errors: Greeks | None = None  #: the estimated error of each; None on a fixed grid
    coupon_scale: float | None = None  #: the factor on a note's coupons that gives `solve_for_price`
    coupon_scale_error: float | None = None
    pillars: Mapping[str, list[float]] | None = None  #: the times of each list in `sensitivities`
    market_vega: MarketVega | None = None
    scenarios: Ladder | None = None


# A frozen dataclass's constructor takes longer than a price in a book does, so these two fill the fields in directly.


def plain_result(
    price: float,
    error: float | None,
    converged: bool | None,
    volatility: float | None,
    greeks: Greeks,
    greek_errors: Greeks | None,
    warnings: list[str],
    diagnostics: Diagnostics,
) -> Result:
    """One with no risk, surface or boundary. Until it is handed over, those may be put in its `vars`."""
    result = object.__new__(Result)
    fields = result.__dict__
    fields["price"], fields["error_estimate"], fields["converged"] = price, error, converged
    fields["implied_volatility"] = volatility
    fields["greeks"], fields["diagnostics"], fields["warnings"] = greeks, diagnostics, warnings
    fields["sensitivities"] = fields["surface"] = fields["exercise_boundary"] = None
    fields["greek_errors"] = greek_errors
    return result


def greeks_of(delta: float, gamma: float, vega: float, vanna: float, volga: float, rho: float, theta: float) -> Greeks:
    greeks = object.__new__(Greeks)
    fields = greeks.__dict__
    fields["delta"], fields["gamma"], fields["vega"] = delta, gamma, vega
    fields["vanna"], fields["volga"] = vanna, volga
    fields["rho"], fields["theta"] = rho, theta
    return greeks
