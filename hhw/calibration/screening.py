"""Which quotes a model can be fitted to, and how much each counts."""

import math
from dataclasses import replace

import numpy as np

from hhw._types import Array
from hhw.analytic import black
from hhw.calibration.exclusions import IN_THE_MONEY, NOT_SELECTED, UNRESOLVED, Exclusions
from hhw.calibration.quotes import SHORTEST, Quotes, Select
from hhw.calibration.smiles import least_value
from hhw.errors import InputError
from hhw.market.dynamics import Dynamics

_MARGIN = 10  # over the least time value that can be read, so that a model near the quote is readable too
_ROUNDING = 1e-9
_RATE_DOUBT = 0.01  # options deep in the money are discounted at their own market's rate, not quite the curve's
_TIGHTEST = 1e-4  # of volatility: the median spread is taken to be at least this


def sound(quotes: Quotes, select: Select, spot: float, exclusions: Exclusions) -> Quotes:
    """Those that are selected, and that are quotes at all. This much needs no forward."""
    expired = quotes.two_sided & (quotes.maturities < SHORTEST)
    quotes = exclusions.drop(quotes, expired, "expired", "it has no time left to run")
    quotes = _selected(quotes, select, spot, exclusions)
    for row in np.flatnonzero(quotes.maturities < SHORTEST)[:1]:
        raise InputError(
            f"quotes[{quotes.indices[row]}].maturity",
            f"got {quotes.maturities[row]:g}, but it must be at least {SHORTEST:g}: the option has expired",
        )
    quotes = exclusions.drop(quotes, quotes.strikes < _ROUNDING * spot * quotes.two_sided, "empty", "it has no strike")
    quotes = exclusions.drop(quotes, (quotes.bids <= 0) & (quotes.asks <= 0), "empty", "it has no bid and no ask")
    quotes = exclusions.drop(quotes, quotes.bids <= 0, "empty", "it has no bid")
    quotes = exclusions.drop(quotes, quotes.asks <= 0, "empty", "it has no ask")
    quotes = exclusions.drop(
        quotes,
        quotes.bids > quotes.asks,
        "crossed",
        lambda row: f"the bid of {quotes.bids[row]:g} is above the ask of {quotes.asks[row]:g}",
    )
    return _without_duplicates(quotes, exclusions)


def _selected(quotes: Quotes, select: Select, spot: float, exclusions: Exclusions) -> Quotes:
    if select.min_maturity is not None:
        short = quotes.maturities < select.min_maturity - _ROUNDING
        quotes = exclusions.drop(quotes, short, NOT_SELECTED, "its maturity is below min_maturity")
    if select.max_maturity is not None:
        long = quotes.maturities > select.max_maturity + _ROUNDING
        quotes = exclusions.drop(quotes, long, NOT_SELECTED, "its maturity is above max_maturity")
    low, high = select.moneyness or (0, math.inf)
    ratios = quotes.strikes / spot
    outside = (ratios < low - _ROUNDING) | (ratios > high + _ROUNDING)
    return exclusions.drop(
        quotes, outside, NOT_SELECTED, lambda row: f"its strike is {ratios[row]:.4g} times the spot, outside moneyness"
    )


def _without_duplicates(quotes: Quotes, exclusions: Exclusions) -> Quotes:
    """Of several bids and asks for one option, the tightest stays, or the first of those."""
    if not quotes.two_sided.any():
        return quotes
    terms = quotes.maturities, quotes.strikes, quotes.calls, quotes.american
    options = list(zip(*(column.tolist() for column in terms), strict=True))
    kept: dict[tuple[float, ...], int] = {}
    repeated, rows = np.zeros(len(quotes), bool), np.flatnonzero(quotes.two_sided)
    spreads = np.round(quotes.asks - quotes.bids, 9)
    for row in rows[np.lexsort((spreads[rows], quotes.weights[rows] == 0))].tolist():
        repeated[row] = kept.setdefault(options[row], row) != row
    return exclusions.drop(
        quotes,
        repeated,
        "duplicate",
        lambda row: f"quotes[{quotes.indices[kept[options[row]]]}] is the same option, with a spread no wider",
    )


