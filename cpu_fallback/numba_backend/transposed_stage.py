"""The compiled transpose of a stage: the sweeps along v and s, and then the explicit terms.

As in `stage`, A1 is never applied. The sweep along s turns Y into X = (I − theta·dt·A1)⁻¹·Y, so dt·A1·X is
(X − Y)/theta. The term in Y is taken off before the sweep, and the one in X joins the other explicit terms.
"""

from cpu_fallback.numba_backend.banded_lu import Pass, eliminate, factorise, substitute
from cpu_fallback.numba_backend.explicit import Run, across_v_and_r, explicit_terms, plane_at, scale_v_weights
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import any_differs, vectors
from cpu_fallback.numba_backend.layout import (
    MARGIN,
    OF_BACK1,
    OF_BACK2,
    OF_DRIFT,
    OF_DSS,
    OF_IDENTITY,
    OF_OUTFLOW,
    OF_VALUES,
    Member,
    Scratch,
    Weights,
)
from cpu_fallback.numba_backend.lines import Lines, s_weights, solve_lines
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import LANES, load, load_up_to, splat, store
from cpu_fallback.numba_backend.team import Team, meet
from hhw.solver.problem import DECAY, DIFFUSION, DRIFT, VR

_REACH = 2  # planes on either side that the explicit terms read


@routine
def _sweep_plane(m: Member, w: Weights, k: int, target: Pointer, total: Pointer, scratch: Scratch) -> None:
    size, width, lanes = m.variances, m.width, scratch.lanes
    drift, decay, start = m.r_profiles[DRIFT * m.rates + k], m.r_profiles[DECAY * m.rates + k], k * size * width
    factorise(m.v_bands, size, w.theta, decay, scratch.v_factors)
    along_v = Pass(scratch.v_factors, size, at(target, start), width, 0, size)
    eliminate(along_v, width, 0)
    substitute(along_v, width)

    rising, share = drift > 0 or not m.wide, w.axes / w.theta
    weights = s_weights(m, scratch.s_weights, rising)
    store(lanes, OF_DRIFT, splat(-w.theta * drift))
    store(lanes, OF_IDENTITY, splat(1 - w.theta * decay))
    store(lanes, OF_OUTFLOW, splat(w.theta))
    for unused in (OF_VALUES, OF_BACK2, OF_BACK1):
        store(lanes, unused, splat(0.0))
    for j in range(0, size, LANES):
        count, first = min(LANES, size - j), at(target, start + j * width)
        for n in range(count):
            row, sums, free = at(first, n * width), at(total, start + (j + n) * width), m.v_free[j + n]
            for i in vectors(0, width):
                given = free * load(m.s_free, i) * load(row, i)
                store(scratch.tiles, (i + n) * LANES, given)
                store(sums, i, load(sums, i) - share * given)
        store(lanes, OF_DSS, -w.theta * load_up_to(m.v_profiles, DIFFUSION * size + j, count))
        lines = Lines(count, width, weights, first, first, 0, 0, False, first)
        solve_lines(lines, scratch.tiles, scratch.uppers, lanes, m.wide, rising)


@routine
def _add_terms(m: Member, w: Weights, k: int, target: Pointer, total: Pointer, crosses: bool, scratch: Scratch) -> None:
    size, width, plane = m.variances, m.width, plane_at(m, w, k, target, total, 1.0, scratch.v_weights)
    for j in range(0, size, LANES):
        run = Run(j, min(j + LANES, size), width, scratch.v_weights, m.s_slope, m.s_slope_centre, scratch.tiles)
        explicit_terms(plane, run, m.rates > 1)
        if crosses:
            across_v_and_r(plane, run, size, at(scratch.by_r, MARGIN * width))
        for n in range(run.last - j):
            sums = at(plane.source, (j + n) * width)
            for i in vectors(0, width):
                store(sums, i, load(scratch.tiles, (i + n) * LANES))


@kernel
def _add_to_multiplier(m: Member, k: int) -> None:
    area = m.variances * m.width
    for node in vectors(k * area, (k + 1) * area):
        store(m.multiplier, node, load(m.multiplier, node) + m.dt * load(m.change, node))


@routine
def transposed_stage(m: Member, w: Weights, predict: bool, team: Team, scratch: Scratch) -> None:
    """PREDICT_T or CORRECT_T on this thread's planes.

    A lone thread adds a plane's terms as soon as the planes around it are swept, while they are still in its cache.
    """
    target, total = (m.change, m.state) if predict else (m.correction, m.change)
    crosses = m.rates > 1 and any_differs(at(m.v_profiles, VR * m.variances), m.variances, 0.0)
    scale_v_weights(m, w, scratch.v_weights, True)
    lag = _REACH if team.size == 1 else team.last - team.first
    for k in range(team.first, team.last + lag):
        if k < team.last:
            _sweep_plane(m, w, k, target, total, scratch)
            if predict and m.splits:
                _add_to_multiplier(m, k)
        elif k == team.last:
            meet(team)
        if k - lag >= team.first:
            _add_terms(m, w, k - lag, target, total, crosses, scratch)


@kernel
def begin_transposed_step(m: Member, target: Pointer, own: float, first: int, last: int) -> None:
    """FINISH_T, up to its sweep."""
    for node in vectors(first * m.variances * m.width, last * m.variances * m.width):
        store(m.change, node, own * load(m.state, node))
        store(target, node, load(m.state, node))
