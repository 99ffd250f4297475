"""What a back end is given: small tables and a list of instructions, with no finance in them.

The state of one layer is an array [r, v, s]. It evolves by u' = (A0 + A1 + A2 + A3)·u + inflow[i], where

    A0 = sv[j]·Ds·Dv + sr[j]·Ds·Dr + vr[j]·Dv·Dr                             the mixed terms
    A1 = diffusion[j]·Dss + drift[k]·(Dup or Ddown) + decay[k] − outflow[i]   along s; Dup where drift[k] > 0
    A2 = v_bands + decay[k]                                                  along v
    A3 = r_bands                                                             along r

A stencil is an array [5, nodes]: the weights of a node's neighbours at −2 to 2, zero where there is none. The tables
along s have rows, of which each instruction names one, so they may change from step to step.

The transposed operations take tables that are transposed already. In them, sv and vr multiply before Dv, not after it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hhw._types import Array

DSS, DUP, DDOWN, DS = range(4)  # rows of `s_stencils`
DIFFUSION, SV, SR, VR = range(4)  # rows of `v_profiles`
DRIFT, DECAY = range(2)  # rows of `r_profiles`
OUTFLOW, INFLOW = range(2)  # rows of `s_flows`
EVENT_TAPS = 4
TAP_LAYER, TAP_SHIFT = range(2)  # rows of `event_taps`
AT_OBSTACLE = 1e-11  # of its height: what rounding leaves between it and a value that it holds up
_BYTES = attrgetter("nbytes")


class Op(IntEnum):
    """The operations. They work on the state U, two work arrays CHANGE and CORRECTION, and a multiplier λ.

    With E(X) = free·(dt·(mixed·A0 + axes·(A1 + A2 + A3))·X + own·X) and Sj = (I − theta·dt·Aj)⁻¹. Where `carries`
    is 0, the array that it multiplies is not read. A problem has one λ, which all its layers share. REMAP and SCATTER
    overwrite CHANGE, and read every layer as it was before.
    """

    PREDICT = 0  #: CHANGE = S2·S1·(E(U) + free·dt·(λ + inflow))
    CORRECT = 1  #: CORRECTION = S2·S1·(E(CHANGE) + carries·free·CORRECTION)
    RETIME = 2  #: target = carries·target + free·axes·dt·(A3 at the step's end − A3 at its start)·U
    SWEEP = 3  #: target = S3·target
    FINISH = 4  #: U += S3·target + own·CHANGE
    REMAP = 5  #: U[i] = scale[k]·offset[i] + Σₘ weights[m, i]·(U of layer[m])[first[i] + shift[m]];  λ = 0
    CLAMP = 6  #: U += weights[0]·max(weights[1]·(scale[k]·offset − U), 0): a floor, or with both negative a ceiling
    #: Ikonen-Toivanen splitting. In layer 0, U = max(U − dt·λ, offset) and λ += (U's gain)/dt. The other layers gain
    #: the same. Held nodes gain nothing.
    SPLIT = 7
    PRESPLIT = 8  #: as SPLIT, on U + CHANGE; then U += CHANGE, CHANGE += gain and CORRECTION = gain
    STORE = 9  #: tape[slot] = U
    LOAD = 10  #: U = tape[slot];  λ = 0
    STORE_CHANGE = 11  #: tape[slot] = CHANGE
    # The transposes of the operations above. SWEEP is its own. GATE, PIN and PREPIN look at the values in tape[slot].
    PREDICT_T = 12  #: CHANGE = S1·free·S2·CHANGE;  then U += E(CHANGE) with no mask, and λ += dt·CHANGE of every layer
    CORRECT_T = 13  #: CORRECTION = S1·free·S2·CORRECTION;  then CHANGE += E(CORRECTION) with no mask
    FINISH_T = 14  #: CHANGE = own·U;  then target = S3·U
    SCATTER = 15  #: of REMAP: from 0, (U of layer[m])[first[i] + shift[m]] += weights[m, i]·U[i];  λ = 0
    GATE = 16  #: of CLAMP: U *= 1 − weights[0]·weights[1]·`share_above_zero`(weights[1]·(scale[k]·offset − tape[slot]))
    #: Of SPLIT. Let G be the sum of the layers' free U. A node is held if layer 0 of the tape is at an `offset` above
    #: 0, to within AT_OBSTACLE of it. There, layer 0 of U loses free·(G + λ/dt). Elsewhere, λ = −dt·G.
    PIN = 17
    PREPIN = 18  #: of PRESPLIT: as PIN, with G from CHANGE + CORRECTION; then CHANGE += U


CHANGE, CORRECTION = range(2)  # values of `target`

INSTRUCTION = np.dtype(
    [(name, np.int64) for name in ("op", "target", "carries", "step", "s_row", "r_row", "event", "slot")]
    + [(name, np.float64) for name in ("theta", "mixed", "axes", "own")]
)


def share_above_zero(values: Array) -> Array:
    """Of each node's cell along the last axis, with the values linear between nodes.

    By the nodes alone, the edge of a choice would move in jumps, and its sensitivities would be of first order.
    """
    above = values > 0
    crosses, shares = above[..., 1:] != above[..., :-1], above.astype(float)
    place = np.divide(values[..., :-1], -np.diff(values), out=np.full(crosses.shape, 0.5), where=crosses)
    gained = np.where(above[..., 1:], 0.5 - place, place - 0.5)  # by the node whose cell holds the crossing
    shares[..., :-1] += gained * (place < 0.5)
    shares[..., 1:] += gained * (place > 0.5)
    return shares


class Layer(NamedTuple):
    """The tables of one unknown function. In a batch, each gains a leading axis."""

    initial: Array  # [s]: the state at the start, the same for all r and all v but the last
    initial_top: Array  # [s]: the same at the last v
    dt: Array  # [step]
    s_stencils: Array  # [row, 4, 5, s]; only DUP may reach +2, and only DDOWN −2; all are 0 at a held node
    s_free: Array  # [row, s]: 0 where the value is held, as on a Dirichlet boundary, else 1
    s_flows: Array  # [row, 2, s]; 0 at a held node
    v_free: Array  # [v]
    v_slope: Array  # [5, v]: Dv
    v_bands: Array  # [step or 1, 5, v]
    v_profiles: Array  # [step or 1, 4, v]
    r_slope: Array  # [5, r]: Dr
    r_bands: Array  # [row, 5, r]
    r_profiles: Array  # [step, 2, r]
    event_first: Array  # [event, s], integers
    event_taps: Array  # [event, 2, 4], integers
    event_weights: Array  # [event, 4, s]
    event_offset: Array  # [event, s]
    event_scale: Array  # [event, r]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.r_slope.shape[-1], self.v_slope.shape[-1], self.initial.shape[-1]


@lru_cache(maxsize=64)
def no_events(spots: int, rates: int) -> dict[str, Array]:
    """A layer's tables of events, if its program has none. They have an entry, so that no array is empty."""
    return {
        "event_first": np.arange(spots)[None],
        "event_taps": np.zeros((1, 2, EVENT_TAPS), np.int64),
        "event_weights": np.zeros((1, EVENT_TAPS, spots)),
        "event_offset": np.zeros((1, spots)),
        "event_scale": np.ones((1, rates)),
    }


