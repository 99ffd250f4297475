"""What solves cost on this machine's CPU, and which of them an accelerator should take."""

import math
import time
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from hhw.solver import sample
from hhw.solver.backend import CORNER, Backend, Estimate
from hhw.solver.problem import Problem

_TIMED_SHAPES = (1, 22, 40), (7, 19, 49), (17, 49, 129)  # a European, and a book's middling and largest problems
_REPEATS = 3
#: An accelerator gets work only if it would still finish first when this much slower than estimated.
CAUTION = 1.5


def work(problem: Problem) -> int:
    """Nodes times steps."""
    return problem.nodes * len(problem.layers[0].dt)


@dataclass(frozen=True)
class CpuCosts:
    """Seconds for a node and step, in problems of a few sizes. Large ones gain from threads and lose the cache."""

    nodes: Sequence[int]  # ascending
    rates: Sequence[float]

    @classmethod
    def measure(cls, backend: Backend, clock: Callable[[], float] = time.perf_counter) -> Self:
        problems, rates = [sample.typical(shape) for shape in _TIMED_SHAPES], []
        for problem in problems:
            least = math.inf
            for _ in range(_REPEATS):
                start = clock()
                sample.looks(backend, [problem], [CORNER])
                least = min(least, clock() - start)
            rates.append(least / work(problem))
        return cls([problem.nodes for problem in problems], rates)

    def seconds(self, problem: Problem) -> float:
        """At the better of the two rates measured on either side of its size."""
        above = bisect(self.nodes, problem.nodes)
        return work(problem) * min(self.rates[max(above - 1, 0) : above + 1])


def worth_sending(on_cpu: Sequence[float], estimates: Sequence[Estimate], delay: float, cpu_delay: float) -> list[int]:
    """Which solves to send to an accelerator, so that the last of all finishes first; the CPU does the others.

    `on_cpu` are their seconds on the CPU, and each delay is what that side must do before it gets to them. A full
    device gains most on the longest solves, while one with slow threads is of use only for short ones. So every cut of
    the list by length is tried, from both ends.
    """
    ranking, total = sorted(range(len(on_cpu)), key=on_cpu.__getitem__), sum(on_cpu)
    earliest, chosen, count = cpu_delay + total, ranking, 0
    for order in (ranking[::-1], ranking):
        left, host, longest, share = total, 0.0, 0.0, 0.0
        for sent, n in enumerate(order, 1):
            left, host = left - on_cpu[n], host + estimates[n].host
            longest, share = max(longest, estimates[n].longest), share + estimates[n].share
            finish = CAUTION * host + max(cpu_delay + left, CAUTION * (delay + max(longest, share)))
            if finish < earliest:
                earliest, chosen, count = finish, order, sent
    return chosen[:count]
