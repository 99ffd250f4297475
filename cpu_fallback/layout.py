"""How the compiled kernels see one member of a batch, and one thread's scratch memory."""

from typing import NamedTuple

from cpu_fallback.simd import LANES, Pointer

S_TABLE = 21  # vectors for every eight s nodes: 4 stencils of 5 bands, then `s_free`
S_FREE = 20
GUARD = LANES  # zeros on either side of a member's state, for stencils to reach into
RING = 5  # rows of r derivatives kept while a plane is worked through
ROW_WEIGHTS = 16  # scaled weights of one v row
LINE_WEIGHTS = 8  # of Dss, Dup, Ddown and the identity along s; L₋₂, L₋₁ and 1/pivot along v; and `v_free`


def scratch_size(rates: int, variances: int, width: int) -> int:
    """Room for `stage`'s rows (the ring, zeros, eight sums, a partial tile, the s solve's factors) and its tables."""
    return (RING + 1 + 5 * LANES) * width + (2 + LINE_WEIGHTS + 2) * LANES + (ROW_WEIGHTS + 10) * variances + 5 * rates


class Member(NamedTuple):
    """Sizes, and pointers to the state and to the current step's tables. Rows are padded to `width`."""

    rates: int
    variances: int
    width: int
    wide: bool
    splits: bool
    dt: float
    state: Pointer
    change: Pointer
    rhs: Pointer
    multiplier: Pointer
    s_table: Pointer  # [tile, S_TABLE, lane]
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
