"""What is observed today: spot, curve, and dividends or forwards."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from datetime import date
from typing import Self

from hhw import _checks as check
from hhw.errors import InputError, LimitError
from hhw.market.curve import LONGEST_PILLAR, Curve, check_pillars
from hhw.market.dates import Time, each_in_years, in_years

SAME_TIME = 1e-9  # years (0.03 s): events closer than this happen together
_CURVE_FORM = "a Curve, such as hhw.Curve.flat(0.03). hhw.read_curve reads a file or a DataFrame"
_FORWARDS_FORM = "a Forwards, such as hhw.Forwards(times=[1, 2], prices=[102, 104])"
_DIVIDEND_FORM = "a Dividend, such as hhw.Dividend(time=0.5, amount=1.25)"


class _NotGiven(float):
    """A yield of 0 that nobody stated, so that forwards may take its place."""


NO_YIELD = _NotGiven()


@dataclass(frozen=True, kw_only=True)
class Dividend:
    """At `time`, the spot drops by `amount` + `fraction` × spot, and not below 0."""

    time: Time
    amount: float = 0.0
    fraction: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Forwards:
    """Forward prices, in any order, each after any dividend at its time. Between them the yield is constant."""

    times: Sequence[Time]
    prices: Sequence[float]
    valuation_date: InitVar[date | None] = None  #: with it, times may be dates, which are kept as years

    def __post_init__(self, valuation_date: date | None) -> None:
        years = each_in_years("market.forwards.times", self.times, valuation_date, "Forwards")
        times = check.numbers("market.forwards.times", years, 10 * SAME_TIME, LONGEST_PILLAR)
        prices = check.numbers("market.forwards.prices", self.prices, check.SMALLEST_AMOUNT, check.LARGEST_AMOUNT)
        check_pillars("market.forwards", "prices", times, prices)
        check.assign(self, times=times, prices=prices)


@dataclass(frozen=True, kw_only=True)
class Market:
    """`dividend_yield` is continuous, and includes the cost of borrowing. `forwards` may stand in its place.

    The dates of dividends, options, chains and quotes are counted from `valuation_date`.
    """

    spot: float
    curve: Curve | None = None
    dividend_yield: float | Curve = NO_YIELD
    dividends: Sequence[Dividend] = ()
    forwards: Forwards | None = None
    valuation_date: date | None = None

    def __post_init__(self) -> None:
        if self.valuation_date is not None:
            check.day("market.valuation_date", self.valuation_date)
        if self.curve is not None:
            check.instance("market.curve", self.curve, Curve, _CURVE_FORM)
        if self.forwards is not None:
            check.instance("market.forwards", self.forwards, Forwards, _FORWARDS_FORM)
        if self.forwards is not None and not isinstance(self.dividend_yield, _NotGiven):
            raise InputError("market.forwards", "stand in place of market.dividend_yield: give only one of them")
        check.assign(self, spot=check.amount("market.spot", self.spot))
        if not isinstance(self.dividend_yield, Curve | _NotGiven):
            check.assign(self, dividend_yield=check.rate("market.dividend_yield", self.dividend_yield))
        given = check.instances("market.dividends", self.dividends, Dividend, _DIVIDEND_FORM)
        dividends = tuple(_checked(f"market.dividends[{n}]", one, self.valuation_date) for n, one in enumerate(given))
        check.assign(self, dividends=dividends)

    def at_spot(self, spot: float) -> Self:
        """The same market after a move in the spot. Any forwards move in proportion, so that the yield stays."""
        ratio, forwards = check.amount("spot", spot) / self.spot, self.forwards
        if forwards is not None:
            forwards = Forwards(times=forwards.times, prices=[ratio * price for price in forwards.prices])
        return replace(self, spot=spot, forwards=forwards)


def gives_carry(market: Market) -> bool:
    """Whether it says anything of the forward: a yield, even of 0, forwards or dividends."""
    return not isinstance(market.dividend_yield, _NotGiven) or market.forwards is not None or bool(market.dividends)


_CURVES = Curve, Forwards


def pillar_counts(market: Market) -> dict[str, int]:
    """By request path, for each part of the market that has pillars."""
    parts = ("dividend_yield", market.dividend_yield), ("forwards", market.forwards), ("curve", market.curve)
    return {f"market.{name}": len(part.times) for name, part in parts if isinstance(part, _CURVES)}


def pillar_times(market: Market) -> list[float]:
    """Of all its parts, in order and each once."""
    parts = market.dividend_yield, market.forwards, market.curve
    return sorted({time for part in parts if isinstance(part, _CURVES) for time in part.times})


def limit_pillars(market: Market, most: int) -> None:
    for path, count in pillar_counts(market).items():
        if count > most:
            raise LimitError(f"{path}.times", f"has {count:,} pillars, but the limit is {most:,}")


def _checked(field: str, dividend: Dividend, today: date | None) -> Dividend:
    return Dividend(
        time=check.number(f"{field}.time", in_years(f"{field}.time", dividend.time, today), -1000, 1000),
        amount=check.number(f"{field}.amount", dividend.amount, 0, check.LARGEST_AMOUNT),
        fraction=check.number(f"{field}.fraction", dividend.fraction, 0, 0.99),
    )
