"""The compiled transpose of a stage: the sweeps along v and s, and then the explicit terms.

As in `stage`, A1 is never applied. The sweep along s turns Y into X = (I − theta·dt·A1)⁻¹·Y, so dt·A1·X is
(X − Y)/theta. The term in Y is taken off before the sweep, and the one in X joins the other explicit terms.
"""

from cpu_fallback.numba_backend.banded_lu import Pass, eliminate, factorise, substitute
from cpu_fallback.numba_backend.explicit import Run, across_v_and_r, explicit_terms, plane_at, scale_v_weights
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import any_differs, vectors
from cpu_fallback.numba_backend.layout import MARGIN, OF_BACK1, OF_BACK2, OF_VALUES, Member, Scratch, Weights
from cpu_fallback.numba_backend.lines import (
    Lines,
    Soon,
    joins_next_plane,
    note_equations,
    over_drift,
    rises,
    s_weights,
    solve_lines,
)
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import LANES, load, splat, store
from cpu_fallback.numba_backend.team import Team, meet
from hhw.solver.problem import DECAY, VR

_REACH = 2  # planes on either side that the explicit terms read


@kernel
def _arrays(m: Member, predict: bool) -> tuple[Pointer, Pointer]:
    """The one that is swept, and the one that its terms are added to."""
    return (m.change, m.state) if predict else (m.correction, m.change)


@kernel
def _sweep_along_v(m: Member, w: Weights, k: int, target: Pointer, factors: Pointer) -> None:
    size, width = m.variances, m.width
    factorise(m.v_bands, size, w.theta, m.r_profiles[DECAY * m.rates + k], factors)
    along_v = Pass(factors, size, at(target, k * size * width), width, 0, size)
    eliminate(along_v, width, 0)
    substitute(along_v, width)


@kernel
def _note_lines(m: Member, w: Weights, k: int, j: int, lanes: Pointer) -> None:
    """Fill the lanes of lines j onward. No pass along v follows their solve."""
    note_equations(m, w.theta, k, j, over_drift(m, w.theta, k), splat(1.0), lanes)
    for unused in (OF_VALUES, OF_BACK2, OF_BACK1):
        store(lanes, unused, splat(0.0))


@kernel
def _take_line(m: Member, share: float, line_free: float, row: Pointer, sums: Pointer, out: Pointer) -> None:
    """Y goes to its line of the tiles, and its `share` comes off the sums."""
    for i in vectors(0, m.width):
        given = line_free * load(m.s_free, i) * load(row, i)
        store(out, i * LANES, given)
        store(sums, i, load(sums, i) - share * given)


@routine
def _add_terms(m: Member, w: Weights, k: int, predict: bool, crosses: bool, scratch: Scratch) -> None:
    """Of plane k, once the planes around it are swept. No line may be waiting in the tiles."""
    target, total = _arrays(m, predict)
    size, width, plane = m.variances, m.width, plane_at(m, w, k, target, total, 1.0, scratch.v_weights)
    if predict and m.splits:
        for node in vectors(k * size * width, (k + 1) * size * width):
            store(m.multiplier, node, load(m.multiplier, node) + m.dt * load(m.change, node))
    for j in range(0, size, LANES):
        run = Run(j, min(j + LANES, size), width, scratch.v_weights, m.s_slope, m.chords, scratch.tiles)
        explicit_terms(plane, run, m.rates > 1)
        if crosses:
            across_v_and_r(plane, run, size, at(scratch.by_r, MARGIN * width))
        for n in range(run.last - j):
            sums = at(plane.source, (j + n) * width)
            for i in vectors(0, width):
                store(sums, i, load(scratch.tiles, (i + n) * LANES))


@routine
def transposed_stage(m: Member, w: Weights, predict: bool, team: Team, scratch: Scratch) -> None:
    """PREDICT_T or CORRECT_T on this thread's planes.

    A lone thread adds a plane's terms as soon as the planes around it are swept, while they are still in its cache.
    """
    size, width, area = m.variances, m.width, m.variances * m.width
    (target, total), share = _arrays(m, predict), w.axes / w.theta
    crosses = m.rates > 1 and any_differs(at(m.v_profiles, VR * size), size, 0.0)
    scale_v_weights(m, w, scratch.v_weights, True)

    waiting, unfinished, start = 0, team.first, team.first * area  # as in `stage`
    for k in range(team.first, team.last):
        _sweep_along_v(m, w, k, target, scratch.v_factors)
        j, rising, goes_on = 0, rises(m, k), joins_next_plane(m, k, team.last)
        while j < size:
            count = min(LANES - waiting, size - j)
            _note_lines(m, w, k, j, at(scratch.lanes, waiting))
            for n in range(count):
                line, out = k * area + (j + n) * width, at(scratch.tiles, (waiting + n) * LANES)
                _take_line(m, share, m.v_free[j + n], at(target, line), at(total, line), out)
            waiting, j = waiting + count, j + count
            if waiting < LANES and goes_on:
                break

            first = at(target, start)
            nothing = Soon(False, first, False, first)
            lines = Lines(waiting, width, s_weights(m, scratch.s_weights, rising), first, first, 0, 0, nothing)
            solve_lines(lines, scratch.tiles, scratch.uppers, scratch.lanes, m.wide, rising)
            waiting, start = 0, k * area + j * width
            while (unfinished + _REACH + 1) * area <= start and team.size == 1:
                _add_terms(m, w, unfinished, predict, crosses, scratch)
                unfinished += 1
    meet(team)
    for k in range(unfinished, team.last):
        _add_terms(m, w, k, predict, crosses, scratch)


@kernel
def begin_transposed_step(m: Member, target: Pointer, own: float, first: int, last: int) -> None:
    """FINISH_T, up to its sweep."""
    for node in vectors(first * m.variances * m.width, last * m.variances * m.width):
        store(m.change, node, own * load(m.state, node))
        store(target, node, load(m.state, node))
