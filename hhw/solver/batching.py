"""What the CPU's back ends share: problems go in batches, in spells short enough to keep a deadline."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import zip_longest
from typing import Protocol

from hhw._types import Array
from hhw.solver.backend import Look, Window, looks_of
from hhw.solver.control import Control
from hhw.solver.problem import Problem

_UNBOUNDED = nullcontext()
_LONGER_IF_UNHURRIED = 5  # times a spell. Threads then share a batch more evenly, and Python stays in the cache.


class Session(Protocol):
    """A batch that is laid out in memory."""

    def run(self, stops: Sequence[int]) -> None:
        """Carry each problem's program on, up to its stop. A problem that is past that stays as it is."""

    def state(self, problem: int) -> Array:
        """A view, as [layer, r, v, s], once it has been run."""


@dataclass(slots=True)
class _Batch:
    positions: list[int]  # of its problems, the longest first
    nodes: int
    work: int  # nodes times steps
    bytes: int  # 0 if the memory isn't bounded


class BatchingBackend(ABC):
    name: str
    bytes_per_node: int  # the most that a session and one copy of its state take
    work_per_spell: int  # nodes times steps: a few hundredths of a second
    batch_nodes: int  # the most in a batch of more than one problem
    threads = 1  # among which it can deal a batch's problems out

    @abstractmethod
    def load(self, problems: Sequence[Problem]) -> Session:
        """Allocate everything that the steps need. The problems may differ in shape and program."""

    def solve(
        self, problems: Sequence[Problem], windows: Sequence[Window | None], control: Control
    ) -> Generator[Look, None, None]:
        spell_work = self.work_per_spell * (_LONGER_IF_UNHURRIED if control.unhurried else 1)
        for batch in self._batches(problems, spell_work, control.memory.total):
            some = [problems[position] for position in batch.positions]
            ends = looks = list(map(looks_of, some))
            if batch.work > spell_work:
                steps = spell_work // batch.nodes or 1
                ends = [sorted({*one.step_starts[steps::steps].tolist(), *looks_of(one)}) for one in some]
            control.check()
            with control.memory.reserve(batch.bytes, control) if batch.bytes else _UNBOUNDED:
                session = self.load(some)
                for spell, stops in enumerate(zip_longest(*ends, fillvalue=-1)):
                    if spell:
                        control.check()
                    session.run(stops)
                    for n, position in enumerate(batch.positions):
                        if stops[n] in looks[n]:
                            yield position, session.state(n).copy() if windows[position] is None else session.state(n)
                del session  # before the next batch is laid out

    def _batches(self, problems: Sequence[Problem], spell_work: int, memory: float) -> list[_Batch]:
        """Each is a spell's work, or else a problem of about the same length for each thread. The shortest is first."""
        sizes = [problem.nodes for problem in problems]
        works = [nodes * len(problem.layers[0].dt) for nodes, problem in zip(sizes, problems, strict=True)]
        batches: list[_Batch] = []
        for position in sorted(range(len(problems)), key=works.__getitem__, reverse=True):
            problem, nodes, work, size = problems[position], sizes[position], works[position], 0
            if memory < math.inf:
                size = nodes * self.bytes_per_node + 3 * problem.table_bytes + problem.tape_bytes
            if batches:
                last = batches[-1]
                has_a_thread = len(last.positions) < self.threads and 2 * work >= works[last.positions[0]]
                fits = last.nodes + nodes <= self.batch_nodes and last.bytes + size <= memory
                if fits and (has_a_thread or last.work + work <= spell_work):
                    last.positions.append(position)
                    last.nodes, last.work, last.bytes = last.nodes + nodes, last.work + work, last.bytes + size
                    continue
            batches.append(_Batch([position], nodes, work, size))
        return batches[::-1]
