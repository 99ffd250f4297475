"""Deals the slices of a book to the server's own pool or to a cluster, and collects the priced trades."""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from functools import partial

from hhw.errors import HHWError
from hhw.pricing import book
from hhw.solver.control import Control
from service import jobs
from service.cluster import Cluster, ClusterError
from service.jobs import Priced
from service.pool.calls import Call
from service.pool.pool import Pool
from service.settings import Settings

_CHECK_SECONDS = 0.05  # between looks at the deadline, at whether the book is still wanted, and for finished trades
_CALLS_PER_CORE = 2  # one that runs, and one that is ready to
_CALL_SECONDS = 0.04  # that quick slices are bundled up to, since a call costs the server about a millisecond
_MOST_BUNDLED = 8  # slices, since the next may be far slower than the last

#: Work in small pieces. Each turn of a loop over it does one, and a later loop goes on from there.
Chores = Iterable[None]


class Dealer:
    """For one book. Every trade comes back once, with an answer or an error. It adds to the book's `warnings`."""

    def __init__(
        self, pool: Pool, cluster: Cluster | None, settings: Settings, control: Control, warnings: list[str]
    ) -> None:
        self._pool, self._cluster, self._settings = pool, cluster, settings
        self._control, self._warnings = control, warnings
        self._out = 0  # calls, and slices on the cluster
        self._bundled = 1
        self._priced: deque[Priced] = deque()
        self._ended: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()  # what is left to do for each

    def deal(self, slices: Iterable[book.Slice], chores: Chores = ()) -> Iterator[Priced]:
        """Trades as they finish. In place of waiting for them, it does the `chores`, and may leave some undone."""
        undealt = deque(slices)
        while not self._control.cancelled.is_set():
            width = max(_CALLS_PER_CORE * self._settings.threads, self._cluster.width if self._cluster else 0)
            try:
                self._control.check()
            except HHWError as error:  # what hasn't started fails now, not behind other books' slices
                self._priced.append([(position, error) for groups in undealt for position in jobs.positions(groups)])
                undealt.clear()
            while undealt and self._out < width:
                if self._cluster is not None:
                    self._start_away(self._cluster, undealt.popleft())
                else:
                    self._start_here([undealt.popleft() for _ in range(self._bundle_size(len(undealt)))])
            if priced := [pair for _ in range(len(self._priced)) for pair in self._priced.popleft()]:
                yield priced
            elif not self._out:
                return
            if self._out:
                self._wait_for_a_slice(chores)
        self._control.check()

    def _bundle_size(self, undealt: int) -> int:
        """It leaves about as much again for each worker, so that they finish together."""
        return max(1, min(self._bundled, math.ceil(undealt / (self._settings.threads + 1))))

    def _wait_for_a_slice(self, chores: Chores) -> None:
        until = time.monotonic() + _CHECK_SECONDS
        for _ in chores:
            if not self._ended.empty() or time.monotonic() > until:
                break
        try:
            conclude = self._ended.get(timeout=max(until - time.monotonic(), 0.0))
        except queue.Empty:
            return
        self._out -= 1
        conclude()

    def _start_away(self, cluster: Cluster, groups: book.Slice) -> None:
        self._out += 1
        future = cluster.submit(groups, self._control)
        future.add_done_callback(lambda _: self._ended.put(partial(self._collect, future, groups)))

    def _start_here(self, slices: list[book.Slice]) -> None:
        waiting = {position for groups in slices for position in jobs.positions(groups)}

        def end(outcome: jobs.Report | Exception) -> None:
            self._ended.put(partial(self._conclude, waiting, outcome))

        self._out += 1
        job = partial(jobs.price_slices, slices, self._settings.deadline)
        self._pool.send(Call("slice", job, self._control, end, partial(self._take, waiting), len(slices)))

    def _take(self, waiting: set[int], priced: Priced) -> None:
        """Slices that lost their process are priced again whole, so some of their trades may come twice."""
        self._priced.append([pair for pair in priced if pair[0] in waiting])
        waiting.difference_update(position for position, _ in priced)

    def _conclude(self, waiting: set[int], outcome: jobs.Report | Exception) -> None:
        if isinstance(outcome, jobs.Report):
            self._take(waiting, outcome.priced)
            self._bundled = int(_CALL_SECONDS / max(outcome.seconds_a_slice, _CALL_SECONDS / _MOST_BUNDLED))
        else:  # the book must hear of every trade, whatever went wrong
            unexpected = HHWError("pricing failed unexpectedly; see the server's log")
            error = outcome if isinstance(outcome, HHWError) else unexpected
            self._priced.append([(position, error) for position in waiting])

    def _collect(self, future: Future[Priced], groups: book.Slice) -> None:
        try:
            self._priced.append(future.result())
        except ClusterError as error:
            outcome = "priced in the server itself" if self._control.remaining > 0 else "not priced by the deadline"
            if (warning := f"Some trades were {outcome}: {error}.") not in self._warnings:
                self._warnings.append(warning)
            self._start_here([groups])
