"""The continuous yield that gives the market's forwards."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hhw import _checks as check
from hhw._types import Array
from hhw.errors import InputError
from hhw.market.curve import Curve
from hhw.market.market import SAME_TIME, Forwards, Market

_LARGEST_INTEGRAL = 200.0  # of the yield between two forwards


class _Drop(NamedTuple):
    """A dividend's cash or its fraction. In sorted order, the fractions of one time come before its cash."""

    time: float
    present_value: float
    fraction: float


def implied_yields(market: Market, forwards: Forwards, bond: Callable[[Array], Array]) -> Curve:
    """Constant from one forward to the next: what remains, after the dividends, to match them."""
    coming = [one for one in market.dividends if one.time >= -SAME_TIME]
    drops = [_Drop(max(one.time, 0), 0.0, one.fraction) for one in coming if one.fraction]
    cash = [(max(one.time, 0), one.amount) for one in coming if one.amount]
    bonds = bond(np.array([*forwards.times, *(time for time, _ in cash)])).tolist()
    drops += [_Drop(time, amount * bonds[n], 0.0) for n, (time, amount) in enumerate(cash, len(forwards.times))]
    drops.sort()
    start, prepaid, integral, rates = 0.0, market.spot, 0.0, list(forwards.times)
    for n in sorted(range(len(rates)), key=forwards.times.__getitem__):
        end = forwards.times[n]
        inside = [drop for drop in drops if drop.time <= end + SAME_TIME]
        target = forwards.prices[n] * bonds[n]
        integral += _integral(prepaid, target, start, end, inside)
        if not abs(integral) <= check.LARGEST_RATE * end:
            raise InputError(
                f"market.forwards.prices[{n}]",
                f"got {forwards.prices[n]:g} at time {end:g}, which no yield reaches from the spot of {market.spot:g}"
                f"{' after the dividends' if inside else ''}: check that they are in the same units",
            )
        start, prepaid, rates[n], drops = end, target, integral / end, drops[len(inside) :]
    return Curve(times=forwards.times, zero_rates=rates)


def _integral(prepaid: float, target: float, start: float, end: float, drops: Sequence[_Drop]) -> float:
    """Of the yield that takes today's value of the share at `start` to `target` at `end`; NaN if none does."""
    if not (prepaid > 0 and 0 < target < math.inf):
        return math.nan
    if not any(drop.present_value for drop in drops):
        return math.log(prepaid * math.prod(1 - drop.fraction for drop in drops) / target)
    from scipy.optimize import brentq  # slow to import

    def excess(integral: float) -> float:
        value, now, rate = prepaid, start, integral / (end - start)
        for drop in drops:
            value = max(value * math.exp(-rate * (drop.time - now)) * (1 - drop.fraction) - drop.present_value, 0)
            now = drop.time
        return math.log((value * math.exp(-rate * (end - now)) / target + 1) / 2)  # finite where nothing is left

    if not excess(-_LARGEST_INTEGRAL) > 0 > excess(_LARGEST_INTEGRAL):
        return math.nan
    return brentq(excess, -_LARGEST_INTEGRAL, _LARGEST_INTEGRAL, xtol=1e-15)
