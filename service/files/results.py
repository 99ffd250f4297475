"""A book's results as CSV."""

import csv
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import product, zip_longest
from typing import TextIO

from service.files.table import Table
from service.schemas.fields import Json

_GREEKS = ("delta", "gamma", "vega", "vanna", "volga", "rho", "theta")
_AXES = ("spot", "volatility", "rate")
_RESULTS = ("quantity", "price", "error_estimate", "converged", "implied_volatility")
_BEFORE_A_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write_results(book: Table, lines: Sequence[Json], output: TextIO) -> None:
    """A row for each trade. The book's extra columns are carried over."""
    writer = csv.writer(output, lineterminator="\n")
    risks = [risk_figures(line) for line in lines]
    headings = list(dict.fromkeys(name for figures in risks for name in figures))
    writer.writerow(["id", *_RESULTS, *_GREEKS, *headings, "warnings", "error", *map(_inert, book.others)])
    for row, line, risk in zip_longest(book.rows, lines, risks):  # a request may add trades to the file's
        numbers = [*map(line.get, _RESULTS), *map(line.get("greeks", {}).get, _GREEKS), *map(risk.get, headings)]
        texts = [" ".join(line.get("warnings", ())), line["error"]["detail"] if "error" in line else ""]
        texts += [row.others.get(heading, "") if row else "" for heading in book.others]
        writer.writerow(
            [
                _inert(str(line["id"])),
                *(str(n).lower() if isinstance(n, bool) else n for n in numbers),
                *map(_inert, texts),
            ]
        )


def write_totals(totals: Json, output: TextIO) -> None:
    """A row for each of the book's figures. Sensitivities have no error estimate."""
    writer, errors = csv.writer(output, lineterminator="\n"), totals["greek_errors"] or {}
    warnings = _warnings_of(totals)
    writer.writerow(["figure", "total", "error_estimate", "warnings"])
    writer.writerow(["price", totals["price"], totals["error_estimate"], warnings])
    writer.writerows([name, totals["greeks"][name], errors.get(name), warnings] for name in _GREEKS)
    writer.writerows([name, figure, None, warnings] for name, figure in risk_figures(totals).items())


def write_scenarios(totals: Json, output: TextIO) -> None:
    """A row for each scenario, with the book's value and its change from today's."""
    writer, ladder = csv.writer(output, lineterminator="\n"), totals["scenarios"]
    warnings = _warnings_of(totals)
    writer.writerow([*_AXES, "value", "change", "error_estimate", "warnings"])
    for (i, spot), (j, volatility), (k, rate) in product(*(enumerate(ladder[axis]) for axis in _AXES)):
        value, errors = ladder["value"][i][j][k], ladder["error_estimate"]
        writer.writerow([spot, volatility, rate, value, value - totals["price"], errors and errors[i][j][k], warnings])


def risk_figures(answer: Json) -> dict[str, float]:
    """Market vega and the sensitivities, of a trade or of the totals. Each pillar's is named `path@years`."""
    figures: dict[str, float] = {}

    def add(path: str, times: Sequence[float], slopes: Sequence[float]) -> None:
        for name, slope in zip(_pillar_names(path, *times), slopes, strict=True):
            figures[name] = figures.get(name, 0.0) + slope  # two dividends may have one time

    if vega := answer.get("market_vega"):
        figures["market_vega"] = vega["total"]
        add("market_vega", vega["maturities"], vega["vega"])
    for path, slopes in answer.get("sensitivities", {}).items():
        if isinstance(slopes, list):
            add(path, answer["pillars"][path], slopes)
        else:
            figures[path] = slopes
    return figures


@lru_cache(maxsize=64)  # most trades have the same pillars
def _pillar_names(path: str, *times: float) -> list[str]:
    return [f"{path}@{time:.6g}" for time in times]


def _warnings_of(totals: Json) -> str:
    """For every row of a table, so that no figure of an incomplete book is passed on without them."""
    return _inert(" ".join(totals["warnings"]))


def _inert(text: str) -> str:
    """Text that a spreadsheet won't take for a formula, even if it splits the line at semicolons or tabs."""
    return text and _BEFORE_A_FORMULA.sub(lambda start: f"{start[1]}'", text)
