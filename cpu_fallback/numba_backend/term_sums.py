"""The core's `term_sums` in vectors. LLVM would not vectorise its sums, and NumPy takes as long as two solves do."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.numba_backend.explicit import Five, Neighbours, combine, neighbours, weights_at
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import vectors
from cpu_fallback.numba_backend.layout import MARGIN
from cpu_fallback.numba_backend.pointers import Pointer, address, at
from cpu_fallback.numba_backend.simd import LANES, load, load_up_to, splat, store, sum_of
from hhw._types import Array
from hhw.solver.term_sums import OF_S, OF_SR, OF_SV, OF_VR, V_SUMS

_WEIGHTS, _CHORDS, _ACROSS_S, _ACROSS_R, _TIMES_CHORDS, _STENCILS = range(6)  # rows of the scratch; then 2 × 5 bands


class _Work(NamedTuple):
    """Rows are padded to `width`, with at least two zeros."""

    rates: int
    variances: int
    spots: int
    width: int
    mean: Pointer  # the values within a step, with margins of zeros along r and v
    rows: Pointer
    dv: Pointer
    dr: Pointer  # followed by its transpose


@kernel
def _row(work: _Work, row: int) -> Pointer:
    return at(work.rows, row * work.width)


@kernel
def _line(work: _Work, k: int, j: int) -> Pointer:
    return at(work.mean, ((k + MARGIN) * (work.variances + MARGIN) + j) * work.width)


@kernel
def _around(node: Pointer, stride: int) -> Neighbours:
    return at(node, -2 * stride), at(node, -stride), node, at(node, stride), at(node, 2 * stride)


@routine
def _blend(work: _Work, before: Pointer, after: Pointer, share: float) -> None:
    for k in range(work.rates):
        for j in range(work.variances):
            start, out = (k * work.variances + j) * work.spots, _line(work, k, j)
            for i in vectors(0, work.spots):
                value = load_up_to(before, start + i, work.spots - i)
                store(out, i, value + share * (load_up_to(after, start + i, work.spots - i) - value))


@kernel
def _take_weights(work: _Work, line: Pointer, k: int, along_s: Pointer, values: Pointer) -> float:
    """Fills the rows with a line's weights, and with Dsᵀ and Drᵀ of them. Returns their sum with the stencil's term."""
    spots, width, total, beside = work.spots, work.width, splat(0.0), _around(values, 1)
    planes = neighbours(line, k, work.rates, work.variances * spots)
    slope, scaled = weights_at(at(work.dr, 5 * work.rates), work.rates, k, 1.0), _row(work, _TIMES_CHORDS)
    for i in vectors(0, spots):
        weight, across, term = load_up_to(line, i, spots - i), splat(0.0), splat(0.0)
        for band in range(5):
            term = term + load(along_s, band * width + i) * load(beside[band], i)
        for band in range(5 if work.rates > 1 else 0):
            across = across + slope[band] * load_up_to(planes[band], i, spots - i)
        total = total + weight * term
        store(_row(work, _WEIGHTS), i, weight)
        store(_row(work, _ACROSS_R), i, across)
        store(scaled, i, weight * load(_row(work, _CHORDS), i))
    for i in vectors(0, spots):
        store(_row(work, _ACROSS_S), i, load(scaled, i - 1) - load(scaled, i + 1))
    return sum_of(total)


@routine
def _along(work: _Work, beside: Neighbours, slope: Five, out: Pointer, apart: int) -> tuple[float, float]:
    """Adds the sums with each neighbour to `out`. Returns those of the slope with Ds, and with Dr."""
    zero = splat(0.0)
    first = second = third = fourth = fifth = with_s = with_r = zero
    for i in vectors(0, work.spots):
        weight, change = load(_row(work, _WEIGHTS), i), combine(slope, beside, i)
        first, second = first + weight * load(beside[0], i), second + weight * load(beside[1], i)
        third, fourth = third + weight * load(beside[2], i), fourth + weight * load(beside[3], i)
        fifth = fifth + weight * load(beside[4], i)
        with_s = with_s + change * load(_row(work, _ACROSS_S), i)
        with_r = with_r + change * load(_row(work, _ACROSS_R), i)
    sums = sum_of(first), sum_of(second), sum_of(third), sum_of(fourth), sum_of(fifth)
    for band in range(5):
        out[band * apart] += sums[band]
    return sum_of(with_s), sum_of(with_r)


@routine
def _add_plane(work: _Work, k: int, weights: Pointer, rising: bool, along_v: Pointer, along_r: Pointer) -> None:
    rates, size, width = work.rates, work.variances, work.width
    along_s, dr = _row(work, _STENCILS + (0 if rising else 5)), weights_at(work.dr, rates, k, 1.0)
    for j in range(size):
        values, out = _line(work, k, j), at(along_v, j)
        out[OF_S * size] += _take_weights(work, at(weights, (k * size + j) * work.spots), k, along_s, values)
        with_s, with_r = _along(work, _around(values, width), weights_at(work.dv, size, j, 1.0), out, size)
        out[OF_SV * size] += with_s
        out[OF_VR * size] += with_r
        if rates > 1:
            out[OF_SR * size] += _along(work, _around(values, (size + MARGIN) * width), dr, at(along_r, k), rates)[0]
        else:
            along_r[2] += out[2 * size]


def term_sums(
    values: Array, weights: Array, shares: Array, along_s: Array, drifts: Array, chords: Array, dv: Array, dr: Array
) -> tuple[Array, Array]:
    steps, rates, variances, spots = weights.shape
    width = (spots + MARGIN + LANES - 1) // LANES * LANES
    along_v, along_r = np.zeros((steps, V_SUMS, variances)), np.zeros((steps, 5, rates))
    mean = np.zeros((rates + 2 * MARGIN) * (variances + MARGIN) * width)
    rows, v_slopes, r_slopes = np.zeros((_STENCILS + 10, width)), np.zeros((5, variances)), np.zeros((10, rates))
    for i in range(spots):
        rows[_CHORDS, i] = chords[i]
        for band in range(10):
            rows[_STENCILS + band, i] = along_s[band // 5, band % 5, i]
    for band in range(5):
        for j in range(variances):
            v_slopes[band, j] = dv[band, j]
        for k in range(max(2 - band, 0), min(rates + 2 - band, rates)):
            r_slopes[band, k] = r_slopes[9 - band, k + band - 2] = dr[band, k]
    for n in range(steps):
        work = _Work(rates, variances, spots, width, address(mean), address(rows), address(v_slopes), address(r_slopes))
        _blend(work, address(values[n]), address(values[n + 1]), shares[n])
        for k in range(rates):
            _add_plane(work, k, address(weights[n]), drifts[n, k] > 0, address(along_v[n]), address(along_r[n]))
    return along_v, along_r
