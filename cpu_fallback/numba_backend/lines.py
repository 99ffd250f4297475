"""The compiled solve along s, with one line in each lane, and the forward pass along v that it ends in.

Every line has its own matrix. With an upwind drift that has a fourth band, on the side that the drift comes from.
Elimination runs toward that side, `sign`, so there is always a single band to eliminate.

Each line's equations are divided by its drift. The drift's weights are then the same in all lanes, and need no product.
"""

from typing import NamedTuple

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, unrolled
from cpu_fallback.numba_backend.layout import (
    OF_BACK1,
    OF_BACK2,
    OF_DSS,
    OF_GIVEN,
    OF_IDENTITY,
    OF_OUTFLOW,
    OF_VALUES,
    S_WEIGHTS,
    TILE,
    Member,
    s_weights_size,
)
from cpu_fallback.numba_backend.pointers import Pointer, as_number, at
from cpu_fallback.numba_backend.simd import (
    CACHE_LINE,
    LANES,
    Tile,
    Vector,
    load,
    load_tile,
    load_up_to,
    prefetch,
    prefetch_to_write,
    rounded_product,
    splat,
    splat_each,
    splat_tile,
    store,
    transposed,
)
from hhw.solver.problem import DDOWN, DECAY, DIFFUSION, DRIFT, DSS, DUP

_PAIRS = LANES // 2  # of rows in a tile
_NO_OFFSETS = (0,) * LANES
#: A node's S_WEIGHTS: of Dss at three nodes and of the drift at four, from the one behind it onward; and its outflow.
_DSS, _DRIFT, _OUTFLOW = 0, 3, 7
#: Before the first node's: the two tables that they were made from, and whether every node's weights sum to 0.
_STENCILS_FROM, _OUTFLOW_FROM, _BALANCED = range(-CACHE_LINE, 3 - CACHE_LINE)
_ROUNDING = 2e-15  # of the sum of a stencil's weights, as a share of the sum of their sizes
_LEAST_DRIFT = 1e-18  # times theta·dt. It stands in for any less, 0 too: the term is lost in rounding either way.
_DRIFT_LEFT = 2.0**-20  # the drift's factor after the division; small, lest the minors overflow with that stand-in


class Soon(NamedTuple):
    """What the next lines will read. It is fetched with the target during the solve, which leaves the bus free."""

    fetches: bool
    values: Pointer
    carries: bool  # whether they read the source
    source: Pointer


class Lines(NamedTuple):
    """Up to LANES consecutive s lines, whose right-hand sides are in the scratch's tiles."""

    rows: int
    width: int
    s_weights: Pointer
    values: Pointer  # that the explicit terms acted on
    target: Pointer
    back1: int  # from `target` to the line before
    back2: int  # and to the one before that
    soon: Soon


class _AlongV(NamedTuple):
    """Each line's place, and its weights in the forward pass along v.

    Lanes that hold no line share the place of the last that does, which is stored after them.
    """

    offsets: tuple[int, ...]
    of_values: Tile
    of_back2: Tile
    of_back1: Tile


class _Place(NamedTuple):
    """Of a tile's rows in the forward pass."""

    s_weights: Pointer
    tile: Pointer
    uppers: Pointer


class _Matrix(NamedTuple):
    """`wide`, `sign` and `balanced` are constants."""

    diffusion: Vector
    diagonal: Vector
    outflow: Vector
    scale: Vector  # of the right-hand side
    wide: bool
    sign: int
    balanced: bool  # each row sums to `diagonal`


class _Row(NamedTuple):
    """An equation: its four bands and its right-hand side."""

    behind: Vector
    diagonal: Vector
    ahead: Vector
    beyond: Vector
    given: Vector


class _Reduced(NamedTuple):
    """One after the forward pass: its value, U₁ and U₂, each times the leading minor, and that minor."""

    value: Vector
    near: Vector
    far: Vector
    minor: Vector


@kernel
def rises(m: Member, k: int) -> bool:
    """Whether the lines of plane k are eliminated toward rising s."""
    return bool(m.r_profiles[DRIFT * m.rates + k] > 0 or not m.wide)


