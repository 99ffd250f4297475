"""The requests of `speed`, to the release's server and to ours in turns."""

import json
import statistics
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


def targets() -> list[Target]:
    same_grid, gains = body(EUROPEANS["B"], **SAME_GRID), {}
    header("Over HTTP", "The release, ms", "hhw, ms", "Ratio")
    with released.checked_out() as tree:
        for threads, label in ((1, "Same grid, one thread"), (2, "Same grid, two threads")):
            start = partial(serving, threads=threads, backend="numba")
            with start(tree=tree) as old, start() as new:
                timed = partial(gain, (old, new))
                gains[label] = timed(label, same_grid)
                if threads == 1:
                    continue
                gains["Chain of 10 × 50"] = timed("Chain of 10 × 50", chain_body(), "/v1/chain")
                for kind, cases in (("European", EUROPEANS), ("American", AMERICANS)):
                    ratios = [timed(f"{kind} {name}", body(case)) for name, case in cases.items()]
                    gains[f"{kind}, geometric mean"] = statistics.geometric_mean(ratios)
    return [(f"{label}, against the release", ratio, 1, 1) for label, ratio in gains.items()]


if __name__ == "__main__":
    print(machine.description())
    raise SystemExit(int(not report(targets())))
