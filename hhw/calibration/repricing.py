"""The check of a fit by the model's own prices of the very contracts: American, or with cash dividends."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hhw._types import Array
from hhw.calibration.premiums import Premiums, affected, family
from hhw.calibration.quotes import Quotes
from hhw.calibration.search import RESOLUTION, Effort, Fit
from hhw.contracts.option import Exercise, Option
from hhw.errors import HHWError, NumericalError
from hhw.market.dynamics import Dynamics
from hhw.pricing import book
from hhw.pricing.choice import takes_forward_pass
from hhw.pricing.engine import pricing_jobs
from hhw.pricing.forward_pass import FEWEST_IN_A_PASS
from hhw.pricing.request import Numerics, Request
from hhw.solver import driver
from hhw.solver.control import Control

_SAMPLE, _SAMPLE_WITH_RATES = 120, 60  # contracts priced in one check, in two dimensions and in three
_TOLERANCE = 4e-4  # of volatility, for each of them
_MOST_WORK = 60_000_000  # nodes times steps in one solve: a far strike mustn't take the whole deadline
_GUESS_DOUBT = 0.5  # the share by which a shift may be off where the model's price isn't known


@dataclass(frozen=True)
class Repricing:
    fit: Fit  # with the shifts and the residuals that the prices give
    premiums: Premiums
    sample: Quotes
    misses: Array  # of the sample: by how much each price's volatility is above what the fit took it to be
    complete: bool  # whether every affected quote was priced

    @property
    def miss(self) -> float:
        return math.sqrt(np.mean(self.misses**2)) if len(self.misses) else 0.0


def reprice(fit: Fit, premiums: Premiums, before: Repricing | None, effort: Effort) -> Repricing:
    """A large chain is sampled, away from the sample `before`, so that the misses test the interpolation too."""
    quotes, dynamics = fit.quotes, fit.dynamics
    expected, candidates = premiums.shift(quotes, dynamics, fit.volatilities), affected(quotes, dynamics)
    size = _SAMPLE_WITH_RATES if dynamics.rate_volatility else _SAMPLE
    rows = np.flatnonzero(candidates)
    if len(rows) > size:
        taken = None if before is None else before.sample
        rows = rows[_spread_out(quotes.take(rows), expected.scale[rows], size, premiums, taken)]
    assumed = fit.volatilities[rows] + quotes.shifts[rows]
    own, own_errors = _own_volatilities(quotes.take(rows), dynamics, assumed, effort)
    clear, errors = own_errors <= 2 * RESOLUTION, fit.errors.copy()  # an estimate is a few times the true error
    errors[rows[~clear]] += _GUESS_DOUBT * np.abs(expected.total[rows[~clear]])
    complete, rows, found = len(rows) == candidates.sum(), rows[clear], own[clear] - fit.volatilities[rows[clear]]
    shares = (found - expected.total[rows]) / expected.scale[rows]
    premiums = premiums.taught(quotes.take(rows[np.isfinite(shares)]), shares[np.isfinite(shares)])
    shifts = premiums.shift(quotes, dynamics, fit.volatilities).total
    shifts[rows] = found
    checked = replace(
        fit,
        quotes=replace(quotes, shifts=shifts),
        residuals=fit.residuals + shifts - quotes.shifts,
        errors=np.where(np.isfinite(shifts), errors, np.inf),
    )
    return Repricing(checked, premiums, quotes.take(rows), found - quotes.shifts[rows], complete)


def _spread_out(quotes: Quotes, scales: Array, size: int, premiums: Premiums, taken: Quotes | None) -> Array:
    """Positions of quotes that lie far from each other and from those `taken`, the denser where shifts are large."""

    def coordinates(some: Quotes) -> Array:
        return np.column_stack([premiums.places(some), 100.0 * family(some)])

    places, gaps, chosen = coordinates(quotes), np.full(len(quotes), 100.0), np.zeros(len(quotes), bool)
    for place in [] if taken is None else coordinates(taken):
        gaps = np.minimum(gaps, np.linalg.norm(places - place, axis=1))
    for _ in range(size):
        row = np.where(chosen, -1, (gaps + 1e-3) * np.sqrt(np.nan_to_num(scales))).argmax()
        chosen[row], gaps = True, np.minimum(gaps, np.linalg.norm(places - places[row], axis=1))
    return np.flatnonzero(chosen)


def _own_volatilities(quotes: Quotes, dynamics: Dynamics, guess: Array, effort: Effort) -> tuple[Array, Array]:
    """Black's volatilities of the model's prices of these contracts, and their errors. NaN where there is none."""
    out_of_the_money = np.where(quotes.american, quotes.calls, quotes.moneyness(dynamics) < 1)
    quotes, spot = replace(quotes, calls=out_of_the_money), dynamics.market.spot
    tolerances = np.clip(np.nan_to_num(_TOLERANCE * quotes.vegas(dynamics, guess)), 1e-9 * spot, 1e-4 * spot)
    options = [
        Option(
            type="call" if quotes.calls[row] else "put",
            strike=quotes.strikes[row],
            maturity=quotes.maturities[row],
            exercise=Exercise(style="american" if quotes.american[row] else "european"),
        )
        for row in range(len(quotes))
    ]
    numerics = Numerics(backend=effort.route.asked)  # type: ignore[arg-type]
    forward = [
        row
        for row, option in enumerate(options)
        if takes_forward_pass(option, dynamics.market, dynamics.model, numerics)
    ]
    forward = forward if len(forward) >= FEWEST_IN_A_PASS else []
    groups = [[row] for row in sorted(set(range(len(options))) - set(forward))] + ([forward] if forward else [])
    control, size = _with_less_work(effort.control), book.slice_size(numerics, effort.control)
    prices, errors = np.full((2, len(quotes)), np.nan)

    def request(rows: list[int]) -> Request:
        some, within = [options[row] for row in rows], tolerances[rows].tolist()
        return Request(dynamics.market, dynamics.model, some, numerics, tolerances=within, greeks=())

    for start in range(0, len(groups), size):
        for n, results in driver.run_all(pricing_jobs(map(request, groups[start : start + size]), control), control):
            if not isinstance(results, HHWError):
                found = [(result.price, result.error_estimate) for result in results]
                prices[groups[start + n]], errors[groups[start + n]] = np.transpose(np.array(found))
            elif not isinstance(results, NumericalError):
                raise results
        control.check()  # a price that the deadline cut short is no check
    volatilities = quotes.implied(dynamics, prices)
    return volatilities, errors / quotes.vegas(dynamics, volatilities)


def _with_less_work(control: Control) -> Control:
    return replace(control, limits=replace(control.limits, grid_work=min(control.limits.grid_work, _MOST_WORK)))
