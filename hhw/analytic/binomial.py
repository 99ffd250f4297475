"""What early exercise adds to an option's value at a constant volatility, on binomial trees. The strike is 1."""

import math

import numpy as np

from hhw._types import Array
from hhw.analytic import black

_ROUNDING = 1e-13  # between two ways of summing a tree's values
_BLOCK = 512  # trees worked on at once, so that they stay in the cache


def exercise_premium(signs: Array, deviations: Array, risky: Array, escrow: Array, bonds: Array) -> Array:
    """The American value less the European one, today. `signs` is 1 for a call and −1 for a put.

    The other arrays are [step, option], at even steps from today to maturity. The spot is `escrow`, the value of the
    cash dividends still to come, plus a lognormal part with the forward `risky`. Black's formula takes the last step,
    which keeps the premium smooth in the strike.
    """
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(signs), _BLOCK)]
    parts = [_premium(signs[b], deviations[b], risky[:, b], escrow[:, b], bonds[:, b]) for b in blocks]
    return np.concatenate([np.zeros(0), *parts])


def _premium(signs: Array, deviations: Array, risky: Array, escrow: Array, bonds: Array) -> Array:
    """Values are held times 2 for each step that they have gone back, so that a mean is a mere sum."""
    steps = len(bonds) - 1
    jump, times = deviations / np.sqrt(steps), np.arange(steps)[:, None]
    rises, down = np.exp(2 * jump * times), np.exp(-jump) / np.cosh(jump)  # equally likely, and the mean stays 1
    forwards = rises * down ** (steps - 1) * risky[-1]
    values = bonds[-1] * (black.time_value(forwards, jump) + np.maximum(signs * (forwards - 1), 0))
    european = np.array([math.comb(steps - 1, rise) for rise in range(steps)], float) @ values
    scales = 2.0 ** (steps - 1 - times) * bonds[:-1] * signs
    slopes, intercepts = scales * down**times * risky[:-1], scales * (escrow[:-1] - 1)  # of exercise, in `rises`
    for step in reversed(range(steps)):
        exercised = slopes[step] * rises[: step + 1]
        exercised += intercepts[step]
        american = np.maximum(values, exercised, out=exercised)
        values = american[1:] + american[:-1]
    premium = american[0] - european
    return np.where(premium <= _ROUNDING * european, 0, premium) / 2.0 ** (steps - 1)
