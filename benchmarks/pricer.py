"""A version of hhw that prices case B on a given grid, in a process of its own with one thread."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Work(NamedTuple):
    """Cells on each axis, and Hundsdorfer-Verwer steps. The European is case B's call, and the American is its put."""

    spot: int
    variance: int
    rate: int
    time: int
    american: bool = False

    @property
    def nodes(self) -> int:
        return (self.spot + 1) * (self.variance + 1) * (self.rate + 1)


class Timed(NamedTuple):
    seconds: float  # of the processor's time
    price: float


#: Prices once for each line that it reads. It uses only what the release has too.
_PROGRAM = """
import dataclasses, json, sys, time
import hhw
from hhw.study.cases import CASES

case = CASES["B"].with_correlation(variance_rate=0)
put = dataclasses.replace(case.option, type="put", exercise=hhw.Exercise(style="american"))
for work in map(json.loads, sys.stdin):
    option = put if work.pop("american") else case.option
    numerics = hhw.Numerics(grid=hhw.Grid(**work), scheme="hundsdorfer_verwer", damping=False, backend="numba")
    start = time.process_time()
    price = hhw.price(case.market, case.model, option, numerics=numerics).price
    print(json.dumps([time.process_time() - start, price]), flush=True)
"""


@contextmanager
def pricer(tree: Path, settings: Mapping[str, str] | None = None) -> Iterator[Callable[[Work], Timed]]:
    """A warm process for the version in `tree`, with these `settings` in its environment."""
    environment = {**os.environ, "HHW_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(tree)}
    environment.update(settings or {})
    command, pipe = [sys.executable, "-c", _PROGRAM], subprocess.PIPE
    with subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

        def price(work: Work) -> Timed:
            assert process.stdin is not None and process.stdout is not None
            print(json.dumps(work._asdict()), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"the process that prices with {tree} ended; its error is above")
            return Timed(*json.loads(answer))

        price(Work(100, 40, 20, 50))
        yield price
