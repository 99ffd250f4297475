"""How the compiled kernels see one layer of a problem, and one thread's scratch memory."""

from itertools import accumulate
from typing import NamedTuple

from numba.extending import register_jitable

from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import CACHE_LINE, LANES, STRIP

DS_TILE = 3 * LANES  # the bands of Ds at LANES s nodes
S_WEIGHTS = 8  # of a node's row of the matrix along s; see `lines`
TILE = LANES * LANES  # LANES s nodes of as many lines
#: Rows of zeros around a member's nodes. A stencil along v may then read past a plane's edge, where its weights are 0.
MARGIN = 2
FACTORS, FACTORS_KEY = 5, 3  # rows of a shared matrix's factors, and the numbers that follow them; see `factorise`

#: Rows of `Scratch.v_weights`: five bands each of sv·Dv, A2 and vr·Dv, then sr. The rest are for the plane at hand:
#: five bands each of sr·Dr and A3, whose centres take in all other weights of the node itself; and the source's weight.
V_SLOPE, V_BANDS, V_CROSS, V_SR, R_SLOPE, R_BANDS, V_CARRIED, V_WEIGHTS = 0, 5, 10, 15, 16, 21, 26, 27
#: Rows of `Scratch.lanes`: a line's factors of Dss, the identity, the outflow and the right-hand side along s; of the
#: values that come off the solution; and L₋₂ and L₋₁ along v. Each has room for a vector that starts at any lane.
OF_DSS, OF_IDENTITY, OF_OUTFLOW, OF_GIVEN, OF_VALUES, OF_BACK2, OF_BACK1, _LANES_END = range(0, 16 * LANES, 2 * LANES)


class Scratch(NamedTuple):
    """One thread's working memory."""

    by_r: Pointer  # Dr of a plane, between margins
    tiles: Pointer  # [tile, line, lane]: LANES lines on their way through the s solve; a spare tile comes first
    uppers: Pointer  # [s, 2, line]: that solve's U₁ and U₂
    s_weights: Pointer  # [direction] of `s_weights_size`; each layer has its own
    lanes: Pointer
    v_weights: Pointer  # [tile, V_WEIGHTS, lane], scaled for the instruction at hand
    v_factors: Pointer
    earlier_v_factors: Pointer
    r_factors: Pointer
    strips: Pointer  # [2, r, STRIP]: the latest two rows of the backward pass along v; see `joint_sweep`


@register_jitable
def padded(size: int, unit: int = LANES) -> int:
    return -(-size // unit) * unit


@register_jitable
def s_weights_size(width: int) -> int:
    """A cache line that says what they were made from and what kind they are, then [s, S_WEIGHTS]."""
    return CACHE_LINE + width * S_WEIGHTS


def scratch_layout(rates: int, variances: int, width: int, layers: int) -> tuple[int, ...]:
    """Where each part of a `Scratch` starts, and where the last one ends."""
    sizes = Scratch(
        by_r=(variances + 2 * MARGIN) * width if rates > 1 else 0,
        tiles=TILE + LANES * width,
        uppers=2 * LANES * width,
        s_weights=layers * 2 * s_weights_size(width),
        lanes=_LANES_END,
        v_weights=V_WEIGHTS * padded(variances + 1),  # a lone line is taken with the next
        v_factors=FACTORS * variances + FACTORS_KEY,
        earlier_v_factors=FACTORS * variances + FACTORS_KEY,
        r_factors=FACTORS * rates + FACTORS_KEY,
        strips=2 * rates * STRIP,
    )
    return tuple(accumulate((padded(size, CACHE_LINE) for size in sizes), initial=0))


@kernel
def carve(memory: Pointer, starts: Pointer) -> Scratch:
    return Scratch(
        *(at(memory, starts[0]), at(memory, starts[1] + TILE), at(memory, starts[2]), at(memory, starts[3])),
        *(at(memory, starts[4]), at(memory, starts[5]), at(memory, starts[6]), at(memory, starts[7])),
        *(at(memory, starts[8]), at(memory, starts[9])),
    )


class Member(NamedTuple):
    """Sizes, and pointers to the state and to the current step's tables. Rows are padded to `width`."""

    layer: int
    rates: int
    variances: int
    spots: int
    width: int
    members_apart: int  # from this layer's nodes to the next one's
    s_tables_apart: int  # and likewise for `s_free`
    wide: bool  # the solve along s has a fourth band or an outflow
    splits: bool  # it has a multiplier
    chords: bool  # Ds has no weight at the node itself, and opposite ones on either side
    plain_from: int  # in the vectors of a row from here up to `plain_to`, no s node is held or has an inflow
    plain_to: int
    dt: float
    state: Pointer
    change: Pointer
    correction: Pointer
    multiplier: Pointer
    s_free: Pointer
    s_inflow: Pointer
    s_slope: Pointer  # Ds, as [tile, band, lane], after a tile of zeros
    s_stencils: Pointer  # this table and those below aren't padded
    s_outflow: Pointer
    v_free: Pointer
    v_slope: Pointer
    v_bands: Pointer
    v_profiles: Pointer
    r_slope: Pointer
    r_bands: Pointer
    r_profiles: Pointer


class Weights(NamedTuple):
    """An instruction's weights; all but `own` include the step size."""

    theta: float
    mixed: float
    axes: float
    own: float
