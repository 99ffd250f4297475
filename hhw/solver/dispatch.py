"""Sends each solve to the back end that should do it, and collects what is read from its states."""

import queue
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hhw._types import Array
from hhw.errors import BackendUnavailableError, HHWError
from hhw.solver import costs, registry
from hhw.solver.backend import WHOLE, Accelerator, Backend, DeviceError, DeviceLostError, Look, Ticket, Window, looks_of
from hhw.solver.control import Control
from hhw.solver.problem import Problem

_CHECK_SECONDS = 0.02  # between looks at the deadline, while waiting for an accelerator
_JOB_SECONDS = 5e-4  # less than the host takes to resume a job: a small European's tables and read-out take as long


@dataclass
class Route:
    """Where a job's solves were asked to run, and where the last of them did."""

    asked: str
    used: str = "numpy"
    warnings: list[str] = field(default_factory=list)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


class Solve(NamedTuple):
    """What a job yields. It gets back, for each problem, a list of what `read` made of each of its states.

    With a `window`, a state still has its full shape, but its values outside the problem's window are unspecified. It
    may then be a view of the back end's own memory, which `read` must neither keep nor change.
    """

    problems: Sequence[Problem]
    read: Callable[[int, Array], Any]  # from a problem's position and its state [layer, r, v, s]
    route: Route
    window: Callable[[int], Window] | None = None  # from a problem's position: the nodes (r, v, s) that are read


class _Order:
    """One attempt at a job's solve. All of its problems go to one back end."""

    __slots__ = ("job", "missing", "readings", "solve")

    def __init__(self, job: int, solve: Solve) -> None:
        self.job, self.solve = job, solve
        self.readings: list[list[Any]] = [[] for _ in solve.problems]
        self.missing = sum(map(len, map(looks_of, solve.problems)))  # looks


class _Load:
    """The problems of some orders, end to end."""

    __slots__ = ("backend", "orders", "owners", "problems")

    def __init__(self, backend: Backend, orders: list[_Order]) -> None:
        self.backend, self.orders = backend, orders
        self.problems = [problem for order in orders for problem in order.solve.problems]
        self.owners = [(order, position) for order in orders for position in range(len(order.readings))]

    def windows(self, *, exact: bool) -> list[Window | None]:
        """The host's own states are lent whole, so only an accelerator needs them `exact`."""
        return [
            None if order.solve.window is None else order.solve.window(position) if exact else WHOLE
            for order, position in self.owners
        ]


