"""Grids up to and beyond the size of the cache, on one thread, beside the release. Times are the processor's."""

import statistics

from benchmarks import machine, released
from benchmarks.pricer import Work, pricer
from benchmarks.timing import header, on_one_core, row

_CELLS = (100, 40, 20), (170, 68, 34), (217, 87, 44), (300, 120, 60)
_STEPS, _TURNS = 30, 7


def main() -> None:
    print(machine.description())
    with on_one_core(), released.checked_out() as tree, pricer(tree) as old, pricer(released.WORKING_TREE) as new:
        for style in ("European", "American"):
            header(style, "Nodes", "ns a node and step", "The release's time over ours")
            for cells in _CELLS:
                work = Work(*cells, _STEPS, american=style == "American")
                turns = [(old(work).seconds, new(work).seconds) for _ in range(_TURNS)]
                each = statistics.median(after for _, after in turns) / (work.nodes * _STEPS)
                gain = statistics.median(before / after for before, after in turns)
                row("×".join(map(str, cells)), f"{work.nodes:,}", f"{each * 1e9:.1f}", f"{gain:.2f}")


if __name__ == "__main__":
    main()
