"""The compiled explicit terms, for a run of s lines in one r plane.

These loops are bound by their loads, and a line may be only a few vectors long. They therefore take weights that are
already scaled, and a pair of vectors from each of two lines at a time. A1 is not among the terms: see `stage`.
"""

from typing import Any, NamedTuple

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, opaque_index, pairs, unrolled, vectors
from cpu_fallback.numba_backend.layout import (
    DS_TILE,
    R_BANDS,
    R_SLOPE,
    TILE,
    V_BANDS,
    V_CARRIED,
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
    load_like,
    load_up_to,
    right_of,
    rounded_product,
    splat,
    splat_pair,
    store,
    vectors_in,
)
from hhw.solver.problem import DECAY, SR, SV, VR

Five = tuple[Any, Any, Any, Any, Any]  # a stencil's weights, as numbers or each in all lanes of a vector
Neighbours = tuple[Pointer, Pointer, Pointer, Pointer, Pointer]


class Plane(NamedTuple):
    """What the lines of one r plane share."""

    values: Neighbours  # that the terms act on, in this plane and those around it
    source: Pointer
    carries: bool  # whether `source` has any weight
    slope: Five  # of Dr


class Run(NamedTuple):
    """Consecutive lines of a plane, from v node `first` up to `last`."""

    first: int
    last: int
    width: int
    v_weights: Pointer
    s_slope: Pointer
    chords: bool  # see `Member`
    out: Pointer  # the first one's line of the tiles


class _Sums(NamedTuple):
    inner: Vector  # what Ds acts on
    total: Vector  # of the other terms


_Two = tuple[_Sums, _Sums]  # of a line and the next


class _Form(NamedTuple):
    """Constants, for each choice of which a loop is compiled."""

    two: bool  # lines
    solid: bool  # there is an r axis
    carries: bool
    chords: bool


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
def plane_at(m: Member, w: Weights, k: int, values: Pointer, source: Pointer, carried: float, table: Pointer) -> Plane:
    """It also sets the weights in `table` that differ from plane to plane. `carried` is that of the source."""
    area = m.variances * m.width
    slope, bands = weights_at(m.r_slope, m.rates, k, w.mixed), weights_at(m.r_bands, m.rates, k, w.axes)
    centre = bands[2] + w.own + w.axes * m.r_profiles[DECAY * m.rates + k] + w.axes / w.theta
    for j in vectors(0, m.variances):
        tile = at(table, j * V_WEIGHTS)
        sr = load(tile, V_SR * LANES)
        store(tile, (R_SLOPE + 2) * LANES, load(tile, (V_SLOPE + 2) * LANES) + sr * slope[2])
        store(tile, (R_BANDS + 2) * LANES, load(tile, (V_BANDS + 2) * LANES) + centre)
        store(tile, V_CARRIED * LANES, splat(carried))
        for n in range(4 if m.rates > 1 else 0):
            band = _off_centre(n)
            store(tile, (R_SLOPE + band) * LANES, sr * slope[band])
            store(tile, (R_BANDS + band) * LANES, splat(bands[band]))
    return Plane(neighbours(at(values, k * area), k, m.rates, area), at(source, k * area), carried != 0, slope)


@kernel
def _off_centre(n: int) -> int:
    """The nth of a stencil's four other bands."""
    return n + n // 2


@kernel
def within_margins(node: Pointer, stride: int) -> Neighbours:
    """As `neighbours`, along an axis that has margins to read."""
    return at(node, -2 * stride), at(node, -stride), node, at(node, stride), at(node, 2 * stride)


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
def _plus(sums: _Sums, in_inner: float, in_total: float, value: Vector) -> _Sums:
    return _Sums(sums.inner + in_inner * value, sums.total + in_total * value)


@kernel
def _v_term(sums: _Sums, line: Pointer, band: int, value: Vector) -> _Sums:
    slope, bands = (R_SLOPE, R_BANDS) if band == 2 else (V_SLOPE, V_BANDS)
    in_inner, in_total = line[(slope + band) * LANES], line[(bands + band) * LANES]
    if band == 0:
        return _Sums(rounded_product(in_inner, value), rounded_product(in_total, value))
    return _plus(sums, in_inner, in_total, value)


@kernel
def _v_terms(band: int, sums: _Two, one: Pointer, other: Pointer, along_v: Tile) -> _Two:
    return _v_term(sums[0], one, band, along_v[band]), _v_term(sums[1], other, band, along_v[band + 1])


@kernel
def _r_terms(n: int, sums: _Two, one: Pointer, other: Pointer, plane: Plane, i: int, up: int) -> _Two:
    band, like = _off_centre(n), sums[0].inner
    values, slope, weight = plane.values[band], (R_SLOPE + band) * LANES, one[(R_BANDS + band) * LANES]
    first = _plus(sums[0], one[slope], weight, load_like(like, values, i))
    return first, _plus(sums[1], other[slope], weight, load_like(like, values, up))


