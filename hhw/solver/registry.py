"""Finds back ends, lazily, and chooses among them."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, cast

from hhw import _checks as check
from hhw._loops import Loop
from hhw.errors import BackendUnavailableError
from hhw.solver.backend import Accelerator, Backend
from hhw.solver.control import Control
from hhw.solver.costs import work
from hhw.solver.problem import Problem

PREFERENCE = ("cuda", "numba", "numpy")
ACCELERATOR = "cuda"
FEW_SOLVES, _MANY_SOLVES = 4, 256
_WORK_WORTH_A_START = 1e8  # nodes times steps: about a second of one core
_log = logging.getLogger("hhw")


class Registry:
    def __init__(self, factories: Mapping[str, Callable[[], Backend]]) -> None:
        self._factories = factories
        self._found: dict[str, Backend | str] = {}  # a back end, or why there is none
        self._lock = threading.RLock()
        self._cpu: Backend | None = None
        self._warned_of_numpy = False
        self._work_until_start = _WORK_WORTH_A_START

    def status(self, name: str) -> tuple[bool, str]:
        found = self._find(name)
        return (False, found) if isinstance(found, str) else found.status()

    def choose(self, name: str, *, cpu: bool = False) -> Backend:
        """The named back end or, for `auto`, the best one that works."""
        for candidate in PREFERENCE[cpu:] if name == "auto" else (name,):
            found = self._find(candidate)
            if not isinstance(found, str) and found.status()[0]:
                if name == "auto" and candidate == "numpy":
                    self._warn_of_numpy()
                return found
        raise BackendUnavailableError(f"the {candidate} back end can't be used: {self.status(candidate)[1]}")

    def resolve(self, asked: str, default: str) -> Backend:
        """For a request. If the server's default back end has failed, `auto` goes on with another."""
        return self.choose(default if asked == "auto" and self.status(default)[0] else asked)

    def named(self, asked: str, default: str) -> Backend | None:
        """As `resolve`, but None where the choice is left to the costs."""
        if asked != "auto":
            return self.choose(asked)
        return self.choose(default) if default != "auto" and self.status(default)[0] else None

    def cpu(self) -> Backend:
        """The best back end that needs no device."""
        if self._cpu is None:
            self._cpu = self.choose("auto", cpu=True)
        return self._cpu

    def accelerator(self, wanted_for: Iterable[Sequence[Problem]] = ()) -> Accelerator | None:
        """The GPU's back end if it has started, even if it has no device left.

        Starting it takes seconds, for which no request should wait. So unless it is asked for by name, it starts in
        the background, once the problems that it was `wanted_for` show that this process has real work to do.
        """
        found = self._found.get(ACCELERATOR)
        if found is None and self._work_until_start > 0:
            self._work_until_start -= sum([work(problem) for problems in wanted_for for problem in problems])
            if self._work_until_start <= 0:
                threading.Thread(target=self._find, args=(ACCELERATOR,), name="hhw-gpu-start").start()
        return None if isinstance(found, str) else cast(Accelerator | None, found)

    def _warn_of_numpy(self) -> None:
        if not self._warned_of_numpy:
            self._warned_of_numpy = True
            _log.warning(
                "solving with NumPy, about 100 times more slowly, since the numba back end can't be used: %s",
                self.status("numba")[1],
            )

    def _find(self, name: str) -> Backend | str:
        if name not in self._found:
            with self._lock:
                if name not in self._found:
                    self._found[name] = self._create(name)
        return self._found[name]

    def _create(self, name: str) -> Backend | str:
        if name not in self._factories:
            return "it is not installed"
        try:
            return self._factories[name]()
        except Exception as error:  # a driver, an import or a compiler can fail in any way; the others carry on
            return str(error) or type(error).__name__


def default() -> str:
    """What a request's `auto` stands for."""
    name = os.environ.get("HHW_BACKEND") or "auto"
    check.choice("HHW_BACKEND", name, ("auto", *PREFERENCE))
    return name


def started(control: Control, deadline: float | None) -> Control:
    """Start a deadline's clock once the kernels are loaded, which a process does only once."""
    if deadline is not None and installed().named("auto", control.backend) is None:
        installed().cpu()
    return control.within(deadline)


def solves_at_once(asked: str, default: str) -> int:
    """How many jobs to run side by side. A GPU gets as many more as it is faster, so a slice takes no longer."""
    backends, name = installed(), default if asked == "auto" else asked
    if name not in ("auto", ACCELERATOR) or (name == ACCELERATOR and not backends.status(name)[0]):
        return FEW_SOLVES
    accelerator = backends.accelerator()
    return FEW_SOLVES if accelerator is None else min(int(FEW_SOLVES * (1 + accelerator.speed_up())), _MANY_SOLVES)


def gpu_report() -> dict[str, Any] | None:
    """What this process has measured of its GPUs, and which it can't use. It starts nothing."""
    accelerator = installed().accelerator()
    return None if accelerator is None else accelerator.measured()


def compile_loop(loop: Loop[..., Any], control: Control, *, small: bool = False) -> None:
    """For work that solves no PDE, and so starts no back end: borrow Numba for this loop alone.

    A process's first request runs as it is if it is `small`, since loading the compiler would take far longer.
    """
    if loop.run is not loop.plain or control.backend == "numpy":
        return
    loop.requests += 1 if small else 2
    if loop.requests > 1:
        _compile_once(loop)


@cache
def _compile_once(loop: Loop[..., Any]) -> None:
    for point in entry_points(group="hhw.backends", name="numba"):
        with contextlib.suppress(Exception):  # the plain loop serves, and the back end's status says what is wrong
            import_module(point.module).compile_loops([loop])


@cache
def installed() -> Registry:
    points = entry_points(group="hhw.backends")
    return Registry({point.name: (lambda point=point: point.load()()) for point in points})
