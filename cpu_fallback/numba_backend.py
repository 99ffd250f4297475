"""The tuned CPU back end: lays a batch out for the compiled kernels, and runs them on a team of threads."""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from cpu_fallback.interpreter import Memory, advance
from cpu_fallback.layout import S_FREE, S_TABLE, scratch_layout
from cpu_fallback.simd import LANES
from cpu_fallback.team import counters_size
from hhw._types import Array
from hhw.pde import cores, sample
from hhw.pde.problem import EVENT_TAPS, Batch, Problem

_NODES_PER_THREAD = 3_000  # fewer, and barriers cost more than the thread gains
_WORK_PER_THREAD = 150_000  # instructions times nodes that repay waking a thread


def create() -> "NumbaBackend":
    """Compile the kernels or load them from the cache now, so that a machine where that fails goes on to NumPy."""
    backend = NumbaBackend()
    sample.solve(backend, sample.batch(rates=1, wide=False))
    return backend


class NumbaBackend:
    name = "numba"
    host_bytes_per_node = 48
    work_per_call = 2_500_000

    def __init__(self, pool: cores.Cores | None = None) -> None:
        self.cores = pool or cores.shared()
        self.helpers = ThreadPoolExecutor(self.cores.total, thread_name_prefix="hhw-kernel")

    def status(self) -> tuple[bool, str]:
        return True, f"Numba {numba.__version__} on {self.cores.total} thread(s)"

    def capacity(self, problem: Problem) -> int:
        return max(1, 1_000_000 // problem.nodes)

    def load(self, batch: Batch) -> "_Session":
        return _Session(self, batch)


class _Session:
    def __init__(self, backend: NumbaBackend, batch: Batch) -> None:
        self._backend, self._batch = backend, batch
        tables, members = batch.tables, batch.members
        rates, variances, spots = tables.shape
        width = -(-spots // LANES) * LANES
        size = rates * variances * width

        work = _aligned((3 * members + batch.splits * members // batch.layers, size))
        state = self._state = work[:members].reshape(members, rates, variances, width)
        state[..., :spots] = tables.initial[:, None, None]
        state[:, :, -1, :spots] = tables.initial_top[:, None]
        s_rows = np.zeros((members, S_TABLE, width))
        s_rows[:, :S_FREE, :spots] = tables.s_stencils.reshape(members, S_FREE, spots)
        s_rows[:, S_FREE, :spots] = tables.s_free
        s_table = _aligned((members, 1 + width // LANES, S_TABLE, LANES))
        s_table[:, 1:] = s_rows.reshape(members, S_TABLE, -1, LANES).swapaxes(1, 2)
        event_first = np.zeros((*tables.event_first.shape[:2], width), np.int64)
        event_first[..., :spots] = tables.event_first
        events = _aligned((*event_first.shape[:2], EVENT_TAPS + 1, width))
        events[:, :, :EVENT_TAPS, :spots], events[:, :, EVENT_TAPS, :spots] = tables.event_weights, tables.event_offset

        layout = scratch_layout(rates, variances, width)
        self._memory = Memory(
            *(work[:members], work[members : 2 * members], work[2 * members : 3 * members], work[3 * members :]),
            *((rates, variances, width), batch.wide, not tables.s_free.all(), layout, tables.dt, s_table),
            *(tables.v_free, tables.v_slope, tables.v_bands, tables.v_profiles),
            *(tables.r_slope, tables.r_bands, tables.r_profiles, event_first, events),
        )
        self._scratch_size = layout[-1]
        self._scratch: list[Array] = []

    def run(self, start: int, stop: int) -> None:
        program, state, layers = self._batch.program[start:stop], self._state, self._batch.layers
        sharers = min(state.shape[1] // 2, state[0].size // _NODES_PER_THREAD)
        problems = len(state) // layers
        wanted = min(max(sharers, problems), len(program) * state.size // _WORK_PER_THREAD)
        with self._backend.cores.take(wanted) as threads:
            share = (sharers >= threads and problems % threads != 0) or threads > problems
            self._scratch += [_aligned((self._scratch_size,)) for _ in range(threads - len(self._scratch))]
            counter = _aligned((counters_size(threads),)).view(np.int64)
            calls = [
                (self._memory, program, layers, scratch, counter, *((rank, threads) if share else (0, 1)))
                for rank, scratch in enumerate(self._scratch[:threads])
            ]
            helpers = [self._backend.helpers.submit(advance, *call) for call in calls[1:]]
            advance(*calls[0])
            for helper in helpers:
                helper.result()

    def read(self) -> Array:
        return self._state[..., : self._batch.tables.shape[2]].copy()

    def close(self) -> None:
        del self._memory, self._state


def _aligned(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    skip = -memory.__array_interface__["data"][0] // 8 % LANES
    return memory[skip : skip + size].reshape(shape)