@kernel
def _sums(like: Vector, plane: Plane, one: Pointer, other: Pointer, i: int, width: int, form: _Form) -> _Two:
    """At node i, and on the next line. The two share their loads along v, and take turns, so that no sum is waited for.

    `one` and `other` are their lanes of the weights.
    """
    up, rows = opaque_index(i + width), within_margins(plane.values[2], width)
    along_v = (
        *(load_like(like, rows[0], i), load_like(like, rows[0], up), load_like(like, rows[2], i)),
        *(load_like(like, rows[2], up), load_like(like, rows[4], i), load_like(like, rows[4], up)),
    )
    sums = unrolled(_v_terms, 5, (_Sums(like, like), _Sums(like, like)), (one, other, along_v))
    if form.solid:
        sums = unrolled(_r_terms, 4, sums, (one, other, plane, i, up))
    if not form.carries:
        return sums
    (lower, upper), carried = sums, one[V_CARRIED * LANES]
    return (
        _Sums(lower.inner, lower.total + carried * load_like(like, plane.source, i)),
        _Sums(upper.inner, upper.total + carried * load_like(like, plane.source, up)),
    )


@kernel
def _across_s(earlier: _Sums, now: _Sums, ds: Pointer, out: Pointer, chords: bool) -> _Sums:
    """For each vector of `now`. Ds needs the next one, so each is finished and stored a turn late.

    `ds` is the first one's tile. Within a pair, a chord is one product with a difference.
    """
    inner, total = vectors_in(now.inner), vectors_in(now.total)
    store(out, 0, earlier.total + load(ds, -LANES) * right_of(earlier.inner, inner[0]))
    left = left_of(earlier.inner, inner[0])
    if len(inner) == 2:
        right = right_of(inner[0], inner[-1])
        if chords:
            store(out, TILE, total[0] + load(ds, 2 * LANES) * (right - left))
        else:
            store(out, TILE, _begun(total[0], left, inner[0], ds, False) + load(ds, 2 * LANES) * right)
        left, ds = left_of(inner[0], inner[-1]), at(ds, DS_TILE)
    return _Sums(inner[-1], _begun(total[-1], left, inner[-1], ds, chords))


@kernel
def _begun(total: Vector, left: Vector, centre: Vector, ds: Pointer, chords: bool) -> Vector:
    """With the terms of Ds that don't need the next vector."""
    return (total if chords else total + load(ds, LANES) * centre) + load(ds, 0) * left


@kernel
def _both_across_s(earlier: _Two, now: _Two, ds: Pointer, out: Pointer, form: _Form) -> _Two:
    """Unless there are `two` lines, the second isn't stored, and so isn't compiled."""
    one = _across_s(earlier[0], now[0], ds, out, form.chords)
    return one, _across_s(earlier[1], now[1], ds, at(out, LANES), form.chords) if form.two else earlier[1]


@kernel
def _terms(plane: Plane, run: Run, j: int, form: _Form) -> None:
    """Line j and the next: an odd vector first, if there is one, and then the pairs."""
    width, one, other = run.width, _v_weights(run, j), _v_weights(run, j + 1)
    ds, out = run.s_slope, opaque(at(run.out, (j - run.first - j * width) * LANES - TILE))  # indexed by node
    start, stop, zero = j * width, (j + 1) * width, splat(0.0)
    earlier = zeros = _Sums(zero, zero), _Sums(zero, zero)
    if width & LANES:
        odd = _sums(zero, plane, one, other, start, width, form)
        earlier = _both_across_s(earlier, odd, ds, at(out, start * LANES), form)
        start, ds = start + LANES, at(ds, DS_TILE)
    for i in pairs(start, stop):
        now = _sums(splat_pair(0.0), plane, one, other, i, width, form)
        earlier, ds = _both_across_s(earlier, now, ds, at(out, i * LANES), form), at(ds, 2 * DS_TILE)
    _both_across_s(earlier, zeros, ds, at(out, stop * LANES), form)


@kernel
def _in_twos(plane: Plane, run: Run, solid: bool, carries: bool, chords: bool) -> None:
    """`solid`, `carries` and `chords` are constants."""
    j = opaque(run.first)
    while j + 1 < run.last:
        _terms(plane, run, j, _Form(True, solid, carries, chords))
        j = opaque(j + 2)
    if j < run.last:
        _terms(plane, run, j, _Form(False, solid, carries, chords))


@kernel
def _with_or_without_source(plane: Plane, run: Run, solid: bool, chords: bool) -> None:
    if plane.carries:
        _in_twos(plane, run, solid, True, chords)
    else:
        _in_twos(plane, run, solid, False, chords)


@routine
def explicit_terms(plane: Plane, run: Run, solid: bool) -> None:
    """The source, and all terms but A1 and Dv·Dr, into the tiles. Unless `solid`, there is no r axis."""
    if solid and run.chords:
        _with_or_without_source(plane, run, True, True)
    elif solid:
        _with_or_without_source(plane, run, True, False)
    elif run.chords:
        _with_or_without_source(plane, run, False, True)
    else:
        _with_or_without_source(plane, run, False, False)


@routine
def across_v_and_r(plane: Plane, run: Run, size: int, by_r: Pointer) -> None:
    """Add the term in Dv·Dr. `by_r` gains Dr of the lines that these newly reach, of the plane's `size`."""
    width, rows = run.width, within_margins(by_r, run.width)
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
