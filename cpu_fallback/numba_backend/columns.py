"""Compiled operations that run along r. Each takes a range of r planes."""

from typing import NamedTuple

from llvmlite.binding import get_host_cpu_name

from cpu_fallback.numba_backend.banded_lu import (
    INVERSE,
    LOW1,
    LOW2,
    Pass,
    backward,
    eliminate,
    factorise,
    fetch,
    in_strips,
)
from cpu_fallback.numba_backend.events import gain_from, split
from cpu_fallback.numba_backend.explicit import combine, neighbours, weights_at
from cpu_fallback.numba_backend.fusion import is_large
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, vectors
from cpu_fallback.numba_backend.layout import Member, Scratch, Weights
from cpu_fallback.numba_backend.pointers import Pointer, at, distance
from cpu_fallback.numba_backend.simd import (
    LANES,
    STRIP,
    Vector,
    load,
    load_like,
    rounded_product,
    splat,
    splat_pair,
    splat_strip,
    store,
)
from cpu_fallback.numba_backend.team import BACKWARD, FORWARD, Team, announce, fetch_border, follow

_BLOCK = 256  # nodes of each plane that are swept together, so that the backward pass finds them in cache
_BLOCKS_A_THREAD = 3  # in a team. Fewer keep threads waiting for their first; more cost messages between the cores.
_LONGEST_BLOCK = 16_000  # in a team, the most nodes of a thread's planes together; they stay in its L2
#: The planes of a large grid that are swept together. Three arrays of them are as many streams as a core can prefetch.
_SLAB = 8
_WHOLE_SLAB = 4  # the same, if the stage has done the forward pass and the backward one can take whole planes
#: Up to about here, prefetching costs more than it gains. A Zen 5 follows the many planes of a sweep by itself.
_CACHED_NODES = 160_000 if get_host_cpu_name() == "znver5" else 25_000
_CACHED_IF_SPLITTING = _CACHED_NODES if LANES == 8 else _CACHED_NODES // 2  # it takes more arrays; tuned on Zen 3


class Sweep(NamedTuple):
    """A SWEEP or a FINISH, and what is fused with it."""

    target: Pointer
    finish: bool
    eliminated: bool  # the stage before has done the forward pass, and without an r axis has left the one back along v
    splits: bool  # a SWEEP also does the PRESPLIT that follows it, and a FINISH the SPLIT
    obstacle: Pointer


class _Elimination(NamedTuple):
    """A plane's row of the forward pass, and the distances to the two planes before it."""

    inverse: float
    low1: float
    low2: float
    to_back1: int
    to_back2: int


class _Update(NamedTuple):
    """What becomes of a sweep's solution. The other arrays are given by their distance from the target."""

    to_state: int
    to_change: int
    to_correction: int
    to_multiplier: int
    own: float
    has_own: bool  # cheaper to test than `own`
    dt: float
    obstacle: Pointer
    free: Pointer
    ahead: int  # what to prefetch, unless it is 0


@kernel
def _eliminate_row(solution: Vector, row: Pointer, j: int, i: int, e: _Elimination) -> None:
    back1, back2 = opaque(at(row, e.to_back1)), opaque(at(row, e.to_back2))
    value = rounded_product(e.inverse, solution) - e.low2 * load_like(solution, back2, 0)
    store(row, 0, value - e.low1 * load_like(solution, back1, 0))


@routine
def substitute_and_eliminate(along_v: Pass, width: int, factors: Pointer, rates: int, k: int) -> None:
    """The backward pass along v in plane k, whose solution goes straight into the forward pass along r."""
    area, row = along_v.size * width, at(factors, k)
    to_back1, to_back2 = -min(k, 1) * area, -min(k, 2) * area
    step = _Elimination(row[INVERSE * rates], row[LOW1 * rates], row[LOW2 * rates], to_back1, to_back2)
    in_strips(backward, splat_strip(0.0), width, (along_v, _eliminate_row, (step,)))


@kernel
def _fetch_ahead(like: Vector, nodes: Pointer, u: _Update) -> None:
    if u.ahead != 0:
        fetch(like, at(nodes, u.ahead))


@kernel
def _beside(like: Vector, row: Pointer, apart: int, u: _Update) -> Pointer:
    """The same nodes in another array."""
    nodes = opaque(at(row, apart))
    _fetch_ahead(like, nodes, u)
    return nodes


