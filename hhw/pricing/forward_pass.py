"""Europeans that each need a solve in the spot, as with cash dividends, priced together by one pass forward."""

import time
from collections import defaultdict
from dataclasses import replace

from hhw.market.dynamics import Dynamics
from hhw.methods.method import LEVELS, Valuation
from hhw.methods.readout import PRICE
from hhw.methods.spot.forward_method import ForwardPassMethod, SharedPasses
from hhw.methods.spot.plan import Discretisation
from hhw.methods.spot.state_prices import ForwardPass
from hhw.pricing.answer import Outcome, results
from hhw.pricing.goal import Goal
from hhw.pricing.points import points_to_read, probe_steps, with_probes
from hhw.pricing.refinement import allowing_for_a_jump, extrapolated, first_levels, refine
from hhw.pricing.request import FIELDS, Request
from hhw.pricing.resolved import ResolvedRequest
from hhw.pricing.result import Result
from hhw.solver.control import Control
from hhw.solver.driver import Job, Route
from hhw.solver.together import together

FEWEST_IN_A_PASS = 8  # options; fewer are quicker one by one
_GREEK_LEVELS, _GREEK_LEVELS_IF_STRICT, _STRICT = (1, 2, 3), LEVELS[:3], 1e-5  # a tolerance, as a share of the spot


def forward_pass_job(request: Request, dynamics: Dynamics, control: Control, warnings: list[str]) -> Job[list[Result]]:
    """A result for each contract. Each maturity and kind of payoff has its own error control."""
    start, groups = time.perf_counter(), defaultdict(list)
    options = [option for contract in request.contracts if (option := contract.european) is not None]
    for n, option in enumerate(options):
        groups[option.maturity, option.payoff.kind].append(n)
    parts = {key: ResolvedRequest(_part(request, groups[key]), dynamics) for key in sorted(groups, reverse=True)}
    first = next(iter(parts.values()))
    asked = Discretisation(first.scheme, min(part.tail for part in parts.values()), dynamics.rate_volatility > 0)
    strikes = sorted({option.strike for option in options if option.strike is not None})
    forward = ForwardPass(dynamics, sorted({maturity for maturity, _ in parts}), strikes, asked)
    is_strict = (request.numerics.tolerance or 1e15) <= _STRICT * request.market.spot
    greeks, route = [FIELDS.index(name) for name in request.greeks], Route(request.numerics.backend)
    passes = SharedPasses(forward, greeks, _GREEK_LEVELS_IF_STRICT if is_strict else _GREEK_LEVELS, route)
    found: dict[int, Result] = {}
    for key, resolved in parts.items():
        method = ForwardPassMethod(passes, [options[n] for n in groups[key]], dynamics)
        steps = probe_steps(resolved, method.has_rate_axis)
        points, goal = with_probes(resolved, points_to_read(resolved, None), steps), Goal.of(resolved, steps, 0.0)
        yield from passes.solve_ahead(first_levels(method, control), key[0])
        solved = yield from together([method.with_greeks(level, points.today) for level in passes.greek_levels])
        of_greeks = extrapolated(method, points, dict(zip(passes.greek_levels, solved, strict=True)), goal)
        _, of_prices = yield from refine(method, dynamics, points, goal, control)
        valuation = _joined(allowing_for_a_jump(of_prices, resolved), of_greeks)
        contracts, tolerances = resolved.request.contracts, resolved.tolerances
        outcome = Outcome(
            resolved, contracts, method, route, points, valuation, tolerances, list(warnings), start, None
        )
        found.update(zip(groups[key], results(outcome), strict=True))
    return [found[n] for n in range(len(options))]


def _part(request: Request, positions: list[int]) -> Request:
    tolerances = None if request.tolerances is None else [request.tolerances[n] for n in positions]
    return replace(request, contracts=[request.contracts[n] for n in positions], tolerances=tolerances)


def _joined(prices: Valuation, greeks: Valuation) -> Valuation:
    assert prices.errors is not None and greeks.errors is not None
    greeks.readings.today[PRICE] = prices.readings.today[PRICE]
    return prices._replace(readings=greeks.readings, errors=prices.errors._replace(greeks=greeks.errors.greeks))
