"""Timing on a machine whose speed drifts."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

Target = tuple[str, float, float, float]  # the work, the ratio measured, the ratio it must reach, and the aim


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work: Callable[[], object], repeats: int) -> float:
    return min(seconds(work) for _ in range(repeats))


def median(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(seconds(work) for _ in range(repeats))


def side_by_side(first: Callable[[], object], second: Callable[[], object], rounds: int = 3) -> tuple[float, float]:
    """Median times, taken in turns so that both meet the same conditions. `second` is the short one, run warm."""
    second()
    pairs = [(seconds(first), median(second, 5)) for _ in range(rounds)]
    return statistics.median(pair[0] for pair in pairs), statistics.median(pair[1] for pair in pairs)


def medians(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The median time of each, taken in turns after one round to warm up."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


@contextmanager
def on_one_core() -> Iterator[None]:
    """For this thread and the processes that it starts. A virtual machine's cores can differ in speed by half."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))


def report(least: Sequence[Target], most: Sequence[Target] = ()) -> bool:
    """Print ratios that should be high, and ratios that should be low. Returns whether all are as they must be."""
    header("Work", "Measured", "Must reach", "Aim")
    for sign, targets in (("≥", least), ("≤", most)):
        for work, measured, must, aim in targets:
            row(work, f"{measured:.3g}", f"{sign} {must}", f"{sign} {aim}")
    high_enough = all(measured >= must for _, measured, must, _ in least)
    return high_enough and all(measured <= must for _, measured, must, _ in most)
