"""A problem's values and its state prices side by side, at every mark, in bounded memory.

The values come from maturity and the state prices from today, so the values are kept on a tape. If that would be too
long, only a checkpoint is kept for each span of it, and the span is solved again when its turn comes.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.solver.backend import CORNER
from hhw.solver.driver import Job, Route, Solve
from hhw.solver.problem import Op, Problem
from hhw.solver.transposed import Moves, joined, on_tape, transposed_layers

TAPE_BYTES = 2**27  # unless the checkpoints would then take more than the tape


class Span(NamedTuple):
    """From the mark `first` on. The arrays are only lent."""

    first: int
    values: Array  # [mark, layer, r, v, s]
    weights: Array  # [move, layer, r, v, s]: in today's price, of an event's result or of a source during a step
    prices: Array  # [layer, r, v, s]: the state prices at the first mark


def states_kept(moves: int, nodes: int) -> tuple[int, int]:
    """The moves in a span, and the most states that are held at once."""
    length = min(moves, max(TAPE_BYTES // (16 * nodes) - 1, math.ceil(math.sqrt(moves / 2))))
    return length, 2 * (length + 1) + moves // length


def sweep(
    problem: Problem, moves: Moves, weigh: Callable[[Array], Array], visit: Callable[[Span], None], route: Route
) -> Job[None]:
    """Visit the spans from today's to maturity's. `weigh` gives the state prices today, from the values then."""
    length = states_kept(moves.last, problem.nodes)[0]
    bounds = [0, *range(moves.last, 0, -length)[::-1]]
    tape = np.empty((2 * (length + 1), len(problem.layers), *problem.layers[0].shape))
    values, weights, transposed = tape[: length + 1], tape[length + 1 : -1], transposed_layers(problem.layers)
    prices, prices_slot = tape[-1], [len(tape) - 1]

    untaped = problem.program[: moves.starts[bounds[-2]]]
    program = joined(untaped, on_tape(Op.STORE, [0]), moves.storing(*bounds[-2:]))
    stops = tuple(moves.starts[bounds[1:-2]].tolist())
    whole = Problem(problem.layers, program, stops, tape)
    [checkpoints] = yield Solve([whole], lambda _, state: state.copy(), route)
    prices[:] = weigh(checkpoints.pop())

    for first, last in list(pairwise(bounds))[::-1]:
        size = last - first
        if last < moves.last:
            start = on_tape(Op.LOAD if first else Op.STORE, [0])
            values[0] = checkpoints.pop() if first else 0.0
            yield _run(Problem(problem.layers, joined(start, moves.storing(first, last)), (), tape), route)
        forward = moves.reversed_storing(first, last, length + 1)
        program = joined(on_tape(Op.LOAD, prices_slot), forward, on_tape(Op.STORE, prices_slot))
        yield _run(Problem(transposed, program, (), tape), route)
        visit(Span(first, values[: size + 1], weights[:size], prices))


def _run(problem: Problem, route: Route) -> Solve:
    return Solve([problem], lambda _, state: None, route, lambda _: CORNER)
