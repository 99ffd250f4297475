"""The transpose of a problem: its instructions in reverse, each one transposed.

Where a problem carries values back from maturity, its transpose carries their weights in today's price forward. Those
are the state prices. The two give the same price to rounding, so the transpose is stable wherever the problem is.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hhw._types import Array
from hhw.solver.problem import DDOWN, DRIFT, DS, DSS, DUP, INSTRUCTION, Layer, Op

_TRANSPOSES = np.arange(len(Op))
_TRANSPOSES[[Op.PREDICT, Op.CORRECT, Op.FINISH]] = Op.PREDICT_T, Op.CORRECT_T, Op.FINISH_T
_TRANSPOSES[[Op.REMAP, Op.CLAMP, Op.SPLIT, Op.PRESPLIT]] = Op.SCATTER, Op.GATE, Op.PIN, Op.PREPIN
_AS_BYTES = np.dtype((np.void, INSTRUCTION.itemsize))
_STARTS_A_MOVE = np.isin(np.arange(len(Op)), [Op.PREDICT, Op.REMAP, Op.CLAMP])


def transposed_layers(layers: Sequence[Layer]) -> list[Layer]:
    """For the transposed operations. The layers share their tables along v and r."""
    first = layers[0]
    r_profiles = first.r_profiles.copy()
    r_profiles[:, DRIFT] *= -1  # which swaps the upwind side
    shared = {name: _flipped(getattr(first, name)) for name in ("v_slope", "v_bands", "r_slope", "r_bands")}
    shared["r_profiles"] = r_profiles
    along_s: dict[int, Array] = {}
    for layer in layers:
        if id(layer.s_stencils) not in along_s:
            along_s[id(layer.s_stencils)] = _along_s(layer)
    return [layer._replace(**shared, s_stencils=along_s[id(layer.s_stencils)]) for layer in layers]


def _along_s(layer: Layer) -> Array:
    """What reaches a held node stays there no longer than until the next event sets it, so it is dropped."""
    stencils = _flipped(layer.s_stencils[:, [DSS, DDOWN, DUP, DS]]) * layer.s_free[:, None, None]
    stencils[:, [DUP, DDOWN]] *= -1
    return stencils


def _flipped(stencils: Array) -> Array:
    """The transposes of stencils [..., 5, node]."""
    result = np.zeros_like(stencils)
    result[..., 2, :] = stencils[..., 2, :]
    for reach in (1, 2):
        result[..., 2 + reach, :-reach] = stencils[..., 2 - reach, reach:]
        result[..., 2 - reach, reach:] = stencils[..., 2 + reach, :-reach]
    return result


class Moves(NamedTuple):
    """A program as its steps and its events. Mark n is the moment before move n, and the last mark is the end."""

    program: Array
    starts: Array  # the instruction at each mark

    @classmethod
    def of(cls, program: Array) -> Self:
        return cls(program, np.append(np.flatnonzero(_STARTS_A_MOVE[program["op"]]), len(program)))

    @property
    def last(self) -> int:
        """The last mark, and the number of moves."""
        return len(self.starts) - 1

    @property
    def heads(self) -> Array:
        """The first instruction of each move."""
        return self.program[self.starts[:-1]]

    def storing(self, first: int, last: int) -> Array:
        """The program from one mark to another, storing the state at each mark after the first in slots 1, 2, …"""
        starts = self.starts[first : last + 1]
        slots = np.arange(1, len(starts))
        return _inserted(self.program[starts[0] : starts[-1]], starts[1:] - starts[0], on_tape(Op.STORE, slots))

    def reversed(self, first: int, last: int) -> Array:
        """The transposed program from the `last` mark back to the `first`. It can't have a RETIME.

        It looks for the values at the marks in slots 0, 1, …
        """
        starts = self.starts[first : last + 1]
        program = self.program[starts[0] : starts[-1]][::-1].copy()
        moves = np.repeat(np.arange(last - first), np.diff(starts))[::-1]
        program["slot"] = moves + (program["op"] != Op.CLAMP)  # a split shows in its result, and a clamp in its input
        program["op"] = _TRANSPOSES[program["op"]]
        return program

    def reversed_storing(self, first: int, last: int, slot: int) -> Array:
        """The same, with each move's weights stored, in `slot` for the first and in those that follow for the others.

        An event's are those of its result, in U. A step's are those of its source, which PREDICT_T leaves in CHANGE.
        """
        starts, moves = self.starts[first : last + 1], np.arange(last - first)[::-1]
        is_step = self.program["op"][starts[moves]] == Op.PREDICT
        stores = on_tape(Op.STORE, slot + moves)
        stores["op"][is_step] = Op.STORE_CHANGE
        return _inserted(self.reversed(first, last), starts[-1] - starts[moves + ~is_step], stores)


def _inserted(program: Array, places: Array, instructions: Array) -> Array:
    """As `np.insert` at places that never fall. NumPy copies records field by field, so they go as plain bytes."""
    is_new = np.zeros(len(program) + len(places), bool)
    is_new[places + np.arange(len(places))] = True
    merged = np.empty(len(is_new), _AS_BYTES)
    merged[is_new], merged[~is_new] = instructions.view(_AS_BYTES), program.view(_AS_BYTES)
    return merged.view(INSTRUCTION)


def joined(*programs: Array) -> Array:
    """One after another."""
    return np.concatenate([program.view(_AS_BYTES) for program in programs]).view(INSTRUCTION)


def on_tape(op: Op, slots: Sequence[int] | Array) -> Array:
    instructions = np.zeros(len(slots), INSTRUCTION)
    instructions["op"], instructions["slot"] = op, slots
    return instructions
