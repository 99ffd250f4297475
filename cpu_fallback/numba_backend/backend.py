"""The tuned CPU back end: lays a batch out for the compiled kernels, and runs them on a team of threads."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from cpu_fallback.numba_backend.compilation import compile_loops
from cpu_fallback.numba_backend.contention import Contention
from cpu_fallback.numba_backend.interpreter import advance, work_size
from cpu_fallback.numba_backend.memory import lay_out
from hhw.solver import cores, sample
from hhw.solver.batching import BatchingBackend
from hhw.solver.problem import Problem

_NODES_PER_THREAD = 4_500  # fewer, and barriers cost more than the thread gains
_WORK_PER_THREAD = 150_000  # instructions times nodes that repay waking a thread


def create() -> "NumbaBackend":
    """Compile the kernels or load them from the cache now, so that a machine where that fails goes on to NumPy."""
    backend = NumbaBackend()
    sample.solve(backend, sample.batch(rates=1, wide=False))
    compile_loops()
    return backend


class NumbaBackend(BatchingBackend):
    name = "numba"
    bytes_per_node = 48
    work_per_spell = 2_500_000
    batch_nodes = 1_000_000

    def __init__(self, pool: cores.Cores | None = None) -> None:
        self.cores = pool or cores.shared()
        self.helpers = ThreadPoolExecutor(self.cores.total, thread_name_prefix="hhw-kernel")
        self.contention = Contention()

    def status(self) -> tuple[bool, str]:
        return True, f"Numba {numba.__version__} on {self.cores.total} thread(s)"

    def load(self, problems: Sequence[Problem]) -> "_Session":
        return _Session(self, problems)


class _Session:
    def __init__(self, backend: NumbaBackend, problems: Sequence[Problem]) -> None:
        self._backend, self._program, self._problems = backend, problems[0].program, len(problems)
        self._memory, self.state, self._tables = lay_out(problems)

    def run(self, start: int, stop: int) -> None:
        program, memory, backend, problems = self._program[start:stop], self._memory, self._backend, self._problems
        sizes = memory.sizes
        nodes = sizes.rates * sizes.variances * sizes.width
        sharers = min(sizes.rates // 2, nodes // _NODES_PER_THREAD) if backend.contention.allows_teams else 1
        wanted = min(max(sharers, problems), len(program) * sizes.members * nodes // _WORK_PER_THREAD)
        with backend.cores.take(wanted) as threads:
            zeros = np.zeros(work_size(memory, threads))
            if threads == 1:
                advance(memory, program, zeros, 0, 1)
                return
            share = (sharers >= threads and problems % threads != 0) or threads > problems
            calls = [(memory, program, zeros, thread, threads if share else 1) for thread in range(threads)]
            began = time.monotonic()
            helpers = [backend.helpers.submit(_timed, *call) for call in calls[1:]]
            on_cores = [_timed(*calls[0]), *(helper.result() for helper in helpers)]
            if share:
                backend.contention.note(time.monotonic() - began, on_cores)


def _timed(*arguments: object) -> float:
    """Returns the processor time taken."""
    start = time.thread_time()
    advance(*arguments)
    return time.thread_time() - start
