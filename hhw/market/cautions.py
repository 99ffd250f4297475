"""Warnings about a market or a model that is legal, but probably a slip."""

import math
from collections.abc import Iterator

import numpy as np

from hhw.market.curve import Curve, ParCurve
from hhw.market.dynamics import Dynamics
from hhw.market.market import SAME_TIME, Market

_DECIMAL = "Rates and volatilities are decimals: 0.05, not 5."
_VARIANCE = "It is a variance: 0.04 for a volatility of 20%."
_LEVERAGE_IN_PERCENT = 10
_LEVERAGE_AS_VOLATILITY = 0.4  # below which all of it looks like one, unless the variance is scaled to match
_IN_A_WING = 2  # times the leverage at the middle of its spots
_STALE_FORWARDS, _STALE_YIELD = 0.0075, 0.05  # by which the first is out of line: of the spot, and also a year


def about_model(dynamics: Dynamics) -> Iterator[str]:
    market, heston, rates = dynamics.market, dynamics.model.heston, dynamics.model.hull_white
    sizes = [
        ("model.heston.v0", heston.v0, 2.0, _VARIANCE),
        ("model.heston.theta", heston.theta, 2.0, _VARIANCE),
        ("model.heston.sigma", heston.sigma, 5.0, _DECIMAL),
        ("model.hull_white.sigma", dynamics.rate_volatility, 0.25, _DECIMAL),
    ]
    if isinstance(market.dividend_yield, Curve):
        largest = max(market.dividend_yield.zero_rates, key=abs)
        sizes.append(("A zero rate of market.dividend_yield", largest, 0.5, _DECIMAL))
    else:
        sizes.append(("market.dividend_yield", market.dividend_yield, 0.5, _DECIMAL))
    if isinstance(market.curve, ParCurve):
        sizes.append(("A par rate of market.curve", max(market.curve.par_rates, key=abs), 0.5, _DECIMAL))
    elif market.curve is not None:
        sizes.append(("A zero rate of market.curve", max(market.curve.zero_rates, key=abs), 0.5, _DECIMAL))
    else:
        level = dynamics.mean_level
        sizes.append(("model.hull_white.r0", dynamics.short_rate, 0.5, _DECIMAL))
        sizes.append(("model.hull_white.mean_level", max(level.c1, level.c1 - level.c2, key=abs), 0.5, _DECIMAL))
    for field, value, usual, hint in sizes:
        if abs(value) >= usual:
            yield f"{field} is {value:g}, which is unusually large. {hint}"
    rho = dynamics.model.correlation
    if rates is None and (rho.spot_rate or rho.variance_rate):
        yield "model.correlation has a correlation with the rate, which has no effect without model.hull_white."
    yield from _about_leverage(dynamics)
    yield from _about_forwards(dynamics)
    if market.dividends:
        yield from _about_dividends(market)


def _about_leverage(dynamics: Dynamics) -> Iterator[str]:
    leverage, spot = dynamics.model.leverage, dynamics.market.spot
    if leverage is None:
        return
    low, high = leverage.spots[0], leverage.spots[-1]
    if low < high and not low / 2 <= spot <= 2 * high:
        yield (
            f"model.leverage.spots run from {low:g} to {high:g}, but the spot is {spot:g}, so the leverage is flat "
            "around it. They are prices, in the spot's units."
        )
    if (least := leverage.table.min()) >= _LEVERAGE_IN_PERCENT:
        yield f"model.leverage is {least:g} or more everywhere, which is unusually large. It is a factor: 1, not 100."
    elif (most := leverage.table.max()) < _LEVERAGE_AS_VOLATILITY and most**2 * dynamics.model.heston.v0 < 0.01:
        yield f"model.leverage is {most:g} at most. It is no volatility, but a factor on √v, and usually near 1."
    here, middle = leverage.today(np.array([spot, leverage.spots[len(leverage.spots) // 2]])).tolist()
    if here > _IN_A_WING * max(middle, 1):
        yield (
            f"model.leverage is {here:.3g} at the spot of {spot:g}, which raises the volatility of short options that "
            "much. If it was fitted at another spot, fit it again."
        )


def _about_forwards(dynamics: Dynamics) -> Iterator[str]:
    """A forward a few days out may imply a large yield by a small mismatch with the spot, which is no slip."""
    forwards = dynamics.market.forwards
    if forwards is None:
        return
    integrals = dynamics.yield_integral(np.array(forwards.times)).tolist()
    for time, price, integral in zip(forwards.times, forwards.prices, integrals, strict=True):
        if abs(integral) > max(0.5 * time, 0.02):
            yield (
                f"market.forwards has {price:g} at time {time:g}, which implies a yield of {integral / time:.3g}. "
                f"Forwards are prices: check them, and the spot of {dynamics.market.spot:g}."
            )
            return
    first, last = min(forwards.times), max(forwards.times)
    if first < last:
        to_first, to_last = integrals[forwards.times.index(first)], integrals[forwards.times.index(last)]
        gap = to_first - first * (to_last - to_first) / (last - first)
        if abs(gap) > max(_STALE_FORWARDS, _STALE_YIELD * first):
            yield (
                f"market.forwards are in line with a spot of {dynamics.market.spot * math.exp(-gap):.4g}, not "
                f"{dynamics.market.spot:g}, and it is they that set a European's price. If the spot has moved, move "
                f"them in proportion. If a dividend comes before time {first:.3g}, give it in market.dividends."
            )


def _about_dividends(market: Market) -> Iterator[str]:
    if (largest := max(dividend.fraction for dividend in market.dividends)) >= 0.5:
        yield f"market.dividends has a fraction of {largest:g}, which is unusually large. It is a decimal: 0.02 for 2%."
    times = [dividend.time for dividend in market.dividends]
    if past := sum(time < -SAME_TIME for time in times):
        yield f"market.dividends has {past} in the past, which are left out."
    if len(set(times)) < len(times):
        yield "market.dividends has several at one time; their amounts are added, and their fractions apply in turn."
    if any(dividend.amount >= market.spot and dividend.time >= -SAME_TIME for dividend in market.dividends):
        yield "market.dividends has an amount of at least the spot. The spot drops to 0, and not below."