def within_bounds(quotes: Quotes, dynamics: Dynamics, exclusions: Exclusions) -> Quotes:
    """A price outside its no-arbitrage bounds is refused. A spread wholly outside them is left out."""
    lows, highs = _bounds(quotes, dynamics)
    slack = np.where(quotes.american, _ROUNDING * quotes.strikes, 0)  # an American may be worth just its payoff
    outside = np.flatnonzero(~quotes.two_sided & ((quotes.prices <= lows - slack) | (quotes.prices >= highs)))
    for row in outside[:1]:
        others = f" So are quotes {', '.join(map(str, quotes.indices[outside[1:21]]))}." if len(outside) > 1 else ""
        raise InputError(
            f"quotes[{quotes.indices[row]}].price",
            f"got {quotes.prices[row]:g}, which is outside the no-arbitrage bounds for strike {quotes.strikes[row]:g} "
            f"and maturity {quotes.maturities[row]:g}: it must be above {lows[row]:.6g} and below {highs[row]:.6g}."
            f"{others}",
        )
    slack += np.where(quotes.american, 0, _RATE_DOUBT * quotes.maturities * lows)
    return exclusions.drop(
        quotes,
        (quotes.asks < lows - slack) | (quotes.bids > highs),
        "arbitrage",
        lambda row: (
            f"{quotes.bids[row]:g} to {quotes.asks[row]:g} is outside the price's bounds, "
            f"{lows[row]:.6g} to {highs[row]:.6g}"
        ),
    )


def _bounds(quotes: Quotes, dynamics: Dynamics) -> tuple[Array, Array]:
    (lows, highs), spot = quotes.bounds(dynamics), dynamics.market.spot
    return (
        np.where(quotes.american, np.maximum(lows, quotes.signs * (spot - quotes.strikes)), lows),
        np.where(quotes.american, np.maximum(highs, np.where(quotes.calls, spot, quotes.strikes)), highs),
    )


def out_of_the_money(quotes: Quotes, dynamics: Dynamics, exclusions: Exclusions) -> Quotes:
    """Of bids and asks, the puts below the forward and the calls above it; for Americans, below and above the spot.

    Where a maturity has none of those on one side, as in a chain of calls alone, the others stand in.
    """
    pivots = np.where(quotes.american, dynamics.market.spot, dynamics.net_forward(quotes.maturities))
    above = quotes.strikes >= pivots
    inside = quotes.two_sided & (above != quotes.calls)
    sides = np.where(above, quotes.maturities, -quotes.maturities)  # a number for each side of each maturity
    spare = inside & np.isin(sides, sides[quotes.two_sided & ~inside])
    return exclusions.drop(
        quotes, spare, IN_THE_MONEY, lambda row: f"{'puts' if quotes.calls[row] else 'calls'} are used on this side"
    )


def resolvable(quotes: Quotes, dynamics: Dynamics, exclusions: Exclusions) -> Quotes:
    """Without those whose own time value is nothing, or is lost in rounding."""
    no_volatility = np.isnan(quotes.volatilities(dynamics))
    quotes = exclusions.drop(quotes, no_volatility, UNRESOLVED, "its price is too near a bound to give a volatility")
    forwards, deviations = quotes.moneyness(dynamics), quotes.volatilities(dynamics) * np.sqrt(quotes.maturities)
    distances = np.abs(np.log(forwards)) / deviations
    return exclusions.drop(
        quotes,
        black.time_value(forwards, deviations) < _MARGIN * least_value(forwards),
        UNRESOLVED,
        lambda row: (
            f"the strike {quotes.strikes[row]:g} is {distances[row]:.3g} standard deviations from the forward, "
            "where the time value is too small to give a volatility"
        ),
    )


def weighted_by_spread(quotes: Quotes, dynamics: Dynamics) -> Quotes:
    """By 1 / (spread² + the median spread²), in volatility. The median keeps a few tight quotes from ruling the fit."""
    if not quotes.two_sided.any():
        return quotes
    bids, asks = quotes.spread(dynamics)
    spreads = np.minimum(asks - bids, 10)
    median = max(float(np.nanmedian(spreads)), _TIGHTEST)
    return replace(quotes, weights=quotes.weights * np.where(quotes.two_sided, 2 / (1 + (spreads / median) ** 2), 1))
