"""Pricing on threads of this process."""

import asyncio
import gc
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from hhw.solver import registry
from service import operations, workers
from service.pool.calls import Call, Kind, Status, Worker, outcome_of
from service.pool.rehearsal import UNTIL_SPECIALISED, rehearse
from service.settings import Settings


class Threads:
    """A crew that is its own single worker. Unless it is to `warm_up`, the work loads what kernels it needs."""

    cannot_start = False

    def __init__(self, settings: Settings, *, warm_up: bool) -> None:
        # More threads than cores, so that a short solve overtakes a long one; the cores themselves are rationed.
        self._room: dict[Kind, int] = {
            "quote": 2 * settings.threads,
            "slice": settings.threads,
            "bulk": settings.max_books,
        }
        self._threads = {kind: workers.pool(count, kind) for kind, count in self._room.items()}
        self._settings, self._control, self._warms_up = settings, settings.control(), warm_up
        self.workers: list[Worker] = []
        self._trouble: str | None = None
        self.load = 0

    @property
    def trouble(self) -> str | None:
        return self._trouble or (operations.lost_back_end(self._control) if self._warms_up else None)

    @property
    def gpu_report(self) -> dict[str, Any] | None:
        return registry.gpu_report()

    @property
    def reserved_bytes(self) -> int:
        return self._control.memory.used

    async def run(self, dispatch: Callable[[], None], send_back: Callable[[Call], None]) -> None:
        self._loop, self._dispatch = asyncio.get_running_loop(), dispatch
        if self._warms_up:
            threading.Thread(target=self._warm_up, name="hhw-warm-up", daemon=True).start()
        else:
            self._open()

    def close(self) -> None:
        for threads in self._threads.values():
            threads.shutdown(wait=False, cancel_futures=True)

    def status(self, backend: str) -> Status:
        return registry.installed().status(backend)

    def has_room(self, kind: Kind) -> bool:
        return self._room[kind] > 0

    def start(self, call: Call) -> None:
        self._room[call.kind] -= 1
        self.load += 1
        self._threads[call.kind].submit(self._carry_out, call)

    def _warm_up(self) -> None:
        self._trouble = operations.start_back_ends(self._control)
        if self._trouble is None:
            rehearse(self._settings, UNTIL_SPECIALISED)
        gc.freeze()  # else every full collection walks through all that the imports made, and holds up requests
        self._on_loop(self._open)

    def _open(self) -> None:
        self.workers = [self]
        self._dispatch()

    def _carry_out(self, call: Call) -> None:
        control = replace(self._control, cancelled=call.control.cancelled, deadline=call.control.deadline)
        self._on_loop(self._finish, call, outcome_of(call.job, control, partial(self._on_loop, call.on_part)))

    def _finish(self, call: Call, outcome: Any) -> None:
        self._room[call.kind] += 1
        self.load -= 1
        call.end(outcome)
        self._dispatch()

    def _on_loop(self, function: Callable[..., None], *arguments: Any) -> None:
        with suppress(RuntimeError):  # the loop has closed, so nobody is waiting
            self._loop.call_soon_threadsafe(function, *arguments)
