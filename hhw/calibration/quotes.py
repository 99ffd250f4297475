"""Market quotes, and the implied volatilities that they stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter
from typing import Literal, Self, get_args

import numpy as np

from hhw import _checks as check
from hhw._types import Array
from hhw.analytic import black
from hhw.contracts.option import OptionType
from hhw.errors import InputError
from hhw.market.dynamics import Dynamics

QuoteExercise = Literal["european", "american"]
_EXERCISES = get_args(QuoteExercise)
_FLOATS = float, np.floating
SHORTEST = 1e-5  # years (5 minutes): an option with less to run has expired


@dataclass(frozen=True, kw_only=True)
class Quote:
    """An option's `implied_volatility`; or its `type` with a `price`, or with a `bid` and an `ask`.

    `weight` multiplies its squared error. An American's `implied_volatility` is that of a binomial tree.
    """

    strike: float
    maturity: float
    implied_volatility: float | None = None
    price: float | None = None
    type: OptionType | None = None
    weight: float = 1.0
    bid: float | None = None
    ask: float | None = None
    exercise: QuoteExercise = "european"


@dataclass(frozen=True, kw_only=True)
class Select:
    """The quotes to fit, limits included. `moneyness` is the lowest and the highest strike / spot."""

    min_maturity: float | None = None
    max_maturity: float | None = None
    moneyness: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("min_maturity", "max_maturity"):
            if getattr(self, name) is not None:
                check.store(self, f"select.{name}", 0, check.LONGEST)
        if self.max_maturity is not None and self.max_maturity < (self.min_maturity or 0):
            raise InputError("select.max_maturity", f"got {self.max_maturity:g}, which is below min_maturity")
        if self.moneyness is not None:
            ends = check.numbers("select.moneyness", self.moneyness, 0, check.LARGEST_AMOUNT)
            if len(ends) != 2 or ends[0] > ends[1]:
                raise InputError("select.moneyness", f"got {list(ends)}, but it must be a low and a high: [0.8, 1.2]")
            check.assign(self, moneyness=ends)


@dataclass(frozen=True)
class Quotes:
    """Checked quotes, as arrays. NaN stands for what a quote doesn't give."""

    indices: Array  # in the request
    strikes: Array
    maturities: Array
    calls: Array
    american: Array
    weights: Array
    given_volatilities: Array
    prices: Array  # as given, or midway between bid and ask
    bids: Array
    asks: Array
    shifts: Array  # what early exercise and cash dividends are taken to add to the model's volatility

    @classmethod
    def of(cls, quotes: Sequence[Quote]) -> Self:
        in_chain = any(quote.bid is not None or quote.ask is not None for quote in quotes)
        two_sided = np.zeros(len(quotes), bool)
        for n, quote in enumerate(quotes):
            try:
                two_sided[n] = _check(quote, in_chain)
            except InputError as error:  # naming every field beforehand would take longer than checking it
                raise InputError(f"quotes[{n}]{error.field}", error.message) from None

        def column(name: str) -> Array:
            return np.array(list(map(attrgetter(name), quotes)), float)

        if not (weights := column("weight")).any():
            raise InputError("quotes", "every weight is 0: give at least one quote a positive weight")
        bids, asks = (np.where(two_sided, np.nan_to_num(column(side)), np.nan) for side in ("bid", "ask"))
        return cls(
            indices=np.arange(len(quotes)),
            strikes=column("strike"),
            maturities=column("maturity"),
            calls=np.array([quote.type == "call" for quote in quotes]),
            american=np.array([quote.exercise == "american" for quote in quotes]),
            weights=weights,
            given_volatilities=column("implied_volatility"),
            prices=np.where(two_sided, (bids + asks) / 2, column("price")),
            bids=bids,
            asks=asks,
            shifts=np.zeros(len(quotes)),
        )

    @property
    def two_sided(self) -> Array:
        """Where there is a bid and an ask. A side that was missing is 0."""
        return ~np.isnan(self.bids)

    @property
    def signs(self) -> Array:
        return np.where(self.calls, 1.0, -1.0)

    def __len__(self) -> int:
        return len(self.indices)

    def take(self, rows: Array) -> Self:
        """Those at some positions, or where a mask is true."""
        return type(self)(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @cached_property
    def by_maturity(self) -> dict[float, Array]:
        """The positions of each maturity's quotes, the shortest first."""
        order = np.argsort(self.maturities, kind="stable")
        maturities, starts = np.unique(self.maturities[order], return_index=True)
        return dict(zip(maturities.tolist(), np.split(order, starts[1:]), strict=False))

    def rmse(self, residuals: Array) -> float:
        return math.sqrt(self.weights @ residuals**2 / self.weights.sum())

    def moneyness(self, dynamics: Dynamics) -> Array:
        """The forward over the strike."""
        return dynamics.net_forward(self.maturities) / self.strikes

    def bounds(self, dynamics: Dynamics) -> tuple[Array, Array]:
        """What a European option's price lies strictly between."""
        forwards, scales = self.moneyness(dynamics), dynamics.bond(self.maturities) * self.strikes
        lows = scales * np.maximum(self.signs * (forwards - 1), 0)
        return lows, lows + scales * np.minimum(forwards, 1)

    def implied(self, dynamics: Dynamics, prices: Array) -> Array:
        """Black's volatilities of these prices, by the model's own forward and bond; NaN outside the bounds."""
        values = (prices - self.bounds(dynamics)[0]) / (dynamics.bond(self.maturities) * self.strikes)
        roots = np.sqrt(self.maturities)
        return black.implied_deviation(self.moneyness(dynamics), values, 0.3 * roots) / roots

    def volatilities(self, dynamics: Dynamics) -> Array:
        """As quoted."""
        if np.isnan(self.prices).all():
            return self.given_volatilities
        return np.where(np.isnan(self.prices), self.given_volatilities, self.implied(dynamics, self.prices))

    def spread(self, dynamics: Dynamics) -> tuple[Array, Array]:
        """The volatilities of the bids and the asks. A bid under the lower bound has 0, an ask over the upper ∞."""
        bids, asks = self.implied(dynamics, self.bids), self.implied(dynamics, self.asks)
        return (
            np.where(self.two_sided & np.isnan(bids), 0, bids),
            np.where(self.two_sided & np.isnan(asks), np.inf, asks),
        )

    def black_prices(self, dynamics: Dynamics, volatilities: Array) -> Array:
        values = black.time_value(self.moneyness(dynamics), volatilities * np.sqrt(self.maturities))
        return self.bounds(dynamics)[0] + dynamics.bond(self.maturities) * self.strikes * values

    def vegas(self, dynamics: Dynamics, volatilities: Array) -> Array:
        roots = np.sqrt(self.maturities)
        scales = dynamics.bond(self.maturities) * self.strikes * roots
        return scales * black.vega(self.moneyness(dynamics), volatilities * roots)


def _check(quote: Quote, in_chain: bool) -> bool:
    """Whether it is a bid and an ask. Those are refused only if malformed, since a chain always has unusable rows.

    An error's field is what follows the quote's own in the path.
    """
    has_a_side = quote.bid is not None or quote.ask is not None
    forms = (quote.implied_volatility is not None) + (quote.price is not None) + has_a_side
    two_sided = has_a_side or (in_chain and not forms and quote.type is not None)
    if forms > 1 or not (forms or two_sided):
        raise InputError("", "give either implied_volatility, or price and type, or bid, ask and type")
    check.number(".strike", quote.strike, 0 if two_sided else check.SMALLEST_AMOUNT, check.LARGEST_AMOUNT)
    check.number(".maturity", quote.maturity, -check.LONGEST, check.LONGEST)
    check.number(".weight", quote.weight, 0, 1e12)
    check.choice(".exercise", quote.exercise, _EXERCISES)
    if quote.implied_volatility is None or quote.type is not None or quote.exercise == "american":
        check.choice(".type", quote.type, ("call", "put"))
    for field, side in ((".bid", quote.bid), (".ask", quote.ask)) if has_a_side else ():
        if side is not None and not (isinstance(side, _FLOATS) and math.isnan(side)):  # a data frame's empty cell
            check.number(field, side, -check.LARGEST_AMOUNT, check.LARGEST_AMOUNT)
    if quote.price is not None:
        check.number(".price", quote.price, 0, check.LARGEST_AMOUNT)
    if quote.implied_volatility is not None:
        highest = 10 / math.sqrt(max(quote.maturity, 1))  # beyond it, a price can't be told from its upper bound
        check.number(".implied_volatility", quote.implied_volatility, 1e-4, highest)
    return two_sided