@kernel
def _keep(solution: Vector, row: Pointer, k: int, i: int, u: _Update) -> None:
    _fetch_ahead(solution, row, u)
    store(row, 0, solution)


@kernel
def _finished(solution: Vector, row: Pointer, state: Pointer, u: _Update) -> Vector:
    """U + solution + own·CHANGE."""
    _fetch_ahead(solution, row, u)
    total = load_like(solution, state, 0) + solution
    if not u.has_own:
        return total
    return total + u.own * load_like(solution, _beside(solution, row, u.to_change, u), 0)


@kernel
def _finish(solution: Vector, row: Pointer, k: int, i: int, u: _Update, kept_below: int) -> None:
    state = _beside(solution, row, u.to_state, u)
    store(state, 0, _finished(solution, row, state, u))
    if k < kept_below:
        store(row, 0, solution)


@kernel
def _finish_and_split(solution: Vector, row: Pointer, k: int, i: int, u: _Update) -> None:
    state, multiplier = _beside(solution, row, u.to_state, u), _beside(solution, row, u.to_multiplier, u)
    value = _finished(solution, row, state, u)
    gain = gain_from(load_like(value, u.obstacle, i) - value, multiplier, u.dt)
    store(state, 0, value + load_like(value, u.free, i) * gain)


@kernel
def _presplit(change: Vector, row: Pointer, k: int, i: int, u: _Update) -> None:
    state, multiplier = _beside(change, row, u.to_state, u), _beside(change, row, u.to_multiplier, u)
    correction, value = _beside(change, row, u.to_correction, u), load_like(change, state, 0)
    _fetch_ahead(change, row, u)
    shortfall = load_like(value, u.obstacle, i) - value - change
    store(state, 0, value + change)
    gain = load_like(value, u.free, i) * gain_from(shortfall, multiplier, u.dt)
    store(row, 0, change + gain)
    store(correction, 0, gain)


@routine
def _substitute(p: Pass, width: int, finish: bool, splits: bool, u: _Update) -> None:
    pair = splat_pair(0.0)  # splitting has too many terms for the registers to hold those of a longer strip
    if finish and splits:
        in_strips(backward, pair, width, (p, _finish_and_split, (u,)))
    elif finish:
        kept_below = p.first + 2 if p.first > 0 else 0  # the pass goes on from these, in the next slab or thread
        in_strips(backward, splat_strip(0.0), width, (p, _finish, (u, kept_below)))
    elif splits:
        in_strips(backward, pair, width, (p, _presplit, (u,)))
    else:
        in_strips(backward, splat_strip(0.0), width, (p, _keep, (u,)))


@kernel
def _divide(m: Member, w: Weights, target: Pointer, finish: bool, inverse: float) -> None:
    """Without an r axis, a sweep is a division, and often by 1."""
    area = m.variances * m.width
    if finish:
        for i in vectors(0, area):
            total = load(m.state, i) + inverse * load(target, i)
            store(m.state, i, total + w.own * load(m.change, i) if w.own != 0 else total)
    elif inverse != 1:
        for i in vectors(0, area):
            store(target, i, inverse * load(target, i))


@kernel
def _slab(m: Member) -> int:
    """The most planes that a pass takes at a time. A block that splits must take all, but then its grid isn't large."""
    return _SLAB if is_large(m.rates, m.variances * m.width) else m.rates


