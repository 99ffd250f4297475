"""Bids and asks that offer an arbitrage against their neighbours in the strike.

A price is convex in the strike, and its slope is bounded. So the asks give a cheapest way to cover each option, and a
bid above that cost is an arbitrage. Up to three quotes take part in it; the one most out of line with the smile goes.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hhw._types import Array
from hhw.calibration.exclusions import Exclusions
from hhw.calibration.quotes import Quotes
from hhw.market.dynamics import Dynamics
from hhw.solver.control import Control

_FORWARD_DOUBT = 1e-3  # of the forward: a call stands in for a put only to within this
_ROUNDING = 1e-9  # of the strike
_NEIGHBOURS = 3  # on each side of an arbitrage, that show where the smile runs


@dataclass(frozen=True)
class _Ladder:
    """Options of one maturity in order of rising price: `levels` are the strikes of puts, or minus those of calls."""

    rows: Array
    levels: Array
    bids: Array
    asks: Array
    volatilities: Array

    def take(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def without_arbitrage(quotes: Quotes, dynamics: Dynamics, exclusions: Exclusions, control: Control) -> Quotes:
    if not quotes.two_sided.any():
        return quotes
    bonds, forwards = dynamics.bond(quotes.maturities), dynamics.net_forward(quotes.maturities)
    rows, volatilities = np.arange(len(quotes)), quotes.volatilities(dynamics)
    own = _Ladder(rows, -quotes.signs * quotes.strikes, quotes.bids, quotes.asks, volatilities)
    parity, doubt = (np.where(quotes.calls, bonds * one, 0) for one in (quotes.strikes - forwards, forwards))
    bids, asks = quotes.bids + parity - _FORWARD_DOUBT * doubt, quotes.asks + parity + _FORWARD_DOUBT * doubt
    as_puts = _Ladder(rows, quotes.strikes, bids, asks, volatilities)
    families = [(own, quotes.american & quotes.calls), (own, quotes.american & ~quotes.calls)]
    families += [(own, ~quotes.american & quotes.calls), (as_puts, ~quotes.american)]
    families = [(ladder, members & quotes.two_sided) for ladder, members in families if members.any()]
    guilty = np.zeros(len(quotes), bool)
    for expiry in quotes.by_maturity.values():
        for ladder, members in families:
            some = expiry[members[expiry] & ~guilty[expiry]]
            some = some[np.unique(ladder.levels[some], return_index=True)[1]]
            guilty[_culprits(ladder.take(some), max(1.0, bonds[expiry[0]]), control)] = True
    return exclusions.drop(
        quotes,
        guilty,
        "arbitrage",
        lambda row: (
            f"{quotes.bids[row]:g} to {quotes.asks[row]:g} makes a spread or a butterfly with nearby strikes that "
            "can't lose"
        ),
    )


def _culprits(ladder: _Ladder, steepest: float, control: Control) -> list[int]:
    found = []
    while len(ladder.rows) > 1:
        control.check()
        costs, rounding = _cheapest_cover(ladder, steepest), _ROUNDING * np.abs(ladder.levels).max()
        overbid = int((ladder.bids - costs).argmax())
        if ladder.bids[overbid] <= costs[overbid] + rounding:
            break
        bought = np.flatnonzero(ladder.asks <= costs + rounding)
        suspects = [overbid, *bought[bought < overbid][-1:], *bought[bought > overbid][:1]]
        nearby = np.arange(len(costs))[max(min(suspects) - _NEIGHBOURS, 0) : max(suspects) + _NEIGHBOURS + 1]
        culprit = min(suspects, key=lambda suspect: _roughness(ladder.take(nearby[nearby != suspect])))
        found.append(int(ladder.rows[culprit]))
        ladder = ladder.take(np.arange(len(costs)) != culprit)
    return found


def _cheapest_cover(ladder: _Ladder, steepest: float) -> Array:
    """The greatest convex function under the asks whose slope is from 0 to `steepest`."""
    from scipy.optimize import isotonic_regression  # slow to import

    line, gaps = steepest * ladder.levels, np.diff(ladder.levels)
    asks = np.minimum.accumulate(ladder.asks[::-1])[::-1]
    asks = line + np.minimum.accumulate(asks - line)
    slopes = isotonic_regression(np.diff(asks) / gaps, weights=gaps).x
    return asks[0] + np.concatenate([[0], np.cumsum(slopes * gaps)])


def _roughness(ladder: _Ladder) -> float:
    """What a polynomial of low degree leaves of the volatilities."""
    degree = int(np.clip((len(ladder.rows) - 1) // 2, 0, 3))
    logs = np.log(np.abs(ladder.levels))
    powers = np.vander((logs - logs.mean()) / (np.ptp(logs) or 1), degree + 1)
    return float(np.linalg.norm(powers @ np.linalg.lstsq(powers, ladder.volatilities)[0] - ladder.volatilities))
