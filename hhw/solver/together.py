"""Several jobs as one, so that their problems reach a back end in one round."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeVar

from hhw._types import Array
from hhw.solver.backend import WHOLE, Window
from hhw.solver.driver import GIVE_WAY, Job, Solve

T = TypeVar("T")


def together(jobs: Sequence[Job[T]]) -> Job[list[T]]:
    """Their results, in order. They share one route, and an error in any ends all."""
    results: list[Any] = [None] * len(jobs)
    replies: dict[int, Any] = dict.fromkeys(range(len(jobs)))
    while True:
        solves = {}
        for n, reply in replies.items():
            try:
                solves[n] = _next_solve(jobs[n], reply)
            except StopIteration as stop:
                results[n] = stop.value
        if not solves:
            return results
        starts = list(accumulate((len(solve.problems) for solve in solves.values()), initial=0))
        readings = yield _joined(list(solves.values()), starts)
        replies = {n: readings[start:stop] for n, (start, stop) in zip(solves, pairwise(starts), strict=True)}


def _next_solve(job: Job[T], reply: Any) -> Solve:
    while (solve := job.send(reply)) is GIVE_WAY:
        reply = None
    return solve


def _joined(solves: Sequence[Solve], starts: Sequence[int]) -> Solve:
    def read(position: int, state: Array) -> Any:
        n = bisect_right(starts, position) - 1
        return solves[n].read(position - starts[n], state)

    def window(position: int) -> Window:
        n = bisect_right(starts, position) - 1
        own = solves[n].window
        return WHOLE if own is None else own(position - starts[n])

    return Solve([problem for solve in solves for problem in solve.problems], read, solves[0].route, window)
