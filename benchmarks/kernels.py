"""The same grid on one thread without AVX-512, beside QuantLib and the release. Times are the processor's.

Numba compiles for one kind of processor in a process, so each version of hhw answers from a process of its own. On a
machine with AVX-512 they compile for AVX2.
"""

import statistics
import time

from benchmarks import quantlib, released
from benchmarks.pricer import Work, pricer
from benchmarks.timing import Target, header, on_one_core, report, row
from cpu_fallback.numba_backend.simd import LANES
from hhw.study.cases import CASES

WORK = "Same grid, one thread, without AVX-512"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
_GRID = Work(spot=100, variance=40, rate=20, time=50)
_ROUNDS, _TURNS = 5, 9  # QuantLib prices once in a round, and the two versions take so many turns


def targets() -> list[Target]:
    theirs = quantlib.prepare(CASES["B"].with_correlation(variance_rate=0), control=False)
    slow, turns, settings = [], [], AVX2 if LANES == 8 else None
    with (
        on_one_core(),
        released.checked_out() as tree,
        pricer(tree, settings) as old,
        pricer(released.WORKING_TREE, settings) as new,
    ):
        for _ in range(_ROUNDS):
            start, their_price = time.process_time(), theirs()
            slow.append(time.process_time() - start)
            turns += [(old(_GRID).seconds, new(_GRID).seconds) for _ in range(_TURNS)]
        prices = their_price, old(_GRID).price, new(_GRID).price
    times = [statistics.median(column) for column in (slow, *zip(*turns, strict=True))]
    header(WORK, "ms", "Price")
    for label, seconds, price in zip(("QuantLib", "The release", "hhw"), times, prices, strict=True):
        row(label, f"{seconds * 1e3:.1f}", f"{price:.6f}")
    gain = statistics.median(before / after for before, after in turns)
    return [(WORK, times[0] / times[2], 15, 25), ("The same, against the release", gain, 1.3, 1.3)]


if __name__ == "__main__":
    raise SystemExit(int(not report(targets())))
