"""European calls and puts of one maturity by the closed form, from strikes to finished numbers in one loop.

Each formula here is the one that `ClosedFormMethod` and `pricing/bounds.py` apply to arrays. Only the rule of
integration differs.
"""

import math
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.analytic import black
from hhw.analytic.characteristic import Law, mean_variance
from hhw.analytic.trapezoid import BY_F, BY_FF, BY_FV, BY_V, BY_YY, VALUE, unit_puts
from hhw.market.dynamics import Coefficients
from hhw.methods.closed_form import greek_factors, price_error
from hhw.methods.readout import DELTA, PRICE, THETA, reading_rows
from hhw.methods.unit_put import forward_bounds, spot_derivatives

#: Columns of a table [option, column]. The price and the Greeks are where a reading has them, and their errors follow.
ERRORS = THETA + 1
VOLATILITY = 2 * ERRORS
COLUMNS = VOLATILITY + 1
_NEGLIGIBLE = 1e-14


class Expiry(NamedTuple):
    """What the market says of a maturity."""

    spot: float
    bond: float
    carry: float
    duration: float


@Loop
def table(law: Law, model: Coefficients, expiry: Expiry, strikes: Vector, signs: Vector) -> tuple[Array, float]:
    """A row for each option, whose sign is 1 for a call and −1 for a put; and the largest error of a price.

    That error is infinite if the trapezoid rule doesn't serve, or any number but a volatility is not finite.
    """
    spot, bond, carry, duration = expiry
    forward, rows, ratios = spot * carry / bond, np.empty((len(strikes), COLUMNS)), np.empty(len(strikes))
    for k in range(len(strikes)):
        ratios[k] = forward / strikes[k]
    w, integral_error, last_node, last_loading = unit_puts(law, ratios, _NEGLIGIBLE, False)
    if not integral_error < math.inf:
        return rows, math.inf
    factors = greek_factors(model, spot, law.v0, duration, last_node, last_loading)
    deviation, largest = math.sqrt(mean_variance(law)), 0.0
    for k in range(len(strikes)):
        strike, sign, ratio = float(strikes[k]), float(signs[k]), float(ratios[k])
        call = 1.0 if sign > 0 else 0.0
        line = strike, strike, -call * strike, call  # by parity
        unit = w[VALUE, k], w[BY_F, k], w[BY_FF, k], w[BY_V, k], w[BY_YY, k], w[BY_FV, k]
        reading = reading_rows(spot_derivatives(unit, line, forward, bond, carry, duration), model, spot, law.v0, 0.0)
        low, high = forward_bounds(-sign * strike, sign, forward)
        price = min(max(reading[PRICE], bond * low), bond * high) + 0.0
        error = price_error(integral_error * math.sqrt(ratio), bond * strike, bond * high)
        rows[k, PRICE], rows[k, ERRORS + PRICE], total = price, error, reading[PRICE]
        for greek in range(DELTA, THETA + 1):
            rows[k, greek], rows[k, ERRORS + greek] = reading[greek] + 0.0, factors[greek - DELTA] * error
            total += rows[k, greek] + rows[k, ERRORS + greek]
        if not math.isfinite(total):
            return rows, math.inf
        implied = black.clear_deviation(ratio, sign, price / (bond * strike), error / (bond * strike), deviation)
        if implied > 0:  # the next strike's guess
            deviation = implied
        rows[k, VOLATILITY], largest = implied / math.sqrt(law.maturity), max(largest, error)
    return rows, largest
