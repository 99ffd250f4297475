"""What a ladder of 21 × 5 × 3 scenarios adds to the cost of a book: python -m benchmarks.ladders

A book is timed as the service prices it, from the request's JSON to each trade's line and the totals, on one thread.
"""

import json
import multiprocessing
import os
import statistics
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.timing import Target, header, report, row
from hhw.pricing.book import slices
from hhw.solver import registry
from hhw.solver.control import Control
from service import jobs
from service.books import Book
from service.schemas.fields import Json

LADDER = {
    "spot": np.linspace(-0.2, 0.2, 21).round(2).tolist(),
    "volatility": [-0.05, -0.025, 0, 0.025, 0.05],
    "rate": [-0.01, 0, 0.01],
}
MARKET = {"spot": 100, "curve": 0.03, "dividend_yield": 0.01}
HESTON = {"heston": {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6}, "correlation": {"spot_variance": -0.7}}
HYBRID = HESTON | {"hull_white": {"a": 0.1, "sigma": 0.01}, "correlation": {"spot_variance": -0.7, "spot_rate": 0.2}}
_MUST, _AIM = 3, 2


def options(kind: str, strikes: int, maturities: list[float], **terms: Json) -> list[Json]:
    levels = np.linspace(85, 115, strikes).tolist()
    return [{"option": {"type": kind, "strike": k, "maturity": t, **terms}} for t in maturities for k in levels]


def note(years: int, level: float) -> Json:
    terms = {"coupon": 0.02, "coupon_barrier": 0.8, "autocall": 1.05}
    rows = [{"time": (n + 1) / 4, **terms} for n in range(4 * years)]
    knock_in = {"level": level, "monitoring": "continuous"}
    return {"note": {"notional": 100, "initial_spot": 100, "observations": rows, "knock_in": knock_in}}


def books() -> Iterator[tuple[str, Json]]:
    europeans = options("call", 50, [0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5])
    kinds = {
        "500 Europeans": europeans,
        "30 Americans of 3 maturities": options("put", 10, [0.25, 1, 2], exercise={"style": "american"}),
        "6 barriers": options("call", 2, [0.25, 1, 2], barrier={"knock": "out", "lower": 82}),
        "2 notes": [note(1, 0.7), note(2, 0.65)],
    }
    for label, trades in kinds.items():
        for name, model in (("plain Heston", HESTON), ("the full model", HYBRID)):
            yield f"{label}, {name}", {"market": MARKET, "model": model, "trades": trades}


def totals(body: str, control: Control) -> Json:
    book = Book(json.loads(body), 10_000)
    for groups in slices(book.first_window.good, book.numerics, registry.FEW_SOLVES, book.risk):
        for priced in jobs.answers(groups, control):
            book.lines(priced)
    return book.totals.summary()


def targets(rounds: int = 3) -> list[Target]:
    """Ratios that should be low. They are of process time, which other work on the machine disturbs least."""
    control, found = registry.started(Control(backend=registry.default()), None), []
    header("Book", "Alone, ms", "With the ladder, ms", "Ratio", "Largest error estimate of a trade, on average")
    for label, request in books():
        works = [partial(totals, json.dumps(one), control) for one in (request, request | {"scenarios": LADDER})]
        answers = [work() for work in works]
        assert not answers[1]["failed"] and answers[1]["converged"], answers[1]["warnings"]
        times: list[list[float]] = [[], []]
        for _ in range(rounds):
            for work, its in zip(works, times, strict=True):
                start = time.process_time()
                work()
                its.append(time.process_time() - start)
        alone, whole = map(statistics.median, times)
        error = np.max(answers[1]["scenarios"]["error_estimate"]) / len(request["trades"])
        row(label, f"{alone * 1e3:.0f}", f"{whole * 1e3:.0f}", f"{whole / alone:.2f}×", f"{error:.1g}")
        found.append((f"A ladder over the book alone: {label}", whole / alone, _MUST, _AIM))
    return found


if __name__ == "__main__":
    os.environ.update(HHW_THREADS="1", OPENBLAS_NUM_THREADS="1")  # or idle threads' spinning would count as work
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        ratios = pool.apply(targets)
    raise SystemExit(int(not report([], ratios)))
