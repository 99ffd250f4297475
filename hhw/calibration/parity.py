"""Forwards by put-call parity: a European call less its put is the bond times the forward less the strike."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from hhw._types import Array
from hhw.calibration.premiums import Premiums
from hhw.calibration.quotes import Quotes
from hhw.errors import InputError
from hhw.market.dynamics import Dynamics
from hhw.market.market import Forwards, Market

_FEWEST, _MOST = 3, 11  # pairs of a maturity that are used: farther out, an error in the bond counts for more
_AMERICAN_REACH = 0.6  # of a straddle's price: farther from the spot, one of a pair may be about to be exercised
_PREMIUM_DOUBT = 0.2  # the share of an early-exercise premium that counts as spread
_STALE = 3  # median deviations, beyond its own spread, at which a pair is taken to be stale
_SETTLED = 2e-5  # the relative change in the forwards at which they agree with the premiums
_MOST_ROUNDS = 12
_APART, _APART_A_YEAR = 0.005, 0.01  # of a forward: more than spreads and early exercise make of it


class Parity:
    """The calls and puts that share a strike near the money, and the forwards that they give."""

    def __init__(self, quotes: Quotes, dynamics: Dynamics) -> None:
        quotes = quotes.take(quotes.two_sided & (quotes.weights > 0))
        terms = list(zip(quotes.maturities, quotes.strikes, quotes.american, strict=True))
        put_of = {terms[row]: row for row in np.flatnonzero(~quotes.calls)}
        pairs = [(row, put_of[terms[row]]) for row in np.flatnonzero(quotes.calls) if terms[row] in put_of]
        calls, puts = (quotes.take(rows) for rows in np.array(pairs, int).reshape(-1, 2).T)
        forwards, near = _forwards(calls, calls.prices - puts.prices, dynamics), np.zeros(len(calls), bool)
        for rows in calls.by_maturity.values():
            if calls.american[rows].any():
                distances = np.abs(calls.strikes[rows] - dynamics.market.spot)
                straddle = np.median((calls.prices + puts.prices)[rows[distances.argsort()[:_FEWEST]]])
                count = np.clip((distances < _AMERICAN_REACH * straddle).sum(), _FEWEST, _MOST)
            else:
                distances, count = np.abs(calls.strikes[rows] - np.median(forwards[rows])), _MOST
            near[rows[distances.argsort()[:count]]] = True
        self._calls, self._puts, self._start = calls.take(near), puts.take(near), dynamics

    def market(self, premiums: Premiums) -> Market:
        """The start's market with the forwards, if there are any. Americans' premiums depend on them in turn."""
        none, maturities = np.zeros(len(self._calls)), self._calls.maturities
        found = self._implied(none, none)
        dynamics = self._with_forwards(found)
        for _ in range(_MOST_ROUNDS if self._calls.american.any() else 0):
            before = dynamics.forward(maturities)
            found |= self._implied(premiums.in_money(self._calls, dynamics), premiums.in_money(self._puts, dynamics))
            dynamics = self._with_forwards(found)
            if np.abs(dynamics.forward(maturities) / before - 1).max() < _SETTLED:
                break
        return dynamics.market

    def contradictions(self) -> Iterator[str]:
        """Under a wrong forward, one side's quotes can all go as arbitrage, and the other's then fit a wrong skew."""
        none = np.zeros(len(self._calls))
        for maturity, found in sorted(self._implied(none, none).items()):
            given = float(self._start.forward(maturity))
            if abs(given / found - 1) > _APART + _APART_A_YEAR * maturity:
                yield (
                    f"The market's forward at {maturity:.3g} years is {given:.6g}, but put-call parity gives "
                    f"{found:.6g}: check the spot, the rates and the dividends. With no yield, forwards or dividends "
                    "given, parity's forwards are used."
                )
                return

    def _implied(self, call_premiums: Array, put_premiums: Array) -> dict[float, float]:
        """The forwards by maturity. A pair with a premium of NaN is passed over."""
        calls, puts = self._calls, self._puts
        forwards = _forwards(calls, calls.prices - call_premiums - puts.prices + put_premiums, self._start)
        doubts = (calls.asks - calls.bids + puts.asks - puts.bids) / 2 + 1e-7 * calls.strikes
        doubts += _PREMIUM_DOUBT * (np.abs(call_premiums) + np.abs(put_premiums))
        usable = {maturity: rows[forwards[rows] > 0] for maturity, rows in calls.by_maturity.items()}
        return {maturity: _consensus(forwards[rows], doubts[rows]) for maturity, rows in usable.items() if rows.size}

    def _with_forwards(self, found: dict[float, float]) -> Dynamics:
        start = self._start
        if not found:
            return start
        try:
            market = replace(start.market, forwards=Forwards(times=list(found), prices=list(found.values())))
            dynamics = Dynamics(market, start.model)
            dynamics.yield_integral(0.0)  # finds the yields, or fails to
        except InputError:
            raise InputError(
                "market.spot",
                f"got {start.market.spot:g}, but put-call parity gives forwards from {min(found.values()):.6g} to "
                f"{max(found.values()):.6g}, which no yield reaches: check the spot, the strikes and the maturities",
            ) from None
        return dynamics


def _forwards(calls: Quotes, differences: Array, dynamics: Dynamics) -> Array:
    return calls.strikes + differences / dynamics.bond(calls.maturities)


def _consensus(forwards: Array, doubts: Array) -> float:
    """The mean, weighted by the spreads, of the forwards that agree with the median."""
    deviations = np.abs(forwards - median(forwards.tolist()))  # NumPy's takes far longer on so few
    fresh = deviations <= doubts + _STALE * median(deviations.tolist())
    weights = 1 / (doubts[fresh] ** 2 + median(doubts.tolist()) ** 2)
    return float((forwards[fresh] * weights).sum() / weights.sum())
