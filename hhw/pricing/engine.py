"""The way a request takes: check it, choose a method, solve to the tolerance, and put the answer together."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

from hhw._lazy import lazy
from hhw.errors import DeadlineError, InputError, LimitError
from hhw.market import cautions
from hhw.market.dynamics import Dynamics
from hhw.pricing import shortcut
from hhw.pricing.answer import Outcome, results
from hhw.pricing.choice import choose, takes_forward_pass
from hhw.pricing.forward_pass import forward_pass_job
from hhw.pricing.goal import Goal
from hhw.pricing.ladder import ladder_points, refine_with_other_rates
from hhw.pricing.par_coupon import with_par_coupon
from hhw.pricing.points import points_to_read, probe_steps, surface_axes, with_probes
from hhw.pricing.put_table import PutTable
from hhw.pricing.refinement import allowing_for_a_jump, refine, solve_once
from hhw.pricing.request import Request
from hhw.pricing.resolved import ResolvedRequest
from hhw.pricing.result import Result
from hhw.pricing.sizes import check_events, check_sizes
from hhw.risk import sensitivities
from hhw.risk.bumps import by_refits
from hhw.risk.market_vega import BY_REFITS
from hhw.solver import registry
from hhw.solver.control import Control
from hhw.solver.driver import GIVE_WAY, Job, Route
from hhw.solver.schemes import default_theta

PRICE_ALONE = "The deadline passed before the sensitivities or the exercise boundary were found."
_GREEKS_SLACK = 5  # times the error that we aim for, past which a Greek gets a warning


@dataclass
class _Joined:
    """What the requests on one market and model share."""

    dynamics: Dynamics
    is_checked: bool = False  # against the limits

    @lazy
    def warnings(self) -> list[str]:
        return list(cautions.about_model(self.dynamics))


def pricing_job(request: Request, control: Control) -> Job[list[Result]]:
    """A result for each of the request's contracts."""
    return pricing_jobs([request], control)[0]


def pricing_jobs(requests: Iterable[Request], control: Control) -> list[Job[list[Result]]]:
    """For one thread. Those on one market and model work out what follows from them once, such as implied yields."""
    known: dict[tuple[int, int], _Joined] = {}
    return [_job(request, control, known) for request in requests]


def _job(request: Request, control: Control, known: dict[tuple[int, int], _Joined]) -> Job[list[Result]]:
    contracts, market, model = request.contracts, request.market, request.model
    if (key := (id(market), id(model))) not in known:  # the `Dynamics` keeps both alive
        known[key] = _Joined(Dynamics(market, model))
    joined, dynamics = known[key], known[key].dynamics
    if len(contracts) > 1 and takes_forward_pass(contracts[0], market, model, request.numerics):
        resolved = ResolvedRequest(request, dynamics)
        _check(resolved, joined, control)
        return (yield from forward_pass_job(request, dynamics, control, _warnings(resolved, joined)))
    if request.solve_for_price is None:
        return shortcut.results(request, dynamics, control) or (yield from _price(request, joined, control))
    return [(yield from with_par_coupon(request, lambda trial: _price(trial, joined, control)))]


