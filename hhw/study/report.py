"""Runs the experiments, and writes their tables and plots."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from hhw.study import experiments
from hhw.study.cases import CASES
from hhw.study.experiments import SCHEMES, Advance, Series

Panels = Mapping[str, Mapping[str, Series]]  # by case, then by curve
_SHORT = dict(zip(SCHEMES, ("Do", "CS", "MCS", "HV"), strict=True))
_FITTED = 3  # the temporal order is that of the smallest steps


@dataclass(frozen=True)
class Plan:
    sizes: Sequence[int]  # m, for the spatial error
    steps: int  # N, for the spatial error
    m: int  # for the temporal error
    counts: Sequence[int]  # N, for the temporal error

    def work(self, experiment: str, case: str) -> int:
        """For one case, in nodes times steps."""
        if experiment == "spatial":
            return 2 * sum(experiments.work(m, self.steps) for m in self.sizes)
        runs = len(SCHEMES) * (2 if experiment == "barrier" else 1)
        small = len(SCHEMES) * sum(experiments.small_step_counts(CASES[case])) * (experiment == "barrier")
        main = runs * sum(self.counts) + 6 * max(self.counts)
        return experiments.work(self.m, main) + experiments.work(self.m // 2, small)


FULL = Plan(range(10, 80, 5), 200, 50, [2**n for n in range(2, 11)])
QUICK = Plan(range(10, 35, 5), 100, 16, [2**n for n in range(2, 10)])


def run(experiment: str, cases: Sequence[str], plan: Plan, folder: Path, advance: Advance) -> str:
    """Write the experiment's figures as CSV and PNG, and return its table in Markdown."""
    if experiment == "spatial":
        meshes = {"non-uniform": False, "uniform": True}
        panels = {
            name: {
                label: experiments.spatial(CASES[name], plan.sizes, plan.steps, uniform=uniform, advance=advance)
                for label, uniform in meshes.items()
            }
            for name in cases
        }
        _save(folder, "spatial", "Spatial error of European calls", "1/m", panels)
        return _table("Spatial error of European calls, against the closed form", _spatial_rows(panels, plan))
    barrier, tables = experiment == "barrier", []
    dampings = (False, True) if barrier else (False,)
    results = {
        name: experiments.temporal(
            CASES[name].up_and_out() if barrier else CASES[name], plan.m, plan.counts, dampings, advance
        )
        for name in cases
    }
    for damping in dampings:
        title = (
            f"Temporal error of {'up-and-out' if barrier else 'European'} calls, {'with' if damping else 'no'} damping"
        )
        panels = {
            name: {_SHORT[scheme]: series[scheme, damping] for scheme in SCHEMES} for name, series in results.items()
        }
        _save(folder, experiment + "-damped" * damping, title, "Δt", panels)
        tables.append(_table(f"{title} (m = {plan.m})", _temporal_rows(panels, plan)))
    if barrier:
        title = f"Order of damped up-and-out calls at steps near 0.001 (m = {plan.m // 2})"
        tables.append(_table(title, small_step_rows(cases, plan, advance)))
    return "\n".join(tables)


def small_step_rows(cases: Sequence[str], plan: Plan, advance: Advance) -> Iterator[list[str]]:
    yield ["Case", *_SHORT.values()]
    for name in cases:
        orders = (experiments.small_step_order(CASES[name].up_and_out(), plan.m // 2, one, advance) for one in SCHEMES)
        yield [name, *(f"{order:.2f}" for order in orders)]


def _spatial_rows(panels: Panels, plan: Plan) -> Iterator[list[str]]:
    shown = [m for m in (50, 75) if m in plan.sizes] or [plan.sizes[-1]]
    yield [
        "Case",
        "Order",
        *(f"Relative error, m = {m}" for m in shown),
        f"Error, m = {shown[-1]}",
        "The same, uniform mesh",
    ]
    for name, curves in panels.items():
        series, positions = curves["non-uniform"], [plan.sizes.index(m) for m in shown]
        assert series.relative_errors is not None
        relative = [f"{series.relative_errors[n]:.2%}" for n in positions]
        yield [
            name,
            f"{series.order():.2f}",
            *relative,
            *(f"{one.errors[positions[-1]]:.3f}" for one in curves.values()),
        ]


def _temporal_rows(panels: Panels, plan: Plan) -> Iterator[list[str]]:
    labels, position = _SHORT.values(), plan.counts.index(32)
    yield ["Case", *(f"Order, {label}" for label in labels), *(f"Error at N = 32, {label}" for label in labels)]
    for name, curves in panels.items():
        orders = [f"{series.order(_FITTED):.2f}" for series in curves.values()]
        yield [name, *orders, *(f"{series.errors[position]:.1e}" for series in curves.values())]


def _table(title: str, rows: Iterator[list[str]]) -> str:
    header = next(rows)
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _save(folder: Path, name: str, title: str, spacing: str, panels: Panels) -> None:
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["case", "curve", "spacing", "error"])
        for case, curves in panels.items():
            for label, series in curves.items():
                writer.writerows((case, label, *point) for point in zip(series.spacings, series.errors, strict=True))
    columns = min(3, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(3.6 * columns + 1, 3 * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    for n, (case, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, n, title=f"Case {case}", xlabel=spacing, ylabel="maximum error")
        for (label, series), marker in zip(curves.items(), "Do^s", strict=False):
            axes.loglog(series.spacings, series.errors, marker=marker, markersize=4, label=label)
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.savefig(folder / f"{name}.png", dpi=80)
