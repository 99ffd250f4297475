"""A book's totals."""

import math
import struct
from array import array
from collections import Counter
from dataclasses import fields
from operator import itemgetter

import numpy as np

import hhw
from hhw.pricing.book_risk import NO_RISK, BookRisk
from service.risk_totals import RiskTotals, TradeRisk
from service.schemas.fields import Json

_GREEKS = [field.name for field in fields(hhw.Greeks)]
_GREEKS_OF = itemgetter(*_GREEKS)
_FIGURES = 1 + len(_GREEKS)  # the price and the Greeks
_PACKED = struct.Struct(f"{2 * _FIGURES}d")
_NO_ERRORS = (0.0,) * _FIGURES


def figures_of(answer: Json) -> bytes:
    """The price and the Greeks, then the error of each."""
    controlled = answer["error_estimate"] is not None
    errors = (answer["error_estimate"], *_GREEKS_OF(answer["greek_errors"])) if controlled else _NO_ERRORS
    return _PACKED.pack(answer["price"], *_GREEKS_OF(answer["greeks"]), *errors)


class Totals:
    """Sums that don't depend on the order in which trades finish."""

    def __init__(self, risk: BookRisk = NO_RISK) -> None:
        self._risk = RiskTotals(risk)
        self._quantities, self._figures = array("d"), bytearray()
        self._left_out: dict[int, str | int] = {}
        self._converged = Counter[bool | None]()
        self.warnings: list[str] = []

    def add(self, quantity: float, figures: bytes, converged: bool | None, risk: TradeRisk | None = None) -> None:
        self._risk.add(quantity, risk)
        self._quantities.append(quantity)
        self._figures.extend(figures)
        self._converged[converged] += 1

    def leave_out(self, index: int, name: str | int) -> None:
        self._left_out[index] = name

    def summary(self) -> Json:
        terms = np.array(self._quantities)[:, None] * np.frombuffer(self._figures).reshape(-1, 2 * _FIGURES)
        terms[:, _FIGURES:] = np.abs(terms[:, _FIGURES:])  # errors don't cancel between long and short
        sums = [math.fsum(column.tolist()) for column in terms.T]
        (price, *greeks), (error, *greek_errors) = sums[:_FIGURES], sums[_FIGURES:]
        controlled, failed = None not in self._converged, len(self._left_out)
        warnings = [*self.warnings, *self._risk.warnings()]
        if short := self._converged[False]:
            warnings.append(
                f"{short} trade(s) stopped short of the tolerance, and are in the totals: see error_estimate."
            )
        if failed:
            warnings.append(f"The totals leave out {failed} trade(s) that failed.")
        return {
            "price": price,
            "error_estimate": error if controlled else None,
            "converged": False not in self._converged if controlled else None,
            "greeks": dict(zip(_GREEKS, greeks, strict=True)),
            "greek_errors": dict(zip(_GREEKS, greek_errors, strict=True)) if controlled else None,
            **self._risk.summary(controlled=controlled),
            "priced": len(self._quantities),
            "failed": failed,
            "left_out": [self._left_out[index] for index in sorted(self._left_out)],
            "warnings": warnings,
        }