def _price(request: Request, joined: _Joined, control: Control) -> Job[list[Result]]:
    start, dynamics = time.perf_counter(), joined.dynamics
    resolved = ResolvedRequest(request, dynamics)
    _check(resolved, joined, control)
    route, tolerances = Route(request.numerics.backend), resolved.tolerances
    asked = sensitivities.resolve(request.sensitivities, dynamics)
    paths = list(dict.fromkeys([*asked, *request.response.slopes])) if request.response else asked
    refits = request.response.refits if request.response else ()
    resolved = _simplified(resolved)
    axes = surface_axes(resolved, control.limits)
    points = points_to_read(resolved, axes)
    table = None
    if request.scenarios is not None:
        table = PutTable.of(resolved, ladder := ladder_points(resolved, request.scenarios))
        points = replace(points, surface=ladder if table is None else table.points)
    yield GIVE_WAY
    method = choose(resolved, points, paths, route, control)
    yield GIVE_WAY
    warnings = _warnings(resolved, joined)
    uncertain: list[list[str]] = []

    if not method.solves_a_pde:
        valuation = yield from solve_once(method, dynamics, points)
        valuation = valuation._replace(errors=method.formula_errors(points), stopped_by="the formula's precision")
    elif resolved.grid is not None:
        _check_grid(resolved, method.grids, control)
        valuation = yield from solve_once(method, dynamics, points)
    else:
        steps = probe_steps(resolved, method.has_rate_axis)
        points = with_probes(resolved, points, steps)
        reserve = 1.5 * sensitivities.COST * bool(paths) + request.exercise_boundary + len(refits)
        goal = Goal.of(resolved, steps, reserve)
        moves_rates = request.scenarios is not None and any(request.scenarios.rate)
        by_rate = moves_rates and resolved.needs_spot_axis and not method.has_rate_axis
        solve = refine_with_other_rates if by_rate else refine
        method, valuation = yield from solve(method, dynamics, points, goal, control)
        valuation = allowing_for_a_jump(valuation, resolved)
        uncertain = goal.uncertain_greeks(valuation, _GREEKS_SLACK) if method.has_choices else []

    outcome = Outcome(resolved, request.contracts, method, route, points, valuation, tolerances, warnings, start, axes)
    outcome.uncertain_greeks, outcome.asked, outcome.put_table = uncertain, asked, table
    try:
        if paths and (count := len(request.contracts)) > 1:
            outcome.sensitivities = yield from sensitivities.of_europeans(
                method, dynamics, points.today.first(count), valuation, paths, resolved.claim.maturity
            )
        elif paths:
            outcome.sensitivities = yield from sensitivities.differentiate(
                method, dynamics, points.today, valuation, paths
            )
        if refits:
            outcome.sensitivities[BY_REFITS] = yield from by_refits(method, dynamics, points.today, valuation, refits)
        if request.exercise_boundary and (payoff := resolved.contract.exercise_payoff) is not None:
            outcome.boundary = yield from method.exercise_boundary(payoff, valuation.level)
            if outcome.boundary is None:
                warnings.append("The contract ends today, so it has no exercise boundary.")
    except DeadlineError:
        warnings.append(PRICE_ALONE)
    yield GIVE_WAY
    return results(outcome)


def _check(resolved: ResolvedRequest, joined: _Joined, control: Control) -> None:
    request = resolved.request
    check_events(request.market, resolved.contract.event_counts(), control.limits)
    if not joined.is_checked:
        check_sizes(request.market, request.model, control.limits)
        joined.is_checked = True
    _check_grid(resolved, 1, control)
    if request.exercise_boundary and resolved.contract.exercise_payoff is None:
        raise InputError("exercise_boundary", "only a call or put with American or Bermudan exercise has one")
    if request.numerics.backend != "auto":
        registry.installed().choose(request.numerics.backend)


def _check_grid(resolved: ResolvedRequest, grids: int, control: Control) -> None:
    if resolved.grid is not None and (excess := control.limits.excess(resolved.grid, grids, control.memory.total)):
        raise LimitError("numerics.grid", f"has {excess}: use a smaller grid")


def _simplified(resolved: ResolvedRequest) -> ResolvedRequest:
    """A surface or a ladder has other spots than today's, so it needs the contract as it is."""
    request = resolved.request
    if request.surface or request.scenarios or request.numerics.mesh != "fitted":
        return resolved
    simplest = resolved.contract.simplest_form(request.market)
    if simplest is resolved.contract:
        return resolved
    return ResolvedRequest(replace(request, contracts=[simplest]), resolved.dynamics)


def _warnings(resolved: ResolvedRequest, joined: _Joined) -> list[str]:
    return [*resolved.request.warnings, *joined.warnings, *_numerics_warnings(resolved)]


def _numerics_warnings(resolved: ResolvedRequest) -> list[str]:
    numerics = resolved.request.numerics
    if numerics.method == "closed_form" and (unused := numerics.solver_settings):
        return [f"The closed form solves no PDE, so it has no use for numerics.{', numerics.'.join(unused)}."]
    if numerics.theta is None:
        return []
    scheme = resolved.scheme
    if scheme.theta < (stable := default_theta(scheme.name, resolved.dynamics.model.correlation.largest)) - 1e-3:
        return [f"numerics.theta is {scheme.theta:g}; below {stable:.3f}, {scheme.name} may be unstable."]
    return []
