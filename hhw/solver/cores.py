"""The cores that this process may use, shared out so that concurrent solves never oversubscribe them."""

import math
import os
import threading
from functools import cache
from pathlib import Path

from hhw.errors import InputError
from hhw.solver.control import Loan, Share

_POLL_SECONDS = 0.001  # between looks at the cores of other processes, which can't wake a thread of this one


def available(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """`HHW_THREADS` if it is set; else the cores that we may run on, capped by the container's CPU quota."""
    if setting := os.environ.get("HHW_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError("HHW_THREADS", f"got {setting!r}, but it must be a whole number of at least 1")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroup v2, v1
        try:
            quota, period = map(int, " ".join((cgroup / file).read_text() for file in files).split())
        except (OSError, ValueError):  # no such file, or no quota
            continue
        if quota > 0:
            return max(1, min(cores, math.floor(quota / period)))
    return cores


class Cores:
    """First come, first served. Solves hold cores for short spells, so a long one can't starve a short one."""

    def __init__(self, total: int) -> None:
        self.total, self._held = total, 0
        self.share: Share | None = None  # where other processes draw on the same cores
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._tickets = self._serving = 0

    def take(self, wanted: int) -> Loan:
        """Wait for one core, and take up to `wanted` if nobody else is waiting."""
        with self._lock:
            ticket, self._tickets = self._tickets, self._tickets + 1
            while self._serving != ticket or not (taken := self._claim(wanted)):
                self._changed.wait(None if self.share is None else _POLL_SECONDS)
            self._serving += 1
            self._held += taken
            if self._serving != self._tickets:
                self._changed.notify_all()
        return Loan(taken, self._give_back)

    def _give_back(self, taken: int) -> None:
        with self._lock:
            self._held -= taken
            if self.share is not None:
                self.share.keep(self._held)
            if self._serving != self._tickets:
                self._changed.notify_all()

    def _claim(self, wanted: int) -> int:
        free, behind = self.total - self._held, self._tickets - self._serving - 1
        if not free:
            return 0
        most = max(1, min(wanted, free - behind))
        return most if self.share is None else self.share.claim(self._held, most)


@cache
def shared() -> Cores:
    return Cores(available())
