"""Runs jobs side by side, so that their solves reach a back end together, and the host works while a GPU does."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from typing import Any, Final, TypeVar

import numpy as np

from hhw.errors import CancelledError, HHWError, NumericalError
from hhw.solver.control import Control
from hhw.solver.dispatch import Dispatcher, Route, Solve

__all__ = ["GIVE_WAY", "Job", "Route", "Solve", "run", "run_all"]

T = TypeVar("T")
Job = Generator[Solve | None, list[list[Any]], T]

# A job yields this between stages, and goes on once the jobs beside it have had a turn. A stage that runs for many
# jobs in a row finds its code in the processor's caches.
GIVE_WAY: Final = None

_WAVE = 32  # solves handed over at once: enough to be worth a launch, and few enough for a GPU to start early


def run(job: Job[T], control: Control) -> T:
    [(_, result)] = run_all([job], control)
    if isinstance(result, HHWError):
        raise result
    return result


def run_all(jobs: Sequence[Job[T]], control: Control) -> Iterator[tuple[int, T | HHWError]]:
    """Each job's position with its result or error, as it finishes."""
    replies: list[tuple[int, Any]] = [(n, None) for n in range(len(jobs))]
    dispatcher = Dispatcher(control, replies)
    try:
        while replies or dispatcher.busy:
            if not replies:
                dispatcher.work()
            dispatcher.collect()
            solves, ended = _resume(jobs, replies[:_WAVE])
            del replies[:_WAVE]
            yield from ended
            if solves:
                dispatcher.place(solves, len(replies))
    finally:
        dispatcher.close()


def _resume(
    jobs: Sequence[Job[T]], replies: Sequence[tuple[int, Any]]
) -> tuple[list[tuple[int, Solve]], list[tuple[int, T | HHWError]]]:
    """The jobs that go on, each with its next solve; and those that have ended."""
    solves, turns = [], deque(replies)
    ended: list[tuple[int, T | HHWError]] = []
    with np.errstate(all="ignore"):  # results are checked for being finite
        while turns:
            n, reply = turns.popleft()
            try:
                solve = jobs[n].throw(reply) if isinstance(reply, HHWError) else jobs[n].send(reply)
            except StopIteration as stop:
                ended.append((n, stop.value))
            except CancelledError:
                raise
            except HHWError as error:
                ended.append((n, error))
            except (ArithmeticError, ValueError) as error:
                ended.append((n, _too_extreme(error)))
            else:
                if solve is GIVE_WAY:
                    turns.append((n, None))
                else:
                    solves.append((n, solve))
    return solves, ended


def _too_extreme(cause: Exception) -> NumericalError:
    error = NumericalError(f"the inputs are too extreme to compute with ({cause}): check their units")
    error.__cause__ = cause
    return error