@kernel
def joins_next_plane(m: Member, k: int, last: int) -> bool:
    """Whether the last lines of plane k may be solved with the first of the next, which must be below plane `last`."""
    return bool(k + 1 < last and rises(m, k) == rises(m, k + 1))


@kernel
def over_drift(m: Member, theta: float, k: int) -> float:
    """What the equations of plane k are multiplied by. `theta` includes dt."""
    weight = -theta * m.r_profiles[DRIFT * m.rates + k]
    return float(_DRIFT_LEFT / (_LEAST_DRIFT if abs(weight) < _LEAST_DRIFT else weight))


@kernel
def note_equations(m: Member, theta: float, k: int, j: int, factor: float, scale: Vector, lanes: Pointer) -> None:
    """Fill their lanes for lines j onward. `factor` is the plane's `over_drift`; the solutions take on `scale`."""
    store(lanes, OF_DSS, -theta * factor * load_up_to(m.v_profiles, DIFFUSION * m.variances + j, m.variances - j))
    store(lanes, OF_IDENTITY, splat(factor * (1 - theta * m.r_profiles[DECAY * m.rates + k])))
    store(lanes, OF_OUTFLOW, splat(factor * theta))
    store(lanes, OF_GIVEN, factor * scale)


@kernel
def s_weights(m: Member, tables: Pointer, rising: bool) -> Pointer:
    """The weights of every node, in the order of elimination. They are kept until the member's s tables change."""
    table = at(tables, (2 * m.layer + rising) * s_weights_size(m.width) + CACHE_LINE)
    if table[_STENCILS_FROM] != as_number(m.s_stencils) or table[_OUTFLOW_FROM] != as_number(m.s_outflow):
        table[_STENCILS_FROM], table[_OUTFLOW_FROM] = as_number(m.s_stencils), as_number(m.s_outflow)
        _gather(m.s_stencils, m.s_outflow, m.spots, m.width, rising, table)
    return table


@kernel
def _sum_to_zero(first: float, second: float, third: float, fourth: float) -> bool:
    return abs(first + second + third + fourth) <= _ROUNDING * (abs(first) + abs(second) + abs(third) + abs(fourth))


@routine
def _gather(stencils: Pointer, outflow: Pointer, spots: int, width: int, rising: bool, table: Pointer) -> None:
    """Padding keeps the zeros that the scratch memory starts with."""
    sign, drift = (1, DUP) if rising else (-1, DDOWN)
    balanced = True
    for i in range(spots):
        node = at(table, (i if rising else width - 1 - i) * S_WEIGHTS)
        for reach in range(-1, 2):
            node[_DSS + 1 + reach] = stencils[(5 * DSS + 2 + sign * reach) * spots + i]
        for reach in range(-1, 3):
            node[_DRIFT + 1 + reach] = _DRIFT_LEFT * stencils[(5 * drift + 2 + sign * reach) * spots + i]
        node[_OUTFLOW] = outflow[opaque(i)]  # vectorising this loop would only slow compilation
        balanced = (
            balanced
            and node[_OUTFLOW] == 0
            and _sum_to_zero(node[_DSS], node[_DSS + 1], node[_DSS + 2], 0.0)
            and _sum_to_zero(node[_DRIFT], node[_DRIFT + 1], node[_DRIFT + 2], node[_DRIFT + 3])
        )
    table[_BALANCED] = balanced


@kernel
def _entry(a: _Matrix, node: Pointer, reach: int) -> Vector:
    """The weight of the node that is `reach` further on, in the terms with derivatives."""
    return a.diffusion * node[_DSS + 1 + reach] + node[_DRIFT + 1 + reach]


@kernel
def _row(a: _Matrix, node: Pointer, given: Vector) -> _Row:
    behind, ahead, beyond = _entry(a, node, -1), _entry(a, node, 1), splat(node[_DRIFT + 3])
    if a.balanced:  # subtractions need no weights, and many processors have units for them that are otherwise idle
        diagonal = (a.diagonal - beyond if a.wide else a.diagonal) - behind - ahead
    else:
        diagonal = _entry(a, node, 0) + (a.diagonal + a.outflow * node[_OUTFLOW] if a.wide else a.diagonal)
    return _Row(behind, diagonal, ahead, beyond, rounded_product(a.scale, given))


