"""A process that loads the CPU's kernels once, and forks every pricing process from itself.

So the kernels are compiled once and their memory is shared, and a lost process is replaced in a tenth of a second.
It has one thread and never opens a GPU, which is what makes forking safe. `multiprocessing`'s own fork server would
import everything a second time, and outlive a killed server for as long as it compiles.
"""

import atexit
import ctypes
import gc
import logging
import multiprocessing
import os
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from hhw.solver import cores, registry
from service import operations
from service.pool import child
from service.pool.ledger import Ledger
from service.pool.rehearsal import UNTIL_SPECIALISED, rehearse
from service.settings import Settings

_PR_SET_PDEATHSIG = 1
_MOST_FILES = 64  # in one order
_EXIT_SECONDS = 1.0  # that it gets to remove its temporary files, and to reap the pricing processes
_log = logging.getLogger("hhw")


class Template:
    """The server's handle. `prepare` runs first in the new process, which ends with the thread that makes it.

    It is forked, and so imports nothing twice, unless this process has other threads or may have opened a GPU.
    """

    def __init__(self, settings: Settings, prepare: Callable[[], None] | None, *, may_fork: bool) -> None:
        self._orders, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._orders.setblocking(False)
        forks = may_fork and len(os.listdir("/proc/self/task")) == 1 and "cupy" not in sys.modules
        start = multiprocessing.get_context("fork").Process if forks else multiprocessing.get_context("spawn").Process
        self.process = start(target=_serve, args=(settings, prepare, os.getpid(), theirs), name="hhw-template")
        with theirs:
            self.process.start()

    def fork(self, number: int, files: Sequence[int]) -> None:
        """Order a process with the ledger's file and its sockets. If none comes, they are closed."""
        with suppress(OSError):
            socket.send_fds(self._orders, [str(number).encode()], files)

    def close(self) -> None:
        """The pricing processes end with it."""
        with self._orders, suppress(OSError):
            self._orders.shutdown(socket.SHUT_RDWR)
        self.process.join(_EXIT_SECONDS)
        self.process.kill()
        self.process.join()


def _serve(settings: Settings, prepare: Callable[[], None] | None, server: int, orders: socket.socket) -> None:
    _end_with(server)
    for stop in (signal.SIGINT, signal.SIGTERM):  # they may be sent to the whole group, and the drain needs its workers
        signal.signal(stop, signal.SIG_IGN)
    atexit._clear()  # the server's
    if prepare is not None:
        prepare()
    _load_kernels(settings)
    gc.freeze()  # a collection would write to every object, and so copy the pages that the processes share
    signal.signal(signal.SIGCHLD, lambda *_: _reap(os.WNOHANG))
    while True:
        number, files, _, _ = socket.recv_fds(orders, 16, _MOST_FILES)
        if not number:
            break
        template = os.getpid()
        with suppress(OSError):  # out of memory or processes: the server will ask again
            if os.fork() == 0:
                _become_child(settings, template, int(number), files)
        for file in files:
            os.close(file)
    atexit._run_exitfuncs()  # `multiprocessing` wouldn't
    _reap(0)  # they end as their sockets close


def _reap(options: int) -> None:
    """Left to the kernel, their processor time would be missing from what `time` or a job scheduler reports."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def _load_kernels(settings: Settings) -> None:
    cores.shared().total = settings.threads
    with cores.shared().take(settings.threads - 1):  # with one core left, the back end starts no thread
        backend = registry.installed().choose("auto", cpu=True).name
        operations.warm_up(replace(settings.control(), backend=backend))
        rehearse(settings, UNTIL_SPECIALISED)


def _become_child(settings: Settings, template: int, number: int, files: Sequence[int]) -> None:
    try:
        _end_with(template)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        pulse, *lines = (socket.socket(fileno=file) for file in files[1:])
        child.live(settings, number, Ledger(files[0], settings.threads), pulse, lines)
    except ConnectionError:
        pass
    except Exception:
        _log.exception("a pricing process failed")
    finally:
        os._exit(1)


def _end_with(parent: int) -> None:
    """However the parent ends, and even if this process is frozen then."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)
