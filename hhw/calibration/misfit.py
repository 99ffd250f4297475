"""Warnings about a poor fit, and about quotes that are probably in the wrong units."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from hhw._types import Array
from hhw.calibration.quotes import Quotes, Select
from hhw.calibration.search import Fit
from hhw.market.dynamics import Dynamics
from hhw.risk.parameters import HESTON

# Heston's fits to index surfaces have RMSEs of 3% to 5% of the volatility.
_POOR_SHARE, _POOR_RMSE = 0.08, (0.01, 0.02)
_STRAY, _STRAY_RATIO = 0.03, 8  # a stray quote is missed by this much, and by this many times the median miss
_SHORT = 0.05  # years
_WING = 3  # standard deviations
# Wings with volatilities of 50% and more raise the median, so an RMSE can pass while the money is missed by this much.
_MONEY_MISS, _MONEY_SHARE = 0.02, 0.2
_AT_THE_MONEY = 0.5  # standard deviations
_LARGEST_CARRY = 0.5  # a year: beyond it, a rate or a yield was probably given in percent
_SPOT_SLIP, _FUNDING = 1e-3, 0.01  # a forward may exceed the curve's by this share, and by this much a year


def about_units(quotes: Quotes, spot: float) -> Iterator[str]:
    low, high, longest = quotes.strikes.min(), quotes.strikes.max(), quotes.maturities.max()
    if high < spot / 2 or low > 2 * spot:
        if low < 1.5 and 0.6 < high < 5:
            hint = "They look like moneyness: multiply them by the spot."
        elif 20 < low < 150 and 60 < high < 500:
            hint = "They may be in percent of the spot: strikes are absolute prices."
        elif low / 2 < 1000 * spot < 2 * high:
            hint = "They look 1,000 times too large, as in an option's symbol."
        else:
            hint = "Check the spot, and that strikes are absolute prices in its units."
        yield f"The strikes run from {low:g} to {high:g}, but the spot is {spot:g}. {hint}"
    if longest > 50 or (longest >= 28 and quotes.maturities.min() >= 7):
        yield f"The maturities run to {longest:g}, which is unusually long. They are in years, not days."


def about_selection(quotes: Quotes, select: Select, spot: float) -> Iterator[str]:
    """Limits that leave nothing are often in days or in percent."""
    shortest, longest, ratios = quotes.maturities.min(), quotes.maturities.max(), quotes.strikes / spot
    if select.min_maturity is not None and select.min_maturity > longest:
        yield f"select counts years, and the maturities run from {shortest:.3g} to {longest:.3g}."
    if select.moneyness is not None and select.moneyness[0] > ratios.max():
        yield f"select counts strike / spot, which runs from {ratios.min():.3g} to {ratios.max():.3g}."


def about_spot(dynamics: Dynamics) -> Iterator[str]:
    """Dividends and borrowing only lower a forward, so one from parity that is too high tells of a stale spot."""
    forwards, spot = dynamics.market.forwards, dynamics.market.spot
    if forwards is None:
        return
    time, forward = min(zip(forwards.times, forwards.prices, strict=True))
    implied = forward * float(dynamics.bond(time))
    if implied / spot - 1 > _SPOT_SLIP + _FUNDING * time:
        yield (
            f"The spot of {spot:g} may be of another moment than the quotes: put-call parity at {time:.3g} years "
            f"needs one of at least {implied:.6g}, or a higher rate. Europeans follow the forwards, but Americans, "
            "barriers and stock depend on the spot."
        )


def about_fit(fit: Fit) -> Iterator[str]:
    fit = fit.take(fit.quotes.weights > 0)
    misses = np.abs(fit.residuals)
    strays = misses > max(_STRAY, _STRAY_RATIO * float(np.median(misses)))
    if fit.rmse > np.clip(_POOR_SHARE * np.median(fit.volatilities - fit.residuals), *_POOR_RMSE):
        yield f"The fit is poor: its RMSE is {100 * fit.rmse:.3g} volatility points. {_cause(fit, strays)}"
    elif missed := _missed_at_the_money(fit):
        yield (
            f"The fit is poor at the money: at {missed[0]:.3g} years it misses by {100 * missed[1]:.3g} volatility "
            f"points. {_cause(fit, strays)}"
        )
    elif strays.any():
        yield f"The model misses {_named(fit, strays)} by up to {100 * misses.max():.3g} volatility points."


def _distances(fit: Fit) -> Array:
    """From the forward, in standard deviations at the volatility of each maturity's strike nearest to it."""
    quotes, quoted = fit.quotes, fit.volatilities - fit.residuals
    distances = np.abs(np.log(quotes.moneyness(fit.dynamics))) / np.sqrt(quotes.maturities)
    for rows in quotes.by_maturity.values():
        distances[rows] /= quoted[rows[distances[rows].argmin()]]
    return distances


