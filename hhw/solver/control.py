"""What bounds a solve from outside: limits, a deadline, cancellation and a memory budget."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

from hhw.errors import CancelledError, DeadlineError
from hhw.solver.cells import Cells

_BYTES_PER_NODE = 48


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The sizes past which a request is refused, or refinement stops."""

    grid_nodes: int = 20_000_000
    grid_cells: int = 50_000  # along any one axis, time included
    grid_work: int = 20_000_000_000  # nodes times steps in one solve
    surface_points: int = 250_000
    surface_axis: int = 1_000
    events: int = 4_000  # dividends, exercise times and monitoring times together
    curve_pillars: int = 1_000
    leverage_values: int = 100_000  # its times by its spots; its times count as pillars do, too
    chain_options: int = 50_000
    quotes: int = 50_000

    def excess(self, cells: Cells, layers: int, memory: float) -> str | None:
        """What is too large about a grid, if anything."""
        nodes = cells.nodes * layers
        if (longest := max(cells)) > self.grid_cells:
            return _too_many(longest, "cells along one axis", self.grid_cells)
        if nodes > (most := int(min(self.grid_nodes, memory / _BYTES_PER_NODE))):
            return _too_many(nodes, "nodes", most)
        if (work := nodes * cells.time) > self.grid_work:
            return _too_many(work, "nodes times steps", self.grid_work)
        if (tables := cells.time * sum(cells[:3])) > self.grid_nodes // 4:
            return _too_many(tables, "steps times the sum of the axes' cells", self.grid_nodes // 4)
        return None


def _too_many(count: int, what: str, limit: int) -> str:
    return f"{count:,} {what}, but the limit is {limit:,}"


class Share(Protocol):
    """This process's part of something that several processes draw on."""

    def claim(self, held: int, wanted: int) -> int:
        """How much it may add to what it holds: up to `wanted`, or 0 if it must wait."""

    def keep(self, held: int) -> None:
        """Give back all but this."""


@dataclass(slots=True)
class Loan:
    """Something taken, which is given back at the end of a `with` block."""

    amount: int
    give_back: Callable[[int], None]

    def __enter__(self) -> int:
        return self.amount

    def __exit__(self, *_: object) -> None:
        self.give_back(self.amount)


class MemoryBudget:
    """Bytes shared by all running solves. One that doesn't fit waits for others to end."""

    def __init__(self, total: float = math.inf, share: Share | None = None) -> None:
        self.total, self.used = total, 0
        self._share = share
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)

    def reserve(self, size: int, control: "Control") -> Loan:
        with self._lock:
            while not self._claim(size):
                control.check()
                self._changed.wait(0.02)
            self.used += size
        return Loan(size, self._give_back)

    def _give_back(self, size: int) -> None:
        with self._lock:
            self.used -= size
            if self._share is not None:
                self._share.keep(self.used)
            self._changed.notify_all()

    def _claim(self, size: int) -> bool:
        if self._share is not None:
            return self._share.claim(self.used, size) == size
        return not self.used or self.used + size <= self.total


@dataclass(frozen=True, kw_only=True)
class Control:
    limits: Limits = Limits()
    memory: MemoryBudget = field(default_factory=MemoryBudget)
    cancelled: threading.Event = field(default_factory=threading.Event)
    deadline: float = math.inf  # on the clock of time.monotonic
    backend: str = "auto"  # what a request's `auto` stands for
    meanwhile: Callable[[], None] | None = None  # called at each check, so every few hundredths of a second
    unhurried: bool = False  # nothing is awaited before the end, so checks may be tenths of a second apart

    def within(self, seconds: float | None) -> Self:
        """The same, ending no later than `seconds` from now."""
        return self if seconds is None else replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def check(self) -> None:
        if self.meanwhile is not None:
            self.meanwhile()
        if self.cancelled.is_set():
            raise CancelledError("the request was cancelled")
        if self.remaining < 0:
            raise DeadlineError(
                "the deadline passed before there was a price: raise numerics.deadline, or ask for less. "
                "A server also has a deadline of its own, which a request can't raise"
            )
