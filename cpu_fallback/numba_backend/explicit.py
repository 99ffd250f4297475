"""The compiled explicit terms, for a run of s lines in one r plane.

These loops are bound by their instruction count, and a line may be only a few vectors long. They therefore take weights
that are already scaled, and two lines at a time. A1 is not among the terms: see `stage`.
"""

from typing import Any, NamedTuple

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, opaque_index, unrolled, vectors
from cpu_fallback.numba_backend.layout import (
    DS_TILE,
    TILE,
    V_BANDS,
    V_CROSS,
    V_SLOPE,
    V_SR,
    V_WEIGHTS,
    Member,
    Weights,
)
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import (
    LANES,
    Tile,
    Vector,
    left_of,
    load,
    load_up_to,
    right_of,
    rounded_product,
    splat,
    store,
)
from hhw.solver.problem import DECAY, SR, SV, VR

Five = tuple[Any, Any, Any, Any, Any]  # a stencil's weights, as numbers or each in all lanes of a vector
Neighbours = tuple[Pointer, Pointer, Pointer, Pointer, Pointer]


class Plane(NamedTuple):
    """What the lines of one r plane share."""

    values: Neighbours  # that the terms act on, in this plane and those around it
    source: Pointer
    carried: float  # the weight of `source`
    slope: Five  # of Dr
    bands: Five  # of A3
    centre: float  # the whole weight of a node's own value, but for A2's part


class Run(NamedTuple):
    """Consecutive lines of a plane, from v node `first` up to `last`."""

    first: int
    last: int
    width: int
    v_weights: Pointer
    s_slope: Pointer
    s_slope_centre: bool  # whether it has any weight at the centre
    out: Pointer  # the first one's line of the tiles


class _Line(NamedTuple):
    """A line's weights. Those of the node itself are all in the stencils along v."""

    weights: Pointer  # its lane of `Scratch.v_weights`
    v_slope: Five
    v_bands: Five
    r_slope: Five


class _Sums(NamedTuple):
    inner: Vector  # what Ds acts on
    total: Vector  # of the other terms


_Two = tuple[_Sums, _Sums]


@kernel
def weights_at(stencil: Pointer, size: int, n: int, scale: float) -> Five:
    node = at(stencil, n)
    return scale * node[0], scale * node[size], scale * node[2 * size], scale * node[3 * size], scale * node[4 * size]


@kernel
def neighbours(node: Pointer, n: int, size: int, stride: int) -> Neighbours:
    """The stencil's nodes around node n of an axis. Those outside have weight 0, so any inside will do."""
    below, above = n * stride, (size - 1 - n) * stride
    return (
        *(at(node, -min(2 * stride, below)), at(node, -min(stride, below)), node),
        *(at(node, min(stride, above)), at(node, min(2 * stride, above))),
    )


@kernel
def plane_at(m: Member, w: Weights, k: int, values: Pointer, source: Pointer, carried: float) -> Plane:
    area = m.variances * m.width
    slope, bands = weights_at(m.r_slope, m.rates, k, w.mixed), weights_at(m.r_bands, m.rates, k, w.axes)
    centre = bands[2] + w.own + w.axes * m.r_profiles[DECAY * m.rates + k] + w.axes / w.theta
    return Plane(
        neighbours(at(values, k * area), k, m.rates, area), at(source, k * area), carried, slope, bands, centre
    )


@kernel
def _along_v(plane: Pointer, width: int) -> Neighbours:
    return at(plane, -2 * width), at(plane, -width), plane, at(plane, width), at(plane, 2 * width)


@kernel
def combine(weights: Five, data: Neighbours, i: int) -> Vector:
    return _around(rounded_product(weights[2], load(data[2], i)), weights, data, i)


@kernel
def _around(total: Vector, weights: Five, data: Neighbours, i: int) -> Vector:
    """Add the four terms off the centre."""
    total = total + weights[0] * load(data[0], i) + weights[1] * load(data[1], i)
    return total + weights[3] * load(data[3], i) + weights[4] * load(data[4], i)


