"""The core's `term_sums` in vectors. LLVM would not vectorise its sums, and NumPy takes as long as two solves do.

A line is only a few vectors long, so each sum stays a vector until its step is done, and then its lanes are added.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.numba_backend.explicit import Five, combine, weights_at, within_margins
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, vectors
from cpu_fallback.numba_backend.layout import MARGIN, padded
from cpu_fallback.numba_backend.pointers import Pointer, address, aligned, at
from cpu_fallback.numba_backend.simd import CACHE_LINE, LANES, Vector, load, load_up_to, prefetch, splat, store, sum_of
from cpu_fallback.numba_backend.tape import TAPE_AHEAD
from hhw._types import Array
from hhw.solver.term_sums import OF_S, OF_SR, OF_SV, OF_VR, V_SUMS

#: Rows of the scratch: Dsᵀ and Drᵀ of a line's weights, and the chords; then 2 × 5 bands.
_ACROSS_S, _ACROSS_R, _CHORDS, _STENCILS = range(4)


class _Work(NamedTuple):
    """Rows are padded to `width`, with at least two zeros. States have margins of zeros along r and v."""

    rates: int
    variances: int
    spots: int
    width: int
    mean: Pointer  # the values within a step
    weights: Pointer
    rows: Pointer
    dv: Pointer
    dr: Pointer  # followed by its transpose
    v_sums: Pointer  # [v, V_SUMS] vectors
    r_sums: Pointer  # [r, 5] vectors


@kernel
def _row(work: _Work, row: int) -> Pointer:
    return opaque(at(work.rows, row * work.width))


@kernel
def _plane_size(work: _Work) -> int:
    return (work.variances + MARGIN) * work.width


@kernel
def _line(work: _Work, k: int, j: int) -> int:
    """Where it starts in a state."""
    return (k + MARGIN) * _plane_size(work) + j * work.width


@kernel
def _add(sums: Pointer, n: int, term: Vector) -> None:
    store(sums, n * LANES, load(sums, n * LANES) + term)


@routine
def _take_step(work: _Work, before: Pointer, after: Pointer, share: float, weights: Pointer) -> None:
    """From the tape. Only the end of a line is masked, since that is slower."""
    spots, left = work.spots, work.spots % LANES
    for k in range(work.rates):
        for j in range(work.variances):
            start, line = (k * work.variances + j) * spots, _line(work, k, j)
            for i in vectors(0, spots - left):
                prefetch(after, start + i + TAPE_AHEAD)
                prefetch(weights, start + i + TAPE_AHEAD)
                value = load(before, start + i)
                store(work.mean, line + i, value + share * (load(after, start + i) - value))
                store(work.weights, line + i, load(weights, start + i))
            for i in vectors(spots - left, spots):
                value = load_up_to(before, start + i, left)
                store(work.mean, line + i, value + share * (load_up_to(after, start + i, left) - value))
                store(work.weights, line + i, load_up_to(weights, start + i, left))


@kernel
def _along_s(work: _Work, line: int, stencil: Pointer, transposed_dr: Five) -> Vector:
    """The sum with the stencil's term. It also fills the rows with Dsᵀ and Drᵀ of the line's weights."""
    weights, chords, total = opaque(at(work.weights, line)), _row(work, _CHORDS), splat(0.0)
    values, bands = opaque(at(work.mean, line)), within_margins(at(stencil, 2 * work.width), work.width)
    for i in vectors(0, work.spots):
        term = load(bands[0], i) * load(values, i - 2)
        for band in range(1, 5):
            term = term + load(bands[band], i) * load(values, i + band - 2)
        total = total + load(weights, i) * term
        across = load(chords, i - 1) * load(weights, i - 1) - load(chords, i + 1) * load(weights, i + 1)
        store(_row(work, _ACROSS_S), i, across)
    for i in vectors(0, work.spots if work.rates > 1 else 0):
        store(_row(work, _ACROSS_R), i, combine(transposed_dr, within_margins(weights, _plane_size(work)), i))
    return total


@kernel
def _along(work: _Work, line: int, stride: int, slope: Five, sums: Pointer) -> tuple[Vector, Vector]:
    """Adds those with each neighbour to `sums`. Returns the sums of the slope with Ds, and with Dr."""
    weights, beside = opaque(at(work.weights, line)), within_margins(opaque(at(work.mean, line)), stride)
    first = second = third = fourth = fifth = with_s = with_r = splat(0.0)
    for i in vectors(0, work.spots):
        weight, change = load(weights, i), combine(slope, beside, i)
        first, second = first + weight * load(beside[0], i), second + weight * load(beside[1], i)
        third, fourth = third + weight * load(beside[2], i), fourth + weight * load(beside[3], i)
        fifth = fifth + weight * load(beside[4], i)
        with_s = with_s + change * load(_row(work, _ACROSS_S), i)
        with_r = with_r + change * load(_row(work, _ACROSS_R), i)
    totals = first, second, third, fourth, fifth
    for band in range(5):
        _add(sums, band, totals[band])
    return with_s, with_r


@routine
def _add_plane(work: _Work, k: int, rising: bool) -> None:
    rates, size, stencil = work.rates, work.variances, _row(work, _STENCILS + (0 if rising else 5))
    dr, transposed_dr = weights_at(work.dr, rates, k, 1.0), weights_at(at(work.dr, 5 * rates), rates, k, 1.0)
    for j in range(size):
        line, v_sums, r_sums = _line(work, k, j), at(work.v_sums, j * V_SUMS * LANES), at(work.r_sums, k * 5 * LANES)
        _add(v_sums, OF_S, _along_s(work, line, stencil, transposed_dr))
        with_s, with_r = _along(work, line, work.width, weights_at(work.dv, size, j, 1.0), v_sums)
        _add(v_sums, OF_SV, with_s)
        _add(v_sums, OF_VR, with_r)
        if rates > 1:
            _add(v_sums, OF_SR, _along(work, line, _plane_size(work), dr, r_sums)[0])
        else:
            _add(r_sums, 2, load(v_sums, 2 * LANES))


@routine
def _collect(sums: Pointer, nodes: int, kinds: int, out: Pointer) -> None:
    """From vectors [node, kind], which it clears, to numbers [kind, node]."""
    for node in range(nodes):
        for kind in range(kinds):
            out[kind * nodes + node] = sum_of(load(sums, 0))
            store(sums, 0, splat(0.0))
            sums = at(sums, LANES)


def term_sums(
    values: Array, weights: Array, shares: Array, along_s: Array, drifts: Array, chords: Array, dv: Array, dr: Array
) -> tuple[Array, Array]:
    steps, rates, variances, spots = weights.shape
    width = padded(spots + MARGIN)
    nodes, table = (rates + 2 * MARGIN) * (variances + MARGIN) * width, (_STENCILS + 10) * width
    along_v, along_r = np.zeros((steps, V_SUMS, variances)), np.zeros((steps, 5, rates))
    scratch = np.zeros(CACHE_LINE + 2 * nodes + table + (variances * V_SUMS + rates * 5) * LANES)
    v_slopes, r_slopes = np.zeros((5, variances)), np.zeros((10, rates))
    for band in range(5):
        for j in range(variances):
            v_slopes[band, j] = dv[band, j]
        for k in range(max(2 - band, 0), min(rates + 2 - band, rates)):
            r_slopes[band, k] = r_slopes[9 - band, k + band - 2] = dr[band, k]
    rows = aligned(address(scratch), CACHE_LINE)
    for i in range(spots):
        rows[_CHORDS * width + i] = chords[i]
        for band in range(10):
            rows[(_STENCILS + band) * width + i] = along_s[band // 5, band % 5, i]
    for n in range(steps):  # addresses are taken in here, since Numba frees an array after its last use
        rows = aligned(address(scratch), CACHE_LINE)
        mean, v_sums = at(rows, table), at(rows, table + 2 * nodes)
        r_sums = at(v_sums, variances * V_SUMS * LANES)
        tables = rows, address(v_slopes), address(r_slopes)
        work = _Work(rates, variances, spots, width, mean, at(mean, nodes), *tables, v_sums, r_sums)
        _take_step(work, address(values[n]), address(values[n + 1]), shares[n], address(weights[n]))
        for k in range(rates):
            _add_plane(work, k, drifts[n, k] > 0)
        _collect(v_sums, variances, V_SUMS, address(along_v[n]))
        _collect(r_sums, rates, 5, address(along_r[n]))
    return along_v, along_r
