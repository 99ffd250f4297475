"""The same grid on one thread without AVX-512, beside QuantLib and the release. Times are the processor's.

Numba compiles for one kind of processor in a process, so each version of hhw answers from a process of its own. On a
machine with AVX-512 they compile for AVX2.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import quantlib, released
from benchmarks.timing import Target, header, on_one_core, report, row
from cpu_fallback.numba_backend.simd import LANES
from hhw.study.cases import CASES

WORK = "Same grid, one thread, without AVX-512"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
_ROUNDS, _TURNS = 5, 9  # QuantLib prices once in a round, and the two versions take so many turns

#: Prices once for each line that it reads. It uses only what the release has too.
_PRICER = """
import json, sys, time
import hhw
from hhw.study.cases import CASES

case, grid = CASES["B"].with_correlation(variance_rate=0), hhw.Grid(spot=100, variance=40, rate=20, time=50)
numerics = hhw.Numerics(grid=grid, scheme="hundsdorfer_verwer", damping=False, backend="numba")
for _ in sys.stdin:
    start = time.process_time()
    price = hhw.price(case.market, case.model, case.option, numerics=numerics).price
    print(json.dumps([time.process_time() - start, price]), flush=True)
"""


@contextmanager
def pricer(tree: Path) -> Iterator[Callable[[], list[float]]]:
    """A warm process for the version in `tree`. Each call prices once, and returns the seconds taken and the price."""
    environment = os.environ | {"HHW_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(tree)}
    if LANES == 8:
        environment |= AVX2
    command, pipe = [sys.executable, "-c", _PRICER], subprocess.PIPE
    with subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

        def price() -> list[float]:
            assert process.stdin is not None and process.stdout is not None
            print(file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"the process that prices with {tree} ended; its error is above")
            return list(json.loads(answer))

        price()
        yield price


def targets() -> list[Target]:
    theirs = quantlib.prepare(CASES["B"].with_correlation(variance_rate=0), control=False)
    slow, turns = [], []
    with on_one_core(), released.checked_out() as tree, pricer(tree) as old, pricer(released.WORKING_TREE) as new:
        for _ in range(_ROUNDS):
            start, their_price = time.process_time(), theirs()
            slow.append(time.process_time() - start)
            turns += [(old()[0], new()[0]) for _ in range(_TURNS)]
        prices = their_price, old()[1], new()[1]
    times = [statistics.median(column) for column in (slow, *zip(*turns, strict=True))]
    header(WORK, "ms", "Price")
    for label, seconds, price in zip(("QuantLib", "The release", "hhw"), times, prices, strict=True):
        row(label, f"{seconds * 1e3:.1f}", f"{price:.6f}")
    gain = statistics.median(before / after for before, after in turns)
    return [(WORK, times[0] / times[2], 15, 25), ("The same, against the release", gain, 1.3, 1.3)]


if __name__ == "__main__":
    raise SystemExit(int(not report(targets())))
