"""What the CPU's back ends share: like problems go as a batch, in spells short enough to keep a deadline."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Iterator, Sequence
from contextlib import nullcontext
from typing import Protocol

from hhw._types import Array
from hhw.solver.backend import Look, Window, looks_of
from hhw.solver.control import Control
from hhw.solver.problem import Problem

_UNBOUNDED = nullcontext()


class Session(Protocol):
    """A batch that is laid out in memory."""

    @property
    def state(self) -> Array:
        """A view, as [member, r, v, s]."""

    def run(self, start: int, stop: int) -> None:
        """Carry out the instructions from `start` up to `stop`."""


class BatchingBackend(ABC):
    name: str
    bytes_per_node: int  # the most that a session and one copy of its state take
    work_per_spell: int  # nodes times steps: a few hundredths of a second
    batch_nodes: int  # the most in a batch of more than one problem

    @abstractmethod
    def load(self, problems: Sequence[Problem]) -> Session:
        """Allocate everything that the steps need, for problems with one `batch_key`."""

    def solve(
        self, problems: Sequence[Problem], windows: Sequence[Window | None], control: Control
    ) -> Generator[Look, None, None]:
        for positions, nodes, size in self._batches(problems, control.memory.total):
            first = problems[positions[0]]
            layers, looks, start = len(first.layers), looks_of(first), 0
            control.check()
            with control.memory.reserve(size, control) if size else _UNBOUNDED:
                session = self.load([problems[position] for position in positions])
                for stop in self._ends_of_spells(first, nodes, looks):
                    if start:
                        control.check()
                    session.run(start, stop)
                    start = stop
                    for n, position in enumerate(positions if stop in looks else ()):
                        lent = session.state[n * layers : (n + 1) * layers]
                        yield position, lent.copy() if windows[position] is None else lent
                del session, lent  # before the next batch is laid out

    def _batches(self, problems: Sequence[Problem], memory: float) -> Iterator[tuple[list[int], int, int]]:
        """The positions of each one's problems, with their nodes and, if the memory is bounded, their bytes."""
        alike: dict[Hashable, list[int]] = {}
        for position, problem in enumerate(problems):
            alike.setdefault(problem.batch_key(), []).append(position)
        for positions in alike.values():
            first = problems[positions[0]]
            nodes, size = first.nodes, 0
            most = self.batch_nodes // nodes
            if memory < math.inf:
                size = nodes * self.bytes_per_node + 3 * first.table_bytes + first.tape_bytes
                most = min(most, int(memory // size))
            most = max(most, 1)
            for start in range(0, len(positions), most):
                some = positions[start : start + most]
                yield some, nodes * len(some), size * len(some)

    def _ends_of_spells(self, problem: Problem, nodes: int, looks: list[int]) -> list[int]:
        steps = self.work_per_spell // nodes or 1
        if steps >= len(problem.layers[0].dt):
            return looks
        return sorted({*problem.step_starts[steps::steps].tolist(), *looks})
