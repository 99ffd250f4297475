"""The tuned CPU back end: lays a batch out for the compiled kernels, and runs them on a team of threads."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import compress

import numba
import numpy as np

from cpu_fallback.numba_backend.compilation import compile_loops
from cpu_fallback.numba_backend.contention import Contention
from cpu_fallback.numba_backend.interpreter import advance, work_size
from cpu_fallback.numba_backend.memory import LaidOut
from cpu_fallback.numba_backend.simd import LANES
from hhw._types import Array
from hhw.solver import cores, sample
from hhw.solver.batching import BatchingBackend
from hhw.solver.problem import Problem

Shape = tuple[int, ...]  # layers, and nodes along r, v and s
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
    work_per_spell = 4_000_000
    batch_nodes = 1_000_000
    #: The longest `round_trip` between cores that share a cache. On Zen 5 they take up to 500, and others from 900.
    near_trip = 750.0
    #: Between cores that share none, passing the border to and fro takes as long as solving so many r planes.
    far_border = 16 if LANES == 8 else 12
    #: See `fusion`. It gains on Zen 3, and loses on Ice Lake with AVX-512.
    fuses_large_grids = LANES < 8
    #: See `joint_sweep`. It gains on Zen 3, and has not been timed with AVX-512.
    joins_sweeps = LANES < 8

    def __init__(self, pool: cores.Cores | None = None) -> None:
        self.cores = pool or cores.shared()
        self.threads = self.cores.total
        self.helpers = ThreadPoolExecutor(self.cores.total, thread_name_prefix="hhw-kernel")
        self.contention = Contention()

    def status(self) -> tuple[bool, str]:
        return True, f"Numba {numba.__version__} on {self.cores.total} thread(s)"

    def load(self, problems: Sequence[Problem]) -> "_Session":
        return _Session(self, problems)


class _Session:
    def __init__(self, backend: NumbaBackend, problems: Sequence[Problem]) -> None:
        self._backend, self._batch, self._done = backend, LaidOut(problems), [0] * len(problems)
        self.state = self._batch.state

    def run(self, stops: Sequence[int]) -> None:
        if self._backend.threads > 1 and len(stops) > 1 and (even := self._evened(stops)):
            self._run(even, may_share=False)
        self._run(stops, may_share=True)

    def _works(self, stops: Sequence[int]) -> list[int]:
        """Each problem's instructions times nodes."""
        spans = zip(self._batch.shapes, self._done, stops, strict=True)
        return [max(stop - start, 0) * math.prod(shape) for shape, start, stop in spans]

    def _evened(self, stops: Sequence[int]) -> list[int] | None:
        """The stops, with the longest problem cut to end when the others do, if its rest would repay a team."""
        works = self._works(stops)
        *others, longest = sorted(works)
        n, beside = works.index(longest), max(others[-1], sum(others) // (self._backend.threads - 1))
        shape = self._batch.shapes[n]
        if not beside or longest - beside < 2 * _WORK_PER_THREAD or self._sharers([shape]) < 2:
            return None
        return [*stops[:n], self._done[n] + beside // math.prod(shape), *stops[n + 1 :]]

    def _run(self, stops: Sequence[int], *, may_share: bool) -> None:
        backend, batch, wanted = self._backend, self._batch, 1
        spans = np.array([self._done, stops])
        if backend.threads > 1:
            works = self._works(stops)
            shapes = list(compress(batch.shapes, works))
            sharers = self._sharers(shapes) if may_share else 1
            wanted = _threads_wanted(works, sharers)
        with backend.cores.take(wanted) as threads:
            zeros = np.zeros(work_size(batch.scratch_size, threads))
            ways = backend.fuses_large_grids, backend.joins_sweeps
            shared = batch.block, batch.plans, batch.places, spans, zeros, batch.scratch_size, *ways
            if threads == 1:
                advance(*shared, 0, 1, math.inf)
            else:
                share = threads > len(shapes) or (len(shapes) % threads != 0 and sharers >= threads)
                self._run_on(threads, shared, shapes, share=share)
        self._done = list(map(max, self._done, stops))

    def _sharers(self, shapes: Sequence[Shape]) -> int:
        """The most threads that could share each of these problems."""
        if not self._backend.contention.allows_teams:
            return 1
        return min((min(r // 2, r * v * s // _NODES_PER_THREAD) for _, r, v, s in shapes), default=1)

    def _run_on(self, threads: int, shared: tuple[Array | int, ...], shapes: Sequence[Shape], *, share: bool) -> None:
        backend = self._backend
        spared = min(rates - rates / threads for _, rates, _, _ in shapes)  # planes, for each thread
        longest_trip = math.inf if spared > backend.far_border else backend.near_trip
        calls = [(*shared, thread, threads if share else 1, longest_trip) for thread in range(threads)]
        began = time.monotonic()
        helpers = [backend.helpers.submit(_timed, *call) for call in calls[1:]]
        runs = [_timed(*calls[0]), *(helper.result() for helper in helpers)]
        if share:
            ended = time.monotonic()
            # A thread that has run out of work isn't being kept off its core.
            backend.contention.note(ended - began, [on_core + max(ended - free, 0.0) for on_core, free in runs])


def _threads_wanted(works: Sequence[int], sharers: int) -> int:
    """By whichever keeps more of them busy: sharing each problem, or dealing out all but the longest."""
    total, problems = sum(works), sum(map(bool, works))
    return max(1, min(sharers, total // _WORK_PER_THREAD), min(problems, 1 + (total - max(works)) // _WORK_PER_THREAD))


def _timed(*arguments: object) -> tuple[float, float]:
    """The processor time taken, and when the thread was free to go, which in a team it never is."""
    start = time.thread_time()
    in_a_team = advance(*arguments)
    return time.thread_time() - start, math.inf if in_a_team else time.monotonic()