@kernel
def _block_rows(m: Member, task: Sweep, team: Team) -> int:
    """The s lines of each plane that are swept together. All threads of a team get the same number."""
    if task.splits:
        return 1  # the obstacle is a single row
    if task.eliminated:
        return m.variances
    rows = max(1, _BLOCK // m.width)
    if team.size == 1:
        return rows
    cached = _LONGEST_BLOCK * team.size // (m.rates * m.width)
    return max(rows, min(m.variances // (_BLOCKS_A_THREAD * team.size), cached))


@kernel
def _forward_block(m: Member, factors: Pointer, target: Pointer, count: int, team: Team, ahead: int) -> None:
    """Of `count` nodes in each plane."""
    area, slab = m.variances * m.width, _slab(m)
    follow(team, team.rank - 1, FORWARD)
    if team.rank > 0:
        fetch_border(target, count, area, team.first, False)
    for first in range(team.first, team.last, slab):
        eliminate(Pass(factors, m.rates, target, area, first, min(first + slab, team.last)), count, ahead)
    announce(team, FORWARD)


@kernel
def _backward_block(m: Member, factors: Pointer, task: Sweep, start: int, count: int, team: Team, u: _Update) -> None:
    area, slab, target, state = m.variances * m.width, _slab(m), at(task.target, start), at(m.state, start)
    follow(team, team.rank + 1, BACKWARD)
    if team.rank + 1 < team.size:
        fetch_border(target, count, area, team.last + 2, False)
        fetch_border(state if task.finish else target, count, area, team.last, True)
    if team.rank > 0 and task.finish:
        fetch_border(state, count, area, team.first + 2, True)
    for last in range(team.last, team.first, -slab):
        planes = Pass(factors, m.rates, target, area, max(last - slab, team.first), last)
        _substitute(planes, count, task.finish, task.splits, u)
    announce(team, BACKWARD)


@kernel
def _back_by_whole_planes(m: Member, factors: Pointer, task: Sweep, u: _Update) -> None:
    """Of a large grid. The splitting follows in the cache, but two planes behind, since the pass goes on from those."""
    area, unsplit = m.variances * m.width, m.rates
    for last in range(m.rates, 0, -_WHOLE_SLAB):
        first = max(last - _WHOLE_SLAB, 0)
        _substitute(Pass(factors, m.rates, task.target, area, first, last), area, task.finish, False, u)
        if task.splits:
            spared = first + 2 if first > 0 else 0
            split(m, 1, task.obstacle, not task.finish, spared, unsplit)
            unsplit = spared


@routine
def sweep(m: Member, w: Weights, task: Sweep, team: Team, scratch: Scratch) -> None:
    """Rows of lines go up through the team's planes and come back down, as on a conveyor."""
    target, finish, factors = task.target, task.finish, scratch.r_factors
    size, width, area = m.variances, m.width, m.variances * m.width
    factorise(m.r_bands, m.rates, w.theta, 0.0, factors)
    if m.rates == 1 and not task.eliminated:
        _divide(m, w, target, finish, factors[INVERSE])
        return
    rows = _block_rows(m, task, team)
    lag, ahead = 2 * (team.size - 1 - team.rank) * rows, 0
    streams = task.eliminated and is_large(m.rates, area)  # in runs that the processor prefetches by itself
    if m.rates > 1 and m.rates * area > (_CACHED_IF_SPLITTING if task.splits else _CACHED_NODES) and not streams:
        ahead = width if LANES == 8 else 2 * STRIP  # tuned on Skylake and on Zen 3
    update = _Update(
        to_state=distance(target, m.state),
        to_change=distance(target, m.change),
        to_correction=distance(target, m.correction),
        to_multiplier=distance(target, m.multiplier),
        own=w.own,
        has_own=w.own != 0,
        dt=m.dt,
        obstacle=task.obstacle,
        free=m.s_free,
        ahead=ahead,
    )
    if m.rates == 1:  # the stage has left the backward pass along v, and its factors
        _substitute(Pass(scratch.v_factors, size, target, width, 0, size), width, finish, task.splits, update)
        return
    if streams:
        _back_by_whole_planes(m, factors, task, update)
        return
    for start in range(0, size + lag, rows):
        if start < size and not task.eliminated:
            _forward_block(m, factors, at(target, start * width), min(rows, size - start) * width, team, ahead)
        if start >= lag:
            count = min(rows, size + lag - start) * width
            _backward_block(m, factors, task, (start - lag) * width, count, team, update)


@kernel
def retime(m: Member, w: Weights, target: Pointer, carries: bool, first: int, last: int) -> None:
    plane = m.variances * m.width
    for k in range(first, last):
        new, old = weights_at(m.r_bands, m.rates, k, 1.0), weights_at(at(m.r_bands, -5 * m.rates), m.rates, k, 1.0)
        bands = (new[0] - old[0], new[1] - old[1], new[2] - old[2], new[3] - old[3], new[4] - old[4])
        for j in range(m.variances):
            row, out = at(m.state, k * plane + j * m.width), at(target, k * plane + j * m.width)
            rows, scale = neighbours(row, k, m.rates, plane), w.axes * m.v_free[j]
            for i in vectors(0, m.width):
                free = scale * load(m.s_free, i)
                store(out, i, (load(out, i) if carries else splat(0.0)) + free * combine(bands, rows, i))
