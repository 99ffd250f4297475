"""The exercise boundary, found by solving once more and looking at the state along the way."""

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.events import Cash, Choice
from hhw.contracts.moments import today
from hhw.grids.stencils import interpolation
from hhw.market.dynamics import Dynamics
from hhw.methods.method import ExerciseBoundary
from hhw.methods.spot.problem import SpotMesh, SpotProblems
from hhw.methods.spot.regimes import living_nodes
from hhw.solver.driver import Job, Route, Solve
from hhw.solver.problem import Op

_SAMPLES = 40  # times reported for American exercise, besides the instants before dividends


def exercise_boundary(
    claim: Claim, payoff: Cash, dynamics: Dynamics, mesh: SpotMesh, problems: SpotProblems, route: Route
) -> Job[ExerciseBoundary]:
    """Where layer 0 is exercised for a payoff that starts at a strike."""
    line, [strike] = problems.timeline, payoff.where.edges
    floors, splits = (np.flatnonzero(line.program["op"] == op) for op in (Op.CLAMP, Op.SPLIT))
    times = claim.maturity - line.times[line.program["step"] + 1]
    if len(splits) > _SAMPLES:
        wanted = np.linspace(times[splits[0]], times[splits[-1]], _SAMPLES)
        splits = np.unique(splits[np.abs(times[splits] - wanted[:, None]).argmin(axis=1)])
    # After SPLIT the value touches the payoff; before CLAMP it crosses it. The later look at a time prevails.
    looks = {int(n) + 1: (float(times[n]), True) for n in splits} | {int(n): (float(times[n]), False) for n in floors}
    exercised_today = any(isinstance(event, Choice) for event in today(claim, dynamics.market).events)
    if exercised_today and len(line.program) not in looks:
        looks[len(line.program)] = (0.0, False)
    stops = sorted(looks)

    alive, absorption = slice(None), claim.absorption
    if absorption and 0 in absorption.layers and all(map(absorption.is_continuous_at, (0, claim.maturity))):
        alive = living_nodes(claim, mesh.spots)
    spots = mesh.spots[alive]
    order = slice(None, None, -1 if payoff.where.low == strike else 1)  # from deep in the money toward the strike
    exercise = payoff.amount(spots)
    v_taps, v_weights = interpolation(mesh.variance.volatilities, np.sqrt([dynamics.model.heston.v0]), 2, False)
    r_taps, r_weights = interpolation(mesh.offsets, np.zeros(1), 2, False)
    weights = np.outer(r_weights[0, 0], v_weights[0, 0]).ravel()

    def read(_: int, state: Array) -> Array:
        return state[0][np.ix_(r_taps[0], v_taps[0])][..., alive].reshape(len(weights), -1) - exercise

    found: dict[float, tuple[float | None, ...]] = {claim.maturity: (strike, None)}
    if stops:
        [gaps] = yield Solve([problems.problem(dynamics, stops=tuple(stops))], read, route)
        for stop, lines in zip(stops, gaps, strict=False):
            time, touches = looks[stop]
            ends = np.array([_region(spots[order], gap[order], exercise[order], touches) for gap in lines])
            blended = np.where(np.isnan(ends).any(axis=0), ends[weights.argmax()], weights @ np.nan_to_num(ends))
            found[round(max(time, 0.0), 12)] = tuple(None if np.isnan(end) else float(end) for end in blended)
    listed = sorted(found)
    return ExerciseBoundary(times=listed, spot=[found[t][0] for t in listed], far_spot=[found[t][1] for t in listed])


def _region(spots: Array, gaps: Array, exercise: Array, touches: bool) -> tuple[float, float]:
    """The near and far ends of the exercise region closest to the strike; NaN where there is none."""
    inside = (exercise > 0) & (gaps <= (1e-12 if touches else -1e-9) * exercise)
    inside[[0, -1]] = False  # the ends are a barrier, or too far out to trust
    if not inside.any():
        return np.nan, np.nan
    near = int(np.flatnonzero(inside)[-1])
    far = int(np.flatnonzero(~inside[:near])[-1]) + 1
    return _edge(spots, gaps, near, 1, touches), (_edge(spots, gaps, far, -1, touches) if far > 1 else np.nan)


def _edge(spots: Array, gaps: Array, last: int, side: int, touches: bool) -> float:
    """Between the last node exercised and the next. Where the value touches the payoff, the gap is a square."""
    low, high = sorted((spots[max(last - 1, 0)], spots[last + 1]) if touches else spots[[last, last + side]])
    pair = [last + 2 * side, last + 4 * side] if touches else [last, last + side]
    if not 0 <= pair[1] < len(spots):
        return float(spots[last])
    first, second = np.sqrt(np.maximum(gaps[pair], 0)) if touches else gaps[pair]
    if second <= first:
        return float(spots[last])
    return float(np.clip(spots[pair[0]] - first * (spots[pair[1]] - spots[pair[0]]) / (second - first), low, high))
