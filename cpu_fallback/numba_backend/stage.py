"""The compiled explicit stage, fused with the sweeps along s and v.

Lines pass through once: each row is differenced, every LANES rows are solved along s and eliminated along v
while they are in L1, and each plane is substituted back along v while it is in L2.

A1 is never applied. With M = d·I − theta·dt·(A1 less its decay), and c = axes/theta, that part of the stage is
M⁻¹·c·(d·I − M)·X = M⁻¹·c·d·X − c·X. So c·d·X joins the right-hand side, and c·X comes off the solution.
"""

from cpu_fallback.numba_backend.banded_lu import INVERSE, LOW1, LOW2, Pass, factorise, substitute
from cpu_fallback.numba_backend.columns import substitute_and_eliminate
from cpu_fallback.numba_backend.explicit import Run, across_v_and_r, explicit_terms, hold, plane_at, scale_v_weights
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import any_differs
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
from cpu_fallback.numba_backend.simd import LANES, load_up_to, store
from cpu_fallback.numba_backend.team import Team, fetch_border
from hhw.solver.problem import DECAY, VR

#: Up to about here, prefetching costs more than it gains. Tuned on Skylake, and on Zen 3, which has half as much L2.
_CACHED_NODES = 100_000 if LANES == 8 else 15_000


@kernel
def _note_lines(
    m: Member, w: Weights, k: int, j: int, along_v: Pointer, factor: float, scale: float, lanes: Pointer
) -> None:
    """Fill the lanes of lines j onward. Each solution is divided by its pivot along v, and takes on `scale`."""
    size, left = m.variances, m.variances - j
    inverse = scale * load_up_to(along_v, INVERSE * size + j, left)
    note_equations(m, w.theta, k, j, factor, inverse, lanes)
    store(lanes, OF_VALUES, w.axes / w.theta * load_up_to(m.v_free, j, left) * inverse)
    store(lanes, OF_BACK2, load_up_to(along_v, LOW2 * size + j, left))
    store(lanes, OF_BACK1, load_up_to(along_v, LOW1 * size + j, left))


@routine
def stage(
    m: Member, w: Weights, predict: bool, carries: bool, eliminates: bool, leaves_v: bool, team: Team, scratch: Scratch
) -> None:
    """PREDICT or CORRECT on this thread's planes. If it `eliminates`, it also does the forward pass along r.

    If it `leaves_v`, the backward pass along v is left to the sweep. It can then eliminate only without an r axis,
    where that is just a division.
    """
    first, last = team.first, team.last
    size, width, area = m.variances, m.width, m.variances * m.width
    values, target = (m.state, m.change) if predict else (m.change, m.correction)
    source, carried = (m.multiplier, m.dt * m.splits) if predict else (m.correction, 1.0 * carries)
    decays = at(m.r_profiles, DECAY * m.rates)
    crosses = m.rates > 1 and any_differs(at(m.v_profiles, VR * size), size, 0.0)
    holds_s = m.plain_to - m.plain_from < width
    holds, fetches = holds_s or any_differs(m.v_free, size, 1.0), m.rates * area > _CACHED_NODES or team.size > 1
    scale_v_weights(m, w, scratch.v_weights, False)
    if eliminates:
        factorise(m.r_bands, m.rates, w.theta, 0.0, scratch.r_factors)
    scale = scratch.r_factors[INVERSE] if eliminates and leaves_v else 1.0

    waiting, unfinished, start = 0, first, first * area  # lines in the tiles; the plane and the node that they start at
    for k in range(first, last):
        factorise(m.v_bands, size, w.theta, decays[k], scratch.v_factors)
        plane, j = plane_at(m, w, k, values, source, carried, scratch.v_weights), 0
        rising, goes_on, factor = rises(m, k), joins_next_plane(m, k, last), over_drift(m, w.theta, k)
        weights = s_weights(m, scratch.s_weights, rising)
        while j < size:
            count = min(LANES - waiting, size - j)
            out = at(scratch.tiles, waiting * LANES)
            run = Run(j, j + count, width, scratch.v_weights, m.s_slope, m.chords, out)
            _note_lines(m, w, k, j, scratch.v_factors, factor, scale, at(scratch.lanes, waiting))
            if k == first and first > 0:
                fetch_border(at(values, (j + count) * width), LANES * width, area, k, False)
            explicit_terms(plane, run, m.rates > 1)
            if crosses:
                across_v_and_r(plane, run, size, at(scratch.by_r, MARGIN * width))
            for n in range(count if holds else 0):
                free, row = m.v_free[j + n], at(plane.values[2], (j + n) * width)
                if holds_s or free == 0:
                    kept = free * w.axes * (1 / w.theta - decays[k])
                    hold(m, row, kept, free, m.dt * predict, at(run.out, n * LANES))
            waiting, j = waiting + count, j + count
            if waiting < LANES and goes_on:
                break

            # The lines before a thread's first have no weight, and are another thread's, so the margin stands in.
            back1 = -width if start > first * area else -width - start
            soon = Soon(fetches, at(plane.values[4], j * width), plane.carries, at(plane.source, j * width))
            lines = Lines(waiting, width, weights, at(values, start), at(target, start), back1, back1 - width, soon)
            solve_lines(lines, scratch.tiles, scratch.uppers, scratch.lanes, m.wide, rising)
            waiting, start = 0, k * area + j * width
            while (unfinished + 1) * area <= start and not leaves_v:
                factors = scratch.v_factors if decays[unfinished] == decays[k] else scratch.earlier_v_factors
                factorise(m.v_bands, size, w.theta, decays[unfinished], factors)
                along_v = Pass(factors, size, at(target, unfinished * area), width, 0, size)
                if eliminates:
                    substitute_and_eliminate(along_v, width, scratch.r_factors, m.rates, unfinished)
                else:
                    substitute(along_v, width)
                unfinished += 1
