"""Speed and memory beside QuantLib's FdHestonHullWhiteVanillaEngine. Ours is warm, over HTTP, with Greeks."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hhw
from benchmarks import machine, quantlib, references
from benchmarks.server import Running, serving
from benchmarks.timing import Target, header, median, report, row, seconds, side_by_side
from hhw.study.cases import CASES, Case
from service.schemas.market import model_json

#: QuantLib has no ρ23. Without it, case D needs a smaller ρ13 to keep a valid matrix.
EUROPEANS = {
    name: case.with_correlation(variance_rate=0, **{"spot_rate": 0.3} if name == "D" else {})
    for name, case in CASES.items()
}
AMERICANS = {
    name: replace(case, option=replace(case.option, type="put", exercise=hhw.Exercise(style="american")))
    for name, case in EUROPEANS.items()
}
SAME_GRID = {
    "grid": {"spot": 100, "variance": 40, "rate": 20, "time": 50},
    "scheme": "hundsdorfer_verwer",
    "damping": False,
}
NODE_STEPS = 101 * 41 * 21 * 50
#: For one node and Hundsdorfer-Verwer step on the CPU: passes over the three arrays, and arithmetic in the source.
BYTES_MOVED, OPERATIONS = 88, 167


def body(case: Case, **numerics: Any) -> dict[str, Any]:
    option = {name: getattr(case.option, name) for name in ("type", "strike", "maturity")}
    option["exercise"] = {"style": case.option.exercise.style}
    return {
        "market": {"spot": case.market.spot},
        "model": model_json(case.model),
        "option": option,
        "numerics": numerics,
    }


def post(server: Running, request: dict[str, Any], route: str = "/v1/price") -> dict[str, Any]:
    return json.loads(server.post(route, json.dumps(request).encode()))


def truth(case: Case) -> float:
    result = hhw.price(case.market, case.model, case.option, numerics=hhw.Numerics(scheme="modified_craig_sneyd"))
    return references.finer(case, result, 4, 1e9)[0]


def same_grid(one: Running, two: Running, gpu: bool) -> tuple[list[Target], float]:
    """Also returns one thread's seconds."""
    case, ratios, times = EUROPEANS["B"], [], []
    theirs, exact = quantlib.prepare(case, control=False), truth(case)
    their_error = abs(theirs() - exact)
    header("Same grid and scheme, case B", "QuantLib ms", "hhw ms", "Ratio", "QuantLib's error", "hhw's error")
    runs = [("Numba, one thread", one, "numba"), ("Numba, two threads", two, "numba"), ("NumPy", one, "numpy")]
    for label, server, backend in runs + [("CUDA", two, "cuda")] * gpu:
        ours = partial(post, server, body(case, **SAME_GRID, backend=backend))
        slow, fast = side_by_side(theirs, ours, 1 if backend == "numpy" else 5)
        row(
            label,
            f"{slow * 1e3:.0f}",
            f"{fast * 1e3:.1f}",
            f"{slow / fast:.1f}×",
            f"{their_error:.1e}",
            f"{abs(ours()['price'] - exact):.1e}",
        )
        ratios.append(slow / fast)
        times.append(fast)
    return [("Same grid, one thread", ratios[0], 20, 40), ("Same grid, two threads", ratios[1], 30, 70)], times[0]


def defaults(server: Running, label: str, cases: dict[str, Case]) -> float:
    header(label, "QuantLib ms", "hhw ms", "Ratio", "QuantLib's error", "hhw's error", "hhw's estimate")
    ratios = []
    for name, case in cases.items():
        theirs, ours, exact = quantlib.prepare(case), partial(post, server, body(case)), truth(case)
        (slow, fast), answer = side_by_side(theirs, ours), ours()
        errors = abs(theirs() - exact), abs(answer["price"] - exact), answer["error_estimate"]
        row(
            name, f"{slow * 1e3:.0f}", f"{fast * 1e3:.1f}", f"{slow / fast:.0f}×", *(f"{error:.1e}" for error in errors)
        )
        ratios.append(slow / fast)
    return geometric_mean(ratios)


def chain_body() -> dict[str, Any]:
    request = {name: part for name, part in body(CASES["B"]).items() if name != "option"}
    return request | {
        "type": "call",
        "strikes": np.linspace(60, 158, 50).tolist(),
        "maturities": np.linspace(0.5, 5, 10).tolist(),
    }


def chain(server: Running) -> float:
    request = chain_body()
    assert post(server, request, "/v1/chain")["converged"]
    slow, fast = side_by_side(quantlib.prepare(EUROPEANS["B"]), partial(post, server, request, "/v1/chain"))
    return slow / fast


def scaling(server: Running) -> float:
    large = SAME_GRID | {"grid": {"spot": 217, "variance": 87, "rate": 44, "time": 50}}
    slow, fast = side_by_side(
        *(partial(post, server, body(EUROPEANS["B"], **numerics)) for numerics in (large, SAME_GRID))
    )
    return slow / (218 * 88 * 45 * 50) / (fast / NODE_STEPS)


