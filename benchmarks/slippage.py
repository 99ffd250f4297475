"""The requests of `speed`, to the release's server and to ours in turns."""

import json
import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from benchmarks import machine, released
from benchmarks.server import Running, serving
from benchmarks.speed import AMERICANS, EUROPEANS, SAME_GRID, body, chain_body
from benchmarks.timing import Target, header, median, report, row

_TURNS, _REQUESTS = 7, 3


def gain(servers: tuple[Running, Running], label: str, request: dict[str, Any], route: str = "/v1/price") -> float:
    """The release's time over ours."""
    posts = [partial(server.post, route, json.dumps(request).encode()) for server in servers]
    turns = [[median(post, _REQUESTS) for post in posts] for _ in range(_TURNS)]
    ratio = statistics.median(before / after for before, after in turns)
    row(label, *(f"{statistics.median(times) * 1e3:.1f}" for times in zip(*turns, strict=True)), f"{ratio:.2f}×")
    return ratio


@contextmanager
def both_versions(threads: int) -> Iterator[tuple[Running, Running]]:
    """The release's server, and ours."""
    start = partial(serving, threads=threads, backend="numba")
    with released.checked_out() as tree, start(tree=tree) as old, start() as new:
        yield old, new


def targets() -> list[Target]:
    same_grid, gains = body(EUROPEANS["B"], **SAME_GRID), {}
    header("Over HTTP", "The release, ms", "hhw, ms", "Ratio")
    with both_versions(threads=1) as servers:
        gains["Same grid, one thread"] = gain(servers, "Same grid, one thread", same_grid)
    with both_versions(threads=2) as servers:
        gains["Same grid, two threads"] = gain(servers, "Same grid, two threads", same_grid)
        gains["Chain of 10 × 50"] = gain(servers, "Chain of 10 × 50", chain_body(), "/v1/chain")
        for kind, cases in (("European", EUROPEANS), ("American", AMERICANS)):
            ratios = [gain(servers, f"{kind} {name}", body(case)) for name, case in cases.items()]
            gains[f"{kind}, geometric mean"] = statistics.geometric_mean(ratios)
    return [(f"{label}, against the release", ratio, 1, 1) for label, ratio in gains.items()]


if __name__ == "__main__":
    print(machine.description())
    raise SystemExit(int(not report(targets())))
