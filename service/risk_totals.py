"""A book's total sensitivities, market vega and ladder."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import hhw
from hhw._types import Array
from hhw.pricing.book_risk import BookRisk
from hhw.risk.market_vega import MARKET_VEGA
from service.schemas.fields import Json

_Pillars = tuple[float, ...] | None  # their times; None for a single number
_Figures = float | list[float]
_TRADES_AT_ONCE = 64  # NumPy's calls cost more than the sums of one trade's figures


class TradeRisk(NamedTuple):
    """For one unit of a trade."""

    sensitivities: dict[tuple[str, _Pillars], _Figures]
    market_vega: list[float] | None
    ladder: bytes | None  # the values, then their errors

    @classmethod
    def of(cls, result: hhw.Result) -> "TradeRisk | None":
        if not (result.sensitivities or result.market_vega or result.scenarios):
            return None
        pillars = {path: tuple(times) for path, times in (result.pillars or {}).items()}
        slopes = {(path, pillars.get(path)): slope for path, slope in (result.sensitivities or {}).items()}
        ladder = None
        if (found := result.scenarios) is not None:
            errors = np.zeros_like(found.value) if found.error_estimate is None else found.error_estimate
            ladder = found.value.tobytes() + errors.tobytes()
        return cls(slopes, list(result.market_vega.vega) if result.market_vega else None, ladder)


class _Sum:
    """Of arrays, with what each addition rounds off kept apart (Knuth's two-sum), so that their order doesn't show."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self._rounded, self._lost = np.zeros(shape), np.zeros(shape)

    def add(self, terms: Array) -> None:
        """Along their first axis, in pairs."""
        terms = np.concatenate([terms, self._rounded[None]])
        while (half := len(terms) // 2) > 0:
            first, second = terms[:half], terms[half : 2 * half]
            sums = first + second
            taken = sums - first
            self._lost += ((first - (sums - taken)) + (second - taken)).sum(axis=0)
            terms = np.concatenate([sums, terms[2 * half :]])
        self._rounded = terms[0]

    @property
    def total(self) -> Array:
        return self._rounded + self._lost


class _Total:
    """Of quantity × a trade's figures."""

    def __init__(self, figures: int) -> None:
        self._sum = _Sum(figures)
        self._waiting: list[tuple[float, _Figures]] = []

    def add(self, quantity: float, figures: _Figures) -> None:
        self._waiting.append((quantity, figures))
        if len(self._waiting) == _TRADES_AT_ONCE:
            self._add_waiting()

    @property
    def total(self) -> Array:
        self._add_waiting()
        return self._sum.total

    def _add_waiting(self) -> None:
        if self._waiting:
            quantities, figures = map(np.array, zip(*self._waiting, strict=True))
            self._sum.add(quantities[:, None] * figures.reshape(len(quantities), -1))
            self._waiting.clear()


class RiskTotals:
    """Sums of quantity × each figure, in memory that doesn't grow with the book."""

    def __init__(self, asked: BookRisk) -> None:
        self._asked, self._trades, self._counts = asked, 0, Counter[str]()
        self._slopes: dict[str, dict[_Pillars, _Total]] = {}
        self._vega = _Total(len(asked.response.maturities) if asked.response else 0)
        self._ladder = _Sum((2, asked.scenarios.size if asked.scenarios else 0))
        self._waiting: list[tuple[float, bytes]] = []

    def add(self, quantity: float, risk: TradeRisk | None) -> None:
        self._trades += 1
        if risk is None:
            return
        for (path, pillars), slope in risk.sensitivities.items():
            if pillars not in (by_pillars := self._slopes.setdefault(path, {})):
                by_pillars[pillars] = _Total(np.size(slope))
            by_pillars[pillars].add(quantity, slope)
            self._counts[path] += 1
        if risk.market_vega is not None:
            self._vega.add(quantity, risk.market_vega)
            self._counts[MARKET_VEGA] += 1
        if risk.ladder is not None:
            self._waiting.append((quantity, risk.ladder))
            if len(self._waiting) == _TRADES_AT_ONCE:
                self._add_ladders()

    def summary(self, *, controlled: bool) -> Json:
        """The members that `totals` gains."""
        asked, totals = self._asked, Json()
        if asked.sensitivities == "all" or set(asked.sensitivities) - {MARKET_VEGA}:
            totals["sensitivities"], totals["pillars"] = {}, {}
        for path, by_pillars in sorted(self._slopes.items()):
            (pillars, first), *others = by_pillars.items()
            if pillars is None or others:
                totals["sensitivities"][path] = sum(sorted(float(one.total.sum()) for one in by_pillars.values()))
            else:
                totals["sensitivities"][path], totals["pillars"][path] = first.total.tolist(), list(pillars)
        if asked.response is not None:
            vega, maturities = self._vega.total, asked.response.maturities
            totals[MARKET_VEGA] = {"total": float(vega.sum()), "maturities": maturities, "vega": vega.tolist()}
        if asked.scenarios is not None:
            self._add_ladders()
            axes = {name: list(moves) for name, moves in vars(asked.scenarios).items()}
            value, errors = self._ladder.total.reshape(2, *map(len, axes.values())).tolist()
            totals["scenarios"] = axes | {"value": value, "error_estimate": errors if controlled else None}
        return totals

    def warnings(self) -> Iterator[str]:
        asked = self._asked
        yield from asked.cautions
        yield from asked.response.warnings if asked.response else ()
        names = {*self._slopes, *(() if asked.sensitivities == "all" else asked.sensitivities)}
        if asked.response is not None:
            names.add(MARKET_VEGA)
        short: dict[int, list[str]] = {}
        for name in sorted(names):
            short.setdefault(self._trades - self._counts[name], []).append(name)
        if asked.sensitivities == "all" and not self._slopes:
            short.setdefault(self._trades, []).append("sensitivities")
        for count in filter(None, short):
            yield f"{count} trade(s) were priced without {', '.join(short[count])}, and are not in the total of that."
        for path in sorted(path for path, by_pillars in self._slopes.items() if len(by_pillars) > 1):
            yield f"The trades' pillars of {path} differ, so its total is one number, for a move in all of them."

    def _add_ladders(self) -> None:
        if not self._waiting:
            return
        quantities, ladders = zip(*self._waiting, strict=True)
        weights = np.column_stack([quantities, np.abs(quantities)])  # errors don't cancel between long and short
        self._ladder.add(weights[:, :, None] * np.frombuffer(b"".join(ladders)).reshape(len(ladders), 2, -1))
        self._waiting.clear()