@kernel
def _eliminated(row: _Row, last: _Reduced, wide: bool) -> _Reduced:
    """Minors follow one another without a division, so divisions form no chain."""
    near, far = row.ahead * last.minor, last.far
    if wide:
        near, far = near - rounded_product(row.behind, far), row.beyond * last.minor
    value = rounded_product(row.given, last.minor) - row.behind * last.value
    return _Reduced(value, near, far, row.diagonal * last.minor - rounded_product(row.behind, last.near))


@kernel
def _without(row: _Row, first: _Reduced, wide: bool) -> tuple[Vector, Vector, Vector]:
    """The `first` row, with the unknown of the next one taken out by Cramer's rule. Its U₁ and U₂ change sign."""
    value = rounded_product(row.diagonal, first.value) - first.near * row.given
    near = rounded_product(first.near, row.ahead)
    return value, near - first.far * row.diagonal if wide else near, first.near * row.beyond


@kernel
def _keep(row: Tile, inverse: Vector, wide: bool, place: _Place, n: int) -> None:
    store(place.tile, n * LANES, row[0] * inverse)
    store(place.uppers, n * LANES, row[1] * inverse)
    if wide:
        store(place.uppers, (LANES + n) * LANES, row[2] * inverse)


@kernel
def _two_rows(pair: int, last: _Reduced, a: _Matrix, place: _Place, columns: Tile, rescales: bool) -> _Reduced:
    """A pair of the tile's rows. If it `rescales`, the tile's last pair is divided by the minor before it.

    Each is left in terms of the unknowns after the pair. So they share a division, and neither waits for the other in
    the backward pass.
    """
    n = 2 * pair
    lane = n if a.sign > 0 else LANES - 1 - n
    first = _eliminated(_row(a, at(place.s_weights, n * S_WEIGHTS), columns[lane]), last, a.wide)
    row = _row(a, at(place.s_weights, (n + 1) * S_WEIGHTS), columns[lane + a.sign])
    second = _eliminated(row, first, a.wide)
    inverse = 1.0 / second.minor
    _keep(second, inverse, a.wide, place, n + 1)
    _keep(_without(row, first, a.wide), inverse, a.wide, place, n)
    if not rescales or pair + 1 < _PAIRS:
        return second
    scale = 1.0 / last.minor  # the pair before has made this division, so the next row need not wait for one
    return _Reduced(second.value * scale, second.near * scale, second.far * scale, second.minor * scale)


@kernel
def _back(done: int, solved: Tile, wide: bool, tile: Pointer, uppers: Pointer) -> Tile:
    """A pair of rows of the backward pass. `solved` holds the latest rows, the newest first."""
    n = LANES - 2 - 2 * done
    first, second = load(tile, n * LANES), load(tile, (n + 1) * LANES)
    if wide:
        first = first + load(uppers, (LANES + n) * LANES) * solved[1]
        second = second - load(uppers, (LANES + n + 1) * LANES) * solved[1]
    first = first + load(uppers, n * LANES) * solved[0]
    return (first, second - load(uppers, (n + 1) * LANES) * solved[0], *solved[:-2])


@kernel
def _offset(n: int, offsets: tuple[int, ...], lines: Lines) -> tuple[int, ...]:
    offset = min(n, lines.rows - 1) * lines.width if n > 0 else 0  # a constant 0 spares a register
    return (*offsets[1:], offset)


@kernel
def _along_v(n: int, done: Tile, along_v: _AlongV, solved: Tile, values: Pointer) -> Tile:
    """`done` holds the latest lines, the newest first."""
    value = solved[n] - along_v.of_values[n] * load(values, along_v.offsets[n])
    return (value - along_v.of_back2[n] * done[1] - along_v.of_back1[n] * done[0], *done[:-1])


