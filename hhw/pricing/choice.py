"""Picks the fastest method that is exact for a request, or says why the one named can't price it."""

from collections.abc import Sequence

from hhw.analytic import closed_form
from hhw.contracts.claim import Contract
from hhw.contracts.moments import absorbed_today, dividends_until, pays_cash_dividends
from hhw.contracts.option import Option
from hhw.errors import InputError, UnsupportedError
from hhw.market.market import SAME_TIME, Market
from hhw.market.model import Model
from hhw.methods.closed_form import ClosedFormMethod
from hhw.methods.forward.method import ForwardMethod
from hhw.methods.method import Method, Sites
from hhw.methods.paper.method import PaperMethod
from hhw.methods.readout import Points
from hhw.methods.settlement import SettledMethod
from hhw.methods.spot.drains import Care
from hhw.methods.spot.method import SpotMethod
from hhw.methods.spot.plan import Discretisation
from hhw.pricing.request import Numerics
from hhw.pricing.resolved import ResolvedRequest
from hhw.solver.control import Control
from hhw.solver.driver import Route

_MOST_QUADRATURE_WORK = 3_000_000  # points times nodes; past this the PDE is faster


def choose(
    resolved: ResolvedRequest, points: Sites[Points], paths: Sequence[str], route: Route, control: Control
) -> Method:
    """`paths` are the sensitivities: the method must be exact for the bumped models too."""
    dynamics, claim, grid, numerics = resolved.dynamics, resolved.claim, resolved.grid, resolved.request.numerics
    random_rates = dynamics.rate_volatility > 0 or "model.hull_white.sigma" in paths
    _refuse_conflicts(resolved, paths, random_rates)
    if resolved.matures_today or _all_absorbed(resolved, points):
        return SettledMethod(claim)
    if numerics.mesh != "fitted":
        assert grid is not None
        return PaperMethod(claim, dynamics, points, resolved.scheme, route, grid, uniform=numerics.mesh == "uniform")
    tail = resolved.tail
    if resolved.needs_spot_axis or numerics.method == "adi_3d" or (grid is not None and grid.rate):
        has_rate_axis = bool(grid.rate) if grid is not None else random_rates
        needs_rho = "rho" in resolved.request.greeks or "theta" in resolved.request.greeks
        asked = Discretisation(resolved.scheme, tail, has_rate_axis, grid, needs_rho=needs_rho)
        care = Care.LEAST if grid is None else Care.EVERY_LOOK
        return SpotMethod(claim, dynamics, points, asked, route, care)
    assert resolved.europeans is not None
    if numerics.method == "closed_form" or (allows_closed_form(numerics) and not _beyond_closed_form(resolved, paths)):
        formula = ClosedFormMethod(resolved.europeans, dynamics, points, control)
        work = len(formula.quadrature.nodes) * sum(len(some.spots) * len(some.shifts) for some in points)
        precise = formula.quadrature.error < 1e-10
        precise = precise or bool((10 * formula.price_error(points.today)[:, 0, 0] <= resolved.tolerances).all())
        if numerics.method == "closed_form" or (precise and (work <= _MOST_QUADRATURE_WORK or tail < 1e-7)):
            return formula
    return ForwardMethod(resolved.europeans, dynamics, points, tail, resolved.scheme, route, grid)


def allows_closed_form(numerics: Numerics) -> bool:
    """Whether they leave the choice open or name the closed form, and ask for nothing that only a PDE solve has."""
    on_no_grid = numerics.grid is None and numerics.mesh == "fitted"
    return numerics.method in ("auto", "closed_form") and on_no_grid and not numerics.solver_settings


def shared_solve(contract: Contract, market: Market, model: Model, numerics: Numerics) -> tuple[float, str] | None:
    """A maturity and a kind of payoff, if one function of the forward prices this contract and all that have them."""
    option = contract.european
    if (
        option is not None
        and option.maturity > 3 * SAME_TIME
        and numerics.method != "adi_3d"
        and numerics.mesh == "fitted"
        and not (numerics.grid and numerics.grid.rate)
        and (model.leverage is None or option.strike is None)
        and not (market.dividends and pays_cash_dividends(option.maturity, market))
    ):
        return option.maturity, option.payoff.kind
    return None


def takes_forward_pass(contract: Contract, market: Market, model: Model, numerics: Numerics) -> bool:
    """Whether it is a European that needs a solve in the spot, and can share one forward pass with all others."""
    option = contract.european
    return (
        option is not None
        and option.strike is not None
        and option.maturity > 3 * SAME_TIME
        and numerics.method in ("auto", "adi_3d")
        and (numerics.grid, numerics.mesh) == (None, "fitted")
        and (numerics.method == "adi_3d" or model.leverage is not None or pays_cash_dividends(option.maturity, market))
    )


