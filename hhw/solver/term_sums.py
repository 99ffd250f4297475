"""⟨weights, term·values⟩ for each term of the operator, summed along all axes but the one that its table runs along."""

import numpy as np

from hhw._loops import Block, Loop, Table, Tables, Vector
from hhw._types import Array

#: Rows of the sums along v, after five for the neighbours at −2 to 2: Ds·Dv, Ds·Dr, Dv·Dr, and the stencil along s.
OF_SV, OF_SR, OF_VR, OF_S, V_SUMS = range(5, 10)
_R, _V, _S = range(3)


@Loop
def term_sums(
    values: Block, weights: Block, shares: Vector, along_s: Tables, drifts: Table, chords: Vector, dv: Table, dr: Table
) -> tuple[Array, Array]:
    """Sums along v [step, V_SUMS, v], and along r [step, neighbour, r].

    The `weights` [step, r, v, s] meet the `values` [step + 1, r, v, s] that lie a step's share of the way through it.
    The stencil along s is `along_s[0]` where `drifts` [step, r] are above 0, and `along_s[1]` elsewhere. Ds is `chords`
    times the difference of a node's neighbours. Each state must be contiguous.
    """
    steps, rates, variances, _ = weights.shape
    along_v, along_r = np.zeros((steps, V_SUMS, variances)), np.zeros((steps, 5, rates))
    for n in range(steps):
        mean = values[n] + shares[n] * (values[n + 1] - values[n])
        beside_r, beside_v, beside_s = (_neighbours(mean, axis) for axis in (_R, _V, _S))
        by_r, by_v = np.einsum("bk,bkji->kji", dr, beside_r), np.einsum("bj,bkji->kji", dv, beside_v)
        by_s = np.einsum("kbi,bkji->kji", along_s[np.where(drifts[n] > 0, 0, 1)], beside_s)
        sv, sr = (chords * (beside[3] - beside[1]) for beside in (_neighbours(by_v, _S), _neighbours(by_r, _S)))
        vr = np.einsum("bk,bkji->kji", dr, _neighbours(by_v, _R))
        along_v[n] = [np.einsum("kji,kji->j", weights[n], term) for term in (*beside_v, sv, sr, vr, by_s)]
        along_r[n] = np.einsum("kji,bkji->bk", weights[n], beside_r)
    return along_v, along_r


def _neighbours(values: Array, axis: int) -> Array:
    """[5, ...]: those at −2 to 2, and 0 where there is none."""
    padded = np.pad(values, [(2, 2) if other == axis else (0, 0) for other in range(values.ndim)])
    return np.array([padded.take(np.arange(values.shape[axis]) + band, axis) for band in range(5)])