@kernel
def scale_v_weights(m: Member, w: Weights, table: Pointer, transposed: bool) -> None:
    size = m.variances
    for j in vectors(0, size):
        tile, left = at(table, j * V_WEIGHTS), size - j
        sv, vr = w.mixed * load_up_to(m.v_profiles, SV * size + j, left), load_up_to(m.v_profiles, VR * size + j, left)
        for band in range(5):
            slope = load_up_to(m.v_slope, band * size + j, left)
            store(tile, (V_SLOPE + band) * LANES, sv * slope)
            store(tile, (V_BANDS + band) * LANES, w.axes * load_up_to(m.v_bands, band * size + j, left))
            store(tile, (V_CROSS + band) * LANES, vr * slope)
        store(tile, V_SR * LANES, load_up_to(m.v_profiles, SR * size + j, left))
    for j in range(size if transposed else 0):  # each weight takes the profile of the node that it reaches
        for band in range(max(2 - j, 0), min(size + 2 - j, 5)):
            tile, slope = at(table, j // LANES * LANES * V_WEIGHTS + j % LANES), m.v_slope[band * size + j]
            tile[(V_SLOPE + band) * LANES] = w.mixed * slope * m.v_profiles[SV * size + j + band - 2]
            tile[(V_CROSS + band) * LANES] = slope * m.v_profiles[VR * size + j + band - 2]


@kernel
def _v_weights(run: Run, j: int) -> Pointer:
    return opaque(at(run.v_weights, j // LANES * V_WEIGHTS * LANES + j % LANES))


@kernel
def _five(weights: Pointer, row: int) -> Five:
    x = weights_at(at(weights, row * LANES), LANES, 0, 1.0)
    return splat(x[0]), splat(x[1]), splat(x[2]), splat(x[3]), splat(x[4])


@kernel
def _line(plane: Plane, run: Run, j: int) -> _Line:
    weights, by_r = _v_weights(run, j), plane.slope
    slope, bands, sr = _five(weights, V_SLOPE), _five(weights, V_BANDS), splat(weights[V_SR * LANES])
    return _Line(
        weights,
        (slope[0], slope[1], slope[2] + sr * by_r[2], slope[3], slope[4]),
        (bands[0], bands[1], bands[2] + plane.centre, bands[3], bands[4]),
        (sr * by_r[0], sr * by_r[1], splat(0.0), sr * by_r[3], sr * by_r[4]),
    )


@kernel
def _plus(sums: _Sums, in_inner: Vector, in_total: Vector, value: Vector) -> _Sums:
    return _Sums(sums.inner + in_inner * value, sums.total + in_total * value)


@kernel
def _v_term(sums: _Sums, line: _Line, band: int, value: Vector) -> _Sums:
    slope, bands = line.v_slope, line.v_bands
    if LANES == 8 and band != 2:  # AVX-512 reads a weight as part of its arithmetic, which frees a register
        slope, bands = _five(line.weights, V_SLOPE), _five(line.weights, V_BANDS)
    if band == 0:
        return _Sums(rounded_product(slope[0], value), rounded_product(bands[0], value))
    return _plus(sums, slope[band], bands[band], value)


@kernel
def _v_terms(band: int, sums: _Two, one: _Line, other: _Line, along_v: Tile) -> _Two:
    return _v_term(sums[0], one, band, along_v[band]), _v_term(sums[1], other, band, along_v[band + 1])


@kernel
def _r_terms(n: int, sums: _Two, one: _Line, other: _Line, plane: Plane, i: int, up: int) -> _Two:
    band = n + n // 2  # all but the centre
    values, weight = plane.values[band], splat(plane.bands[band])
    first = _plus(sums[0], one.r_slope[band], weight, load(values, i))
    return first, _plus(sums[1], other.r_slope[band], weight, load(values, up))


@kernel
def _across_s(earlier: _Sums, now: _Sums, ds: Pointer, out: Pointer, centre: bool) -> _Sums:
    """Ds needs the next vector, so each is finished and stored a turn late. `ds` is the later one's tile."""
    store(out, 0, earlier.total + load(ds, -LANES) * right_of(earlier.inner, now.inner))
    total = now.total + load(ds, LANES) * now.inner if centre else now.total
    return _Sums(now.inner, total + load(ds, 0) * left_of(earlier.inner, now.inner))


@kernel
def _terms(plane: Plane, run: Run, j: int, two: bool, solid: bool, carries: bool, centre: bool) -> None:
    """Line j and the next. They share their loads along v, and take turns term by term, so that no sum is waited for.

    Unless `two`, which is a constant, the next line isn't stored, and so isn't compiled.
    """
    width, values, zeros = run.width, plane.values[2], _Sums(splat(0.0), splat(0.0))
    below, above = at(values, -2 * width), at(values, 2 * width)
    one, other = _line(plane, run, j), _line(plane, run, j + 1)
    ds, out = run.s_slope, opaque(at(run.out, (j - run.first - j * width) * LANES - TILE))  # indexed by node
    earlier = other_earlier = zeros
    for i in vectors(j * width, (j + 1) * width):
        up = opaque_index(i + width)  # the same nodes of the next line
        along_v = load(below, i), load(below, up), load(values, i), load(values, up), load(above, i), load(above, up)
        sums = unrolled(_v_terms, 5, (zeros, zeros), (one, other, along_v))
        if solid:
            sums = unrolled(_r_terms, 4, sums, (one, other, plane, i, up))
        now, other_now = sums
        if carries:
            now = _Sums(now.inner, now.total + plane.carried * load(plane.source, i))
            other_now = _Sums(other_now.inner, other_now.total + plane.carried * load(plane.source, up))
        earlier = _across_s(earlier, now, ds, at(out, i * LANES), centre)
        if two:
            other_earlier = _across_s(other_earlier, other_now, ds, at(out, i * LANES + LANES), centre)
        ds = at(ds, DS_TILE)
    out = at(out, (j + 1) * width * LANES)
    _across_s(earlier, zeros, ds, out, centre)
    if two:
        _across_s(other_earlier, zeros, ds, at(out, LANES), centre)


@kernel
def _in_twos(plane: Plane, run: Run, solid: bool, carries: bool, centre: bool) -> None:
    """`solid`, `carries` and `centre` are constants."""
    j = opaque(run.first)
    while j + 1 < run.last:
        _terms(plane, run, j, True, solid, carries, centre)
        j = opaque(j + 2)
    if j < run.last:
        _terms(plane, run, j, False, solid, carries, centre)


@kernel
def _with_or_without_source(plane: Plane, run: Run, solid: bool, centre: bool) -> None:
    if plane.carried != 0:
        _in_twos(plane, run, solid, True, centre)
    else:
        _in_twos(plane, run, solid, False, centre)


@routine
def explicit_terms(plane: Plane, run: Run, solid: bool) -> None:
    """The source, and all terms but A1 and Dv·Dr, into the tiles. Unless `solid`, there is no r axis."""
    if solid and run.s_slope_centre:
        _with_or_without_source(plane, run, True, True)
    elif solid:
        _with_or_without_source(plane, run, True, False)
    elif run.s_slope_centre:
        _with_or_without_source(plane, run, False, True)
    else:
        _with_or_without_source(plane, run, False, False)


@routine
def across_v_and_r(plane: Plane, run: Run, size: int, by_r: Pointer) -> None:
    """Add the term in Dv·Dr. `by_r` gains Dr of the lines that these newly reach, of the plane's `size`."""
    width, rows = run.width, _along_v(by_r, run.width)
    for i in vectors((run.first + 2) * width if run.first > 0 else 0, min(run.last + 2, size) * width):
        store(by_r, i, combine(plane.slope, plane.values, i))
    for j in range(run.first, run.last):
        cross, out = _five(_v_weights(run, j), V_CROSS), at(run.out, (j - run.first) * LANES)
        for i in vectors(j * width, (j + 1) * width):
            store(out, 0, _around(load(out, 0) + cross[2] * load(by_r, i), cross, rows, i))
            out = at(out, TILE)


@kernel
def _hold(m: Member, row: Pointer, weight: float, free: float, span: float, out: Pointer, start: int, end: int) -> None:
    for i in vectors(start, end):
        share, total = free * load(m.s_free, i), load(out, i * LANES) + span * load(m.s_inflow, i)
        store(out, i * LANES, share * total + (1.0 - share) * (weight * load(row, i)))


@kernel
def hold(m: Member, row: Pointer, weight: float, line_free: float, span: float, out: Pointer) -> None:
    """Add the inflow over a `span` of time. At nodes that are held, leave only `weight` times their value."""
    skip_from, skip_to = (m.plain_from, m.plain_to) if line_free == 1 else (0, 0)
    _hold(m, row, weight, line_free, span, out, 0, skip_from)
    _hold(m, row, weight, line_free, span, out, skip_to, m.width)
