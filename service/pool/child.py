"""The life of a pricing process. Each of its threads has a socket of its own, so a call wakes only that thread."""

import logging
import os
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hhw.solver import cores, registry
from hhw.solver.control import Control, MemoryBudget
from service import operations, workers
from service.pool import wire
from service.pool.calls import outcome_of
from service.pool.ledger import CoreShare, Ledger, MemoryShare
from service.pool.rehearsal import rehearse
from service.settings import Settings

_HEARTBEAT_SECONDS = 0.2
_log = logging.getLogger("hhw")


def live(settings: Settings, number: int, ledger: Ledger, pulse: socket.socket, lines: Sequence[socket.socket]) -> None:
    """Until the server closes `pulse`. A GPU is opened and checked here, since a device can't be shared by forking."""
    pulse.sendall(wire.packed(wire.Heartbeat(os.getpid(), time.process_time())))
    control = settings.control()
    trouble = operations.start_back_ends(control)
    if trouble is None:
        rehearse(settings, 1)
    cores.shared().share = CoreShare(ledger, number, settings.threads)
    budget = int(control.memory.total)
    control = replace(control, memory=MemoryBudget(budget, MemoryShare(ledger, number, budget)))
    for n, line in enumerate(lines):
        own = replace(control, cancelled=_Cancellation(ledger.cancellations(number), n))
        threading.Thread(target=_take_calls, args=(line, own), daemon=True).start()
    while True:
        statuses = {name: registry.installed().status(name) for name in registry.PREFERENCE}
        state = trouble or operations.lost_back_end(control), statuses, registry.gpu_report()
        pulse.sendall(wire.packed(wire.Heartbeat(os.getpid(), time.process_time(), *state)))
        time.sleep(_HEARTBEAT_SECONDS)


def _take_calls(line: socket.socket, control: Control) -> None:
    """Each message back says whether it is the call's last."""

    def tell(part: Any) -> None:
        line.sendall(wire.packed((False, part)))

    try:
        workers.give_way()
        stream = line.makefile("rb")
        while True:
            job, deadline = wire.read(stream)
            line.sendall(wire.packed((True, outcome_of(job, replace(control, deadline=deadline), tell))))
            del job  # it may hold a large body
    except (EOFError, ConnectionError):
        pass
    except Exception:
        _log.exception("a pricing process failed")
    finally:
        os._exit(1)  # the server has gone, or else it will replace the whole process


class _Cancellation(threading.Event):
    def __init__(self, flags: memoryview, thread: int) -> None:
        super().__init__()
        self._flags, self._thread = flags, thread

    def is_set(self) -> bool:
        return bool(self._flags[self._thread])
