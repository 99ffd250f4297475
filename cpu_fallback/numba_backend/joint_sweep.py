"""A sweep along r that also does the backward pass along v, which the stage before has left to it.

Apart, each of the three passes waits for a cache. Here a strip of s nodes goes down the v axis, and at each v node it
goes up through the planes and comes back while it is in L1. Its arithmetic hides the fetching of the next v node's.
"""

from typing import NamedTuple

from cpu_fallback.numba_backend.banded_lu import FAR, NEAR, Pass, backward, factorise, fetch, forward
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, opaque_index
from cpu_fallback.numba_backend.layout import Member, Scratch, Weights
from cpu_fallback.numba_backend.pointers import Pointer, at, distance
from cpu_fallback.numba_backend.simd import (
    LANES,
    STRIP,
    Vector,
    lanes_of,
    load_like,
    splat,
    splat_pair,
    splat_strip,
    store,
)
from hhw.solver.problem import DECAY


class _Update(NamedTuple):
    """What becomes of the solution. The other arrays are given by their distance from the target."""

    finish: bool  # a constant
    to_state: int
    to_change: int
    own: float


class _AlongV(NamedTuple):
    """A v node's row of the backward pass: its weights, and the strips of the two nodes above it in every plane."""

    near: float
    far: float
    above1: Pointer
    above2: Pointer


@kernel
def _solved_along_v(like: Vector, row: Pointer, k: int, v: _AlongV, u: _Update, ahead: int) -> Vector:
    """The solution takes the place of the strip that is two above it, which no later row needs."""
    fetch(like, opaque(at(row, ahead)))
    if u.finish:
        fetch(like, opaque(at(row, ahead + u.to_state)))
    n = opaque_index(k * lanes_of(like))
    solution = load_like(like, row, 0) - v.far * load_like(like, v.above2, n) - v.near * load_like(like, v.above1, n)
    store(v.above2, n, solution)
    return solution


@kernel
def _keep(solution: Vector, row: Pointer, k: int, i: int, u: _Update, ahead: int) -> None:
    if u.finish:
        state, change = opaque(at(row, u.to_state)), opaque(at(row, u.to_change))
        fetch(solution, opaque(at(change, ahead)))
        store(state, 0, load_like(solution, state, 0) + solution + u.own * load_like(solution, change, 0))
    else:
        store(row, 0, solution)


@kernel
def _down_v(like: Vector, i: int, m: Member, along_r: Pass, scratch: Scratch, u: _Update) -> None:
    """The strip at s node i. At the last v node the strips above have no weight, so they may hold anything."""
    size, above1, above2 = m.variances, scratch.strips, at(scratch.strips, m.rates * STRIP)
    j, to_next_strip = size - 1, (size - 1) * m.width + lanes_of(like)
    while j >= 0:
        v = _AlongV(scratch.v_factors[NEAR * size + j], scratch.v_factors[FAR * size + j], above1, above2)
        ahead = -m.width if j > 0 else to_next_strip
        forward(like, j * m.width + i, along_r, _solved_along_v, (v, u, ahead))
        backward(like, j * m.width + i, along_r, _keep, (u, ahead))
        j, above1, above2 = opaque(j - 1), above2, above1


@kernel
def _all_strips(m: Member, along_r: Pass, scratch: Scratch, u: _Update) -> None:
    i = 0
    while i + STRIP <= m.width:
        _down_v(splat_strip(0.0), i, m, along_r, scratch, u)
        i = opaque(i + STRIP)
    if 2 * LANES < STRIP and i + 2 * LANES <= m.width:
        _down_v(splat_pair(0.0), i, m, along_r, scratch, u)
        i += 2 * LANES
    if i < m.width:
        _down_v(splat(0.0), i, m, along_r, scratch, u)


@routine
def joint_sweep(m: Member, w: Weights, target: Pointer, finish: bool, scratch: Scratch) -> None:
    """SWEEP or FINISH, on one thread. All planes must have the same matrix along v."""
    factorise(m.v_bands, m.variances, w.theta, m.r_profiles[DECAY * m.rates], scratch.v_factors)
    factorise(m.r_bands, m.rates, w.theta, 0.0, scratch.r_factors)
    along_r = Pass(scratch.r_factors, m.rates, target, m.variances * m.width, 0, m.rates)
    if finish:
        to_change = distance(target, m.change) if w.own != 0 else 0  # the target is at hand, and stands in
        _all_strips(m, along_r, scratch, _Update(True, distance(target, m.state), to_change, w.own))
    else:
        _all_strips(m, along_r, scratch, _Update(False, 0, 0, 0.0))
