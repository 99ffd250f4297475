"""How the compiled kernels see one member of a batch, and one thread's scratch memory."""

from typing import NamedTuple

from cpu_fallback.simd import Pointer

RING = 5  # rows of r derivatives kept while a plane is worked through
SCRATCH_ROWS = RING + 8 + 24  # the ring, a partial tile, the transposed tile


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
