"""The time outside the kernels for each trade of a book, in the working tree and in the last release."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import hhw

_TRADES = 200
_ROUNDS = 5  # in which each version prices the book once, in a new process


def book() -> list[hhw.Option]:
    """Americans and barriers, no two of which share a solve."""
    random, options = np.random.default_rng(0), []
    for n in range(_TRADES):
        maturity, strike, level = random.uniform((0.1, 85, 125), (3, 115, 160)).tolist()
        american = {"type": "put", "exercise": hhw.Exercise(style="american")}
        knock_out = {"type": "call", "barrier": hhw.Barrier(knock="out", upper=level)}
        options.append(hhw.Option(strike=strike, maturity=maturity, **(american if n % 2 else knock_out)))
    return options


def seconds() -> tuple[float, float]:
    """Of the processor's time for the book: outside the kernels' entry point, and inside it."""
    market = hhw.Market(spot=100, curve=hhw.Curve.flat(0.035), dividend_yield=0.015)
    model = hhw.Model(
        heston=hhw.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.7),
        hull_white=hhw.HullWhite(a=0.05, sigma=0.01),
        correlation=hhw.Correlation(spot_variance=-0.7, spot_rate=0.25),
    )
    options, inside = book(), []
    hhw.price_book(market, model, options[:2])
    home: Any = next(module for module in sys.modules.values() if "NumbaBackend" in vars(module))
    kernels = home.advance

    def timed(*arguments: object) -> None:
        start = time.process_time()
        kernels(*arguments)
        inside.append(time.process_time() - start)

    home.advance, start = timed, time.process_time()
    results = hhw.price_book(market, model, options)
    total = time.process_time() - start
    assert inside and all(result.converged for result in results)
    return total - sum(inside), sum(inside)


def _in(tree: Path) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(tree), "HHW_THREADS": "1", "HHW_BACKEND": "numba"}
    command = [sys.executable, "-P", __file__, "once"]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def targets() -> list[tuple[str, float, float, float]]:
    from benchmarks import released, timing  # which the release, when it runs this file, doesn't have

    with timing.on_one_core(), released.checked_out() as old:
        turns = [[_in(tree) for tree in (old, released.WORKING_TREE)] for _ in range(_ROUNDS)]
    before, now = np.sum(turns, axis=0) * 1e3 / (_ROUNDS * _TRADES)
    timing.header(f"Each of {_TRADES} Americans and barriers, ms", "Outside the kernels", "Inside")
    for label, (outside, inside) in (("Released", before), ("Now", now)):
        timing.row(label, f"{outside:.2f}", f"{inside:.1f}")
    return [("Time outside the kernels for each trade, against the release", before[0] / now[0], 4, 10)]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(seconds()))
    else:
        from benchmarks.timing import report

        raise SystemExit(int(not report(targets())))