@kernel
def _put_back(lines: Lines, along_v: _AlongV, columns: Tile, values: Pointer, target: Pointer) -> None:
    """Turn a solved tile back into rows, and take them through the forward pass along v while in registers."""
    rows = (load(target, lines.back1), load(target, lines.back2), *columns[2:])
    rows = unrolled(_along_v, LANES, rows, (along_v, transposed(columns), values))
    for n in range(LANES):
        store(target, along_v.offsets[LANES - 1 - n], rows[n])


@kernel
def _uppers_size(wide: bool) -> int:
    return 2 * TILE if wide else TILE


@kernel
def _forward_tile(
    lines: Lines, done: int, last: _Reduced, a: _Matrix, place: _Place, rescales: bool
) -> tuple[_Reduced, _Place]:
    """Returns the tile's last row, and the next tile's place."""
    if lines.soon.fetches:
        for node in range(0, TILE, CACHE_LINE):
            prefetch(lines.soon.values, done * LANES + node)
            prefetch_to_write(lines.target, done * LANES + node)
        if lines.soon.carries:
            for node in range(0, TILE, CACHE_LINE):
                prefetch(lines.soon.source, done * LANES + node)
    table, tile, uppers = place
    last = unrolled(_two_rows, _PAIRS, last, (a, place, transposed(load_tile(tile)), rescales))
    return last, _Place(at(table, LANES * S_WEIGHTS), at(tile, a.sign * TILE), at(uppers, _uppers_size(a.wide)))


@kernel
def _matrix(lanes: Pointer, wide: bool, sign: int, balanced: bool) -> _Matrix:
    factors = load(lanes, OF_DSS), load(lanes, OF_IDENTITY), load(lanes, OF_OUTFLOW), load(lanes, OF_GIVEN)
    return _Matrix(*factors, wide, sign, balanced)


@kernel
def _forward(lines: Lines, a: _Matrix, place: _Place) -> _Place:
    """Minors are rescaled every eight rows, lest they overflow."""
    last, done = _Reduced(splat(0.0), splat(0.0), splat(0.0), splat(1.0)), 0
    while done < lines.width:
        if LANES < 8:
            last, place = _forward_tile(lines, done, last, a, place, False)
            done = opaque(done + LANES)
            if done == lines.width:
                break
        last, place = _forward_tile(lines, done, last, a, place, True)
        done = opaque(done + LANES)
    return place


@kernel
def _solve(lines: Lines, tiles: Pointer, first_uppers: Pointer, lanes: Pointer, wide: bool, sign: int) -> None:
    width, uppers_size = lines.width, _uppers_size(wide)
    place = _Place(lines.s_weights, at(tiles, 0 if sign > 0 else width * LANES - TILE), first_uppers)
    if lines.s_weights[_BALANCED] != 0:
        _, tile, uppers = _forward(lines, _matrix(lanes, wide, sign, True), place)
    else:
        _, tile, uppers = _forward(lines, _matrix(lanes, wide, sign, False), place)
    offsets = unrolled(_offset, LANES, _NO_OFFSETS, (lines,))
    along_v = _AlongV(
        offsets, splat_each(at(lanes, OF_VALUES)), splat_each(at(lanes, OF_BACK2)), splat_each(at(lanes, OF_BACK1))
    )
    solved, start = splat_tile(0.0), width - LANES if sign > 0 else 0
    values, target = at(lines.values, start), at(lines.target, start)
    while as_number(uppers) != as_number(first_uppers):
        tile, uppers = opaque(at(tile, -sign * TILE)), opaque(at(uppers, -uppers_size))
        solved = unrolled(_back, _PAIRS, solved, (wide, tile, uppers))
        _put_back(lines, along_v, solved if sign > 0 else solved[::-1], values, target)
        values, target = opaque(at(values, -sign * LANES)), opaque(at(target, -sign * LANES))


@routine
def solve_lines(lines: Lines, tiles: Pointer, uppers: Pointer, lanes: Pointer, wide: bool, rising: bool) -> None:
    """`rising` is whether the drift of all these lines is positive. Unless `wide`, it is taken to be."""
    if not wide:
        _solve(lines, tiles, uppers, lanes, False, 1)
    elif rising:
        _solve(lines, tiles, uppers, lanes, True, 1)
    else:
        _solve(lines, tiles, uppers, lanes, True, -1)