def bytes_per_node() -> float:
    """Every array is NumPy's, and the kernels allocate nothing, so tracemalloc sees it all."""
    case, numerics = (
        CASES["A"],
        hhw.Numerics(mesh="reference", grid=hhw.Grid(spot=150, variance=75, rate=75, time=10), backend="numba"),
    )
    hhw.price(case.market, case.model, case.option, numerics=numerics)
    tracemalloc.start()
    hhw.price(case.market, case.model, case.option, numerics=numerics)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (2 * 75 * 75 * 76)


def start_up(**settings: object) -> float:
    with serving(**settings) as server:
        return server.start_seconds


def gpu_batch(server: Running) -> None:
    """One contract has too few lines to fill a card, so time a book of them."""
    base = body(AMERICANS["B"], **SAME_GRID)
    option = base.pop("option")
    base["trades"] = [{"option": option | {"strike": 80 + n / 2}} for n in range(64)]
    header("64 Americans on one grid", "Seconds")
    for backend in ("numba", "cuda"):
        request = base | {"numerics": SAME_GRID | {"backend": backend}}
        row(backend, f"{median(partial(post, server, request, '/v1/batch'), 3):.3f}")


def price_of(server: Running, request: dict[str, Any]) -> float:
    return post(server, request)["price"]


def time_and_error(run: Callable[[], float], exact: float) -> tuple[float, float]:
    start, found = time.perf_counter(), run()
    return time.perf_counter() - start, abs(found - exact)


def plot(server: Running, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, title, cases, tolerances in zip(
        figure.subplots(1, 2),
        ("European call", "American put"),
        (EUROPEANS, AMERICANS),
        ((1e-3, 1e-4, 1e-5), (1e-1, 1e-2, 3e-3)),
        strict=True,
    ):
        for name, colour in zip("BDF", ("C0", "C1", "C2"), strict=True):
            case, exact = cases[name], truth(cases[name])
            theirs = [quantlib.prepare(case, steps=5 * n, grid=(10 * n, 4 * n, 2 * n)) for n in (4, 7, 10, 14)]
            ours = [partial(price_of, server, body(case, tolerance=tolerance)) for tolerance in tolerances]
            for label, runs, style in (("QuantLib", theirs, "s--"), ("hhw", ours, "o-")):
                points = [time_and_error(run, exact) for run in runs]
                axes.loglog(*zip(*points, strict=True), style, color=colour, label=f"{label}, {name}", markersize=4)
        axes.set(title=title, xlabel="seconds", ylabel="true error, on a spot of 100")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="also draw error against time into this PNG")
    options = parser.parse_args()
    print(f"{machine.description()}, QuantLib {quantlib.ql.__version__}")
    gpu, stolen = hhw.backends()[0], machine.stolen()
    print(f"CUDA: {gpu.reason}" if gpu.available else f"CUDA: SKIPPED, since {gpu.reason}")
    with serving(threads=1, backend="numba") as one, serving(threads=2, backend="numba") as two:
        least, one_thread = same_grid(one, two, gpu.available)
        least.append(
            ("European at default settings, geometric mean", defaults(two, "European call", EUROPEANS), 200, 500)
        )
        least.append(("American put, likewise", defaults(two, "American put", AMERICANS), 15, 50))
        least.append(("Chain of 10 × 50 against one QuantLib price", chain(two), 3, 10))
        most: list[Target] = [("Time per node and step at 10 times the nodes", scaling(one), 1.5, 1.2)]
        if gpu.available:
            gpu_batch(two)
        if options.plot:
            plot(two, options.plot)
    most.append(("Peak bytes per node at m = 75", bytes_per_node(), 120, 64))
    imports = partial(subprocess.run, [sys.executable, "-c", "import numba, scipy.linalg, fastapi"], check=True)
    bare, cached = np.median([(seconds(imports), start_up()) for _ in range(5)], axis=0)
    most.append(("Start to /readyz against the imports alone", cached / bare, 3, 2))

    reached = report(least, most)
    with tempfile.TemporaryDirectory() as empty:
        print(f"\nStart to /readyz: {cached:.1f} s cached, {start_up(cache_dir=empty):.1f} s uncached.")
    rate = NODE_STEPS / one_thread
    print(
        f"One thread: {1e9 / rate:.1f} ns per node and step, HTTP included. "
        f"{rate * OPERATIONS / 1e9:.1f} of {machine.peak() / 1e9:.1f} GFLOP/s; "
        f"{rate * BYTES_MOVED / 1e9:.1f} GB/s, against "
        f"{machine.bandwidth(2**21) / 1e9:.1f} for arrays of this size "
        f"and {machine.bandwidth(2**28) / 1e9:.1f} from main memory."
    )
    print(f"The host withheld the cores for {machine.stolen() - stolen:.0f} s of this run.")
    return int(not reached)


if __name__ == "__main__":
    raise SystemExit(main())