def _missed_at_the_money(fit: Fit) -> tuple[float, float] | None:
    """The maturity with the largest median miss at the money, and that miss, if it is large."""
    near = fit.take(_distances(fit) < _AT_THE_MONEY)
    quoted, missed = near.volatilities - near.residuals, {}
    for maturity, rows in near.quotes.by_maturity.items():
        miss = abs(median(near.residuals[rows].tolist()))
        if miss > _MONEY_MISS and miss > _MONEY_SHARE * np.median(quoted[rows]):
            missed[maturity] = miss
    return max(missed.items(), key=lambda pair: pair[1], default=None)


def _cause(fit: Fit, strays: Array) -> str:
    quotes, quoted = fit.quotes, fit.volatilities - fit.residuals
    logs, distances = np.log(quotes.moneyness(fit.dynamics)), _distances(fit)
    squares = quotes.weights * fit.residuals**2

    def to_blame(some: Array) -> bool:
        return bool(squares[some].sum() / squares.sum() > max(0.7, 0.3 + some.mean()))

    if any(about_units(quotes, fit.dynamics.market.spot)):
        return "The quotes' units are the likely cause."
    longest = quotes.maturities.max()
    growth = float(fit.dynamics.forward(longest)) / fit.dynamics.market.spot
    if abs(np.log(growth)) > max(_LARGEST_CARRY * longest, 0.1):
        return (
            f"The forward at {longest:.3g} years is {growth:.3g} times the spot: check the spot, and that the rates "
            "and the dividend yield are decimals."
        )
    if abs(gap := _calls_over_puts(fit)) > fit.rmse:
        return (
            f"Calls' volatilities lie {100 * abs(gap):.3g} points {'above' if gap > 0 else 'below'} puts', so the "
            f"forward is probably too {'low' if gap > 0 else 'high'}: check the spot, the rates and the dividends."
        )
    if to_blame(quotes.maturities < _SHORT):
        return "Most of it is in the shortest maturities, which Heston's model can't follow: see select.min_maturity."
    if to_blame(distances > _WING):
        return "Most of it is in the far strikes, which Heston's model can't follow: see select.moneyness."
    if to_blame(outliers := strays | (np.abs(fit.residuals) > 2 * fit.rmse)):
        return f"Most of it comes from {_named(fit, outliers)}: check for stale or mistyped figures."
    if to_blame((quotes.maturities < _SHORT) | (distances > _WING)):
        return "Most of it is in short maturities and far strikes, which Heston's model can't follow: see select."
    if fall := _falling_variance(quotes, quoted, logs):
        return f"The variance to maturity falls from {fall[0]:.3g} to {fall[1]:.3g} years, which is an arbitrage."
    if held := [path for path in HESTON if path not in fit.space.paths]:
        return f"The likely cause is what is held fixed: {', '.join(held)}."
    if fit.dynamics.rate_variance(quotes.maturities.max()) > (quoted**2 * quotes.maturities).max():
        return "The rate's volatility alone gives more variance than is quoted: check model.hull_white.sigma."
    return (
        "Heston's model may not have this surface's shape. Check the spot and the quotes, leave short maturities and "
        "far strikes out with select, or try another start."
    )


def _named(fit: Fit, which: Array) -> str:
    """The worst few, by their places in the request."""
    rows = sorted(np.flatnonzero(which), key=lambda row: -abs(fit.residuals[row]))
    names = ", ".join(f"quotes[{fit.quotes.indices[row]}]" for row in rows[:5])
    return names if len(rows) <= 5 else f"{names} and {len(rows) - 5:,} more"


def _calls_over_puts(fit: Fit) -> float:
    """By how much the model misses priced puts more than priced calls, where the two meet.

    A wrong forward makes a step there. Farther out, a wrong skew would give a difference too.
    """
    quotes, distances, steps = fit.quotes, _distances(fit), []
    for rows in quotes.by_maturity.values():
        priced = rows[~np.isnan(quotes.prices[rows])]
        nearest = priced[distances[priced].argsort()]
        calls, puts = nearest[quotes.calls[nearest]][:2], nearest[~quotes.calls[nearest]][:2]
        if calls.size and puts.size:
            steps.append(fit.residuals[puts].mean() - fit.residuals[calls].mean())
    return float(np.mean(steps)) if steps else 0.0


def _falling_variance(quotes: Quotes, quoted: Array, logs: Array) -> tuple[float, float] | None:
    """Two successive maturities between which the total variance at the money falls by a tenth or more."""
    before = (0.0, 0.0)
    for maturity, rows in quotes.by_maturity.items():
        variance = maturity * quoted[rows[np.abs(logs[rows]).argmin()]] ** 2
        if variance < 0.9 * before[1]:
            return before[0], maturity
        before = maturity, variance
    return None
