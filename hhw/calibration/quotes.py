"""Market quotes, and the implied volatilities that they stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hhw import _checks as check
from hhw._types import Array
from hhw.analytic import black
from hhw.contracts.option import OptionType
from hhw.errors import InputError
from hhw.market.dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class Quote:
    """A European option's `implied_volatility`, or its `price` and `type`. `weight` multiplies its squared error."""

    strike: float
    maturity: float
    implied_volatility: float | None = None
    price: float | None = None
    type: OptionType | None = None
    weight: float = 1.0


class Quotes:
    """Checked quotes, as arrays."""

    def __init__(self, quotes: Sequence[Quote]) -> None:
        if not quotes:
            raise InputError("quotes", "the list is empty: give at least one quote")
        for n, quote in enumerate(quotes):
            _check(f"quotes[{n}]", quote)
        columns = [(q.strike, q.maturity, q.implied_volatility, q.price, q.weight, q.type == "call") for q in quotes]
        self.strikes, self.maturities, self._volatilities, self._prices, self.weights, self._calls = np.array(
            columns, float
        ).T
        if not self.weights.any():
            raise InputError("quotes", "every weight is 0: give at least one quote a positive weight")

    @property
    def has_prices(self) -> bool:
        return bool(np.isnan(self._volatilities).any())

    def moneyness(self, dynamics: Dynamics) -> Array:
        return dynamics.forward(self.maturities) / self.strikes

    def volatilities(self, dynamics: Dynamics) -> Array:
        """A price is converted with the model's own forward and bond, and must lie within its bounds."""
        if not self.has_prices:
            return self._volatilities
        forwards, scales = self.moneyness(dynamics), dynamics.bond(self.maturities) * self.strikes
        lows = scales * np.maximum((2 * self._calls - 1) * (forwards - 1), 0)
        deviations = black.implied_deviation(forwards, (self._prices - lows) / scales, 0.3 * np.sqrt(self.maturities))
        volatilities = np.where(np.isnan(self._prices), self._volatilities, deviations / np.sqrt(self.maturities))
        if (outside := np.flatnonzero(np.isnan(volatilities))).size:
            n = int(outside[0])
            high = lows[n] + scales[n] * min(forwards[n], 1)
            others = f" So are quotes {', '.join(map(str, outside[1:21]))}." if len(outside) > 1 else ""
            raise InputError(
                f"quotes[{n}].price",
                f"got {self._prices[n]:g}, which is outside the no-arbitrage bounds for strike {self.strikes[n]:g} and "
                f"maturity {self.maturities[n]:g}: it must be above {lows[n]:.6g} and below {high:.6g}.{others}",
            )
        return volatilities


def _check(field: str, quote: Quote) -> None:
    check.amount(f"{field}.strike", quote.strike)
    check.number(f"{field}.maturity", quote.maturity, 1e-5, check.LONGEST)
    check.number(f"{field}.weight", quote.weight, 0, 1e12)
    if (quote.implied_volatility is None) == (quote.price is None):
        raise InputError(field, "give either implied_volatility, or price and type")
    if quote.price is not None or quote.type is not None:
        check.choice(f"{field}.type", quote.type, ("call", "put"))
    if quote.price is not None:
        check.number(f"{field}.price", quote.price, 0, check.LARGEST_AMOUNT)
    else:
        highest = min(10 / math.sqrt(quote.maturity), 10)  # beyond it, a price can't be told from its upper bound
        check.number(f"{field}.implied_volatility", quote.implied_volatility, 1e-4, highest)
