"""The error estimate, on made-up sequences whose limit is 0."""

import numpy as np
import pytest

from hhw.methods.method import LEVELS
from hhw.pricing.estimate import estimate_error

SHORT_STEPS = (2, 3, 4, 5), (3, 4, 5, 8), (4, 6, 8, 10), (6, 8, 11, 14), (8, 11, 15, 19)


def error_and_estimate(levels, terms):
    prices = sum(size * np.array(levels, float) ** -order for order, size in terms.items())
    coarse, fine = np.square(levels[-2:])
    extrapolated = (fine * prices[-1] - coarse * prices[-2]) / (fine - coarse)
    return abs(extrapolated), float(estimate_error(levels, prices[:, None], rough=True))


@pytest.mark.parametrize("levels", [*(LEVELS[:count] for count in range(3, 8)), *SHORT_STEPS], ids=str)
@pytest.mark.parametrize("terms", [{1: 1}, {1.5: 1}, {2: 1, 3: 1}, {2: 1, 4: -1}, {3: 1}, {2: 1, 3: -2}])
def test_the_estimate_covers_the_error_at_any_order(levels, terms):
    error, estimate = error_and_estimate(levels, terms)
    assert error <= estimate


def test_cancelling_errors_are_not_taken_for_a_slow_order():
    """The last three prices barely converge, as the two terms pull apart; only a fourth shows that all is well."""
    terms = {2: 1, 4: -6}
    error, estimate = error_and_estimate((2, 3, 4, 6), terms)
    assert error <= estimate < 0.6 * error_and_estimate((3, 4, 6), terms)[1]