@dataclass(slots=True)
class Problem:
    """Layers, which REMAP and SPLIT couple, and the program that advances them.

    The state is read after the last instruction, and before each instruction in `stops`. By the time of the last
    look, the `tape`, a contiguous array [slot, layer, r, v, s], holds what was stored in it.
    """

    layers: Sequence[Layer]
    program: Array
    stops: tuple[int, ...] = ()
    tape: Array | None = None

    @property
    def nodes(self) -> int:
        rates, variances, spots = self.layers[0].shape
        return len(self.layers) * rates * variances * spots

    @property
    def step_starts(self) -> Array:
        """The first instruction of each step's stages."""
        ops = self.program["op"]
        return np.flatnonzero((ops == Op.PREDICT.value) | (ops == Op.FINISH_T.value))

    @property
    def table_bytes(self) -> int:
        return len(self.layers) * sum(map(_BYTES, self.layers[0]))

    @property
    def tape_bytes(self) -> int:
        return 0 if self.tape is None else self.tape.nbytes


@dataclass(frozen=True)
class Batch:
    """Problems of one shape, stacked. Member m is layer m % layers of problem m // layers."""

    tables: Layer
    layers: int
    program: Array
    tape: Array | None = None  # only of a problem that is alone

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Batch":
        members = [layer for problem in problems for layer in problem.layers]
        stacked = map(np.array, zip(*members, strict=True)) if members[1:] else [table[None] for table in members[0]]
        first = problems[0]
        return cls(Layer._make(stacked), len(first.layers), first.program, first.tape)

    @property
    def members(self) -> int:
        return len(self.tables.initial)

    @property
    def wide(self) -> bool:
        """Whether the drift along s is differenced upwind. If not, A1 has three bands, and Dup is Ddown."""
        stencils = self.tables.s_stencils
        return stencils[:, :, DUP].tobytes() != stencils[:, :, DDOWN].tobytes()