def _all_absorbed(resolved: ResolvedRequest, points: Sites[Points]) -> bool:
    claim = resolved.claim
    if claim.absorption is None or len(claim.absorption.layers) < claim.layers:
        return False
    return all(False not in absorbed_today(claim, resolved.request.market, some.spots)[1].tolist() for some in points)


def _beyond_the_forward(resolved: ResolvedRequest) -> str | None:
    option = resolved.contract
    if not resolved.depends_on_path:
        return "a leverage" if resolved.needs_spot_axis else None
    if not isinstance(option, Option):
        return "a contract that is not an option"
    if option.barrier is not None:
        return "a barrier"
    return "early exercise" if option.exercise.style != "european" else "cash dividends"


def _beyond_closed_form(resolved: ResolvedRequest, paths: Sequence[str]) -> str | None:
    dynamics, rho, europeans = resolved.dynamics, resolved.dynamics.model.correlation, resolved.europeans
    if resolved.needs_spot_axis or (europeans and europeans.kind == "cash"):  # a bond has its formula in any model
        return _beyond_the_forward(resolved)
    if not closed_form.is_exact(dynamics):
        return "a correlation with the rate"
    if dynamics.rate_volatility > 0:
        unsafe = {"model.correlation.spot_rate", "model.correlation.variance_rate"}
        unsafe |= {"model.heston.sigma"} if rho.variance_rate else set()
    else:
        unsafe = {"model.hull_white.sigma"} if rho.spot_rate or rho.variance_rate else set()
    return next(
        (f"a sensitivity to {path}, which brings in a correlation with the rate" for path in paths if path in unsafe),
        None,
    )


def _beyond_the_paper(resolved: ResolvedRequest) -> str | None:
    """What the request has that the paper's discretisation doesn't."""
    option, market = resolved.contract, resolved.request.market
    if not isinstance(option, Option):
        return _beyond_the_forward(resolved)
    barrier, dividends = option.barrier, dividends_until(option.maturity, market)
    reasons = {
        "a payoff other than a vanilla call": option.type != "call" or option.payoff.kind != "vanilla",
        "a leverage": resolved.dynamics.model.leverage is not None,
        "early exercise": option.exercise.style != "european",
        "cash dividends": any(dividend.amount for dividend in dividends),
        "proportional dividends with a barrier": barrier is not None and bool(dividends),
        "a market curve in place of r0 and mean_level": market.curve is not None,
        "a barrier other than a continuous up-and-out above the strike, without rebate": barrier is not None
        and not (
            barrier.knock == "out"
            and (barrier.monitoring, barrier.start, barrier.end, barrier.lower) == (None,) * 4
            and barrier.rebate == 0
            and barrier.levels[0] > (option.strike or 0)
        ),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _refuse_conflicts(resolved: ResolvedRequest, paths: Sequence[str], random_rates: bool) -> None:
    numerics, grid = resolved.request.numerics, resolved.grid
    named, mesh = numerics.method, numerics.mesh
    if named in ("closed_form", "adi_forward"):
        lacks = _beyond_closed_form(resolved, paths) if named == "closed_form" else _beyond_the_forward(resolved)
        if lacks:
            raise UnsupportedError("numerics.method", f"{named} is not exact with {lacks}: use auto or adi_3d")
    if mesh != "fitted":
        if lacks := _beyond_the_paper(resolved):
            raise UnsupportedError("numerics.mesh", f"the {mesh} mesh doesn't cover {lacks}: use the fitted mesh")
        if named not in ("auto", "adi_3d"):
            raise UnsupportedError("numerics.method", f"{named} doesn't run on the {mesh} mesh: use auto or adi_3d")
        if numerics.tolerance is not None:
            raise UnsupportedError("numerics.tolerance", f"the {mesh} mesh has no error control: give numerics.grid")
    if grid is None:
        return
    if named == "closed_form":
        raise UnsupportedError("numerics.grid", "closed_form has no grid: leave it out, or use another method")
    if named == "adi_forward" and grid.rate:
        raise UnsupportedError("numerics.grid.rate", f"got {grid.rate}, but adi_forward has no rate axis: give 0")
    if not grid.rate and (mesh != "fitted" or (random_rates and (resolved.needs_spot_axis or named == "adi_3d"))):
        raise InputError("numerics.grid.rate", "is 0 or missing, but this solve has three dimensions: give at least 2")