class Dispatcher:
    """For the jobs of one thread. It appends each job's number and its readings or error to `replies`."""

    def __init__(self, control: Control, replies: list[tuple[int, Any]]) -> None:
        self._control, self._replies, self._backends = control, replies, registry.installed()
        self._queued: dict[Backend, list[_Order]] = defaultdict(list)  # for the CPU
        self._queued_seconds = 0.0  # of those that an accelerator could have taken
        self._sent: dict[Ticket, _Load] = {}
        self._inbox: queue.SimpleQueue[tuple[Ticket, Iterable[Look] | Exception]] = queue.SimpleQueue()

    @property
    def busy(self) -> bool:
        return bool(self._queued or self._sent)

    def place(self, solves: Iterable[tuple[int, Solve]], jobs_waiting: int = 0) -> None:
        """An accelerator starts on its part at once. The CPU's part waits for `work`."""
        forced: list[_Order] = []
        free: list[_Order] = []
        choices: dict[str, Backend | None] = {}
        for job, solve in solves:
            order = _Order(job, solve)
            if not order.missing:
                self._replies.append((job, []))
                continue
            try:
                if (asked := solve.route.asked) not in choices:
                    choices[asked] = self._backends.named(asked, self._control.backend)
            except HHWError as error:
                self._replies.append((job, error))
                continue
            if (named := choices[asked]) is None:
                free.append(order)
            elif named.name == registry.ACCELERATOR:
                forced.append(order)
            else:
                self._queued[named].append(order)
        if free:
            forced += self._share_out(free, jobs_waiting)
        if forced:
            self._send(forced)

    def collect(self) -> None:
        """Read whatever an accelerator has delivered."""
        while self._sent and not self._inbox.empty():
            self._receive(*self._inbox.get())

    def work(self) -> None:
        """Solve on the CPU, or else wait a little for an accelerator."""
        if self._queued:
            self._solve_queued()
            return
        with suppress(queue.Empty):
            self._receive(*self._inbox.get(timeout=_CHECK_SECONDS))
            return
        self._backends.status(registry.ACCELERATOR)  # which notices a device that hangs
        try:
            self._control.check()
        except HHWError as error:
            for ticket in list(self._sent):
                self._receive(ticket, error)

    def close(self) -> None:
        for ticket in self._sent:
            ticket.cancel()

    def _share_out(self, orders: list[_Order], jobs_waiting: int) -> list[_Order]:
        """Queue the orders that the CPU should do, and return the others."""
        sent: list[_Order] = []
        accelerator = self._backends.accelerator([order.solve.problems for order in orders])
        if accelerator is not None:
            _warn_of_losses(accelerator, orders)
            on_cpu = [accelerator.cpu_seconds(order.solve.problems) for order in orders]
            delay, cpu_delay = accelerator.delay(), self._queued_seconds + jobs_waiting * _JOB_SECONDS
            if costs.CAUTION * delay < cpu_delay + sum(on_cpu):
                with suppress(DeviceError):  # its last device has just been lost
                    estimates = [accelerator.estimate(order.solve.problems) for order in orders]
                    sent = [orders[n] for n in costs.worth_sending(on_cpu, estimates, delay, cpu_delay)]
            kept = {order: seconds for order, seconds in zip(orders, on_cpu, strict=True) if order not in sent}
            orders, self._queued_seconds = list(kept), self._queued_seconds + sum(kept.values())
        if orders:
            self._queued[self._backends.cpu()] += orders
        return sent

    def _send(self, orders: list[_Order]) -> None:
        accelerator = self._backends.accelerator()
        assert accelerator is not None
        _warn_of_losses(accelerator, orders)
        load = _Load(accelerator, orders)
        try:
            ticket = accelerator.submit(load.problems, load.windows(exact=True), self._control, self._inbox.put)
            self._sent[ticket] = load
        except (DeviceError, HHWError) as error:
            self._fail(load, error)

    def _solve_queued(self) -> None:
        """All at once, so that they can be batched; but one by one while an accelerator is to be kept fed."""
        backend, orders = self._queued.popitem()
        if self._sent and len(orders) > 1:
            orders, self._queued[backend] = orders[:1], orders[1:]
            self._queued_seconds *= 1 - 1 / (1 + len(self._queued[backend]))
        else:
            self._queued_seconds = 0.0
        load = _Load(backend, orders)
        try:
            with closing(backend.solve(load.problems, load.windows(exact=False), self._control)) as looks:
                self._read(load, looks)
        except HHWError as error:
            self._fail(load, error)

    def _receive(self, ticket: Ticket, news: Iterable[Look] | Exception) -> None:
        if (load := self._sent.get(ticket)) is None:  # it was given up
            return
        if isinstance(news, Exception):
            ticket.cancel()
            del self._sent[ticket]
            self._fail(load, news)
            return
        self._read(load, news)
        if not any(order.missing for order in load.orders):
            ticket.cancel()  # the rest of any order that failed
            del self._sent[ticket]

    def _read(self, load: _Load, looks: Iterable[Look]) -> None:
        with np.errstate(all="ignore"):  # results are checked for being finite
            for n, state in looks:
                order, position = load.owners[n]
                if not order.missing:
                    continue
                try:
                    order.readings[position].append(order.solve.read(position, state))
                except HHWError as error:
                    self._end(order, error)
                    continue
                finally:
                    del state  # it may be a view that keeps a whole batch in memory
                order.missing -= 1
                if not order.missing:
                    order.solve.route.used = load.backend.name
                    self._replies.append((order.job, order.readings))

    def _fail(self, load: _Load, error: Exception) -> None:
        """Under `auto`, the CPU stands in for a failing GPU. Otherwise only another GPU may."""
        if not isinstance(error, DeviceError | HHWError):
            raise error
        for order in [order for order in load.orders if order.missing]:
            route = order.solve.route
            if isinstance(error, HHWError):
                self._end(order, error)
            elif route.asked == "auto":
                route.warn(f"The GPU failed ({error}), so this was solved on the CPU.")
                self._queued[self._backends.cpu()].append(_Order(order.job, order.solve))
            elif isinstance(error, DeviceLostError) and load.backend.status()[0]:
                route.warn(f"A GPU failed ({error}), so this was solved on another.")
                self._send([_Order(order.job, order.solve)])
            else:
                self._end(order, BackendUnavailableError(f"the {load.backend.name} back end failed: {error}"))

    def _end(self, order: _Order, error: HHWError) -> None:
        order.missing = 0
        self._replies.append((order.job, error))


def _warn_of_losses(accelerator: Accelerator, orders: Sequence[_Order]) -> None:
    for loss in accelerator.losses:
        for order in orders:
            order.solve.route.warn(f"A GPU is out of use: {loss}.")
