"""The mean rate and the factors' spreads, as loops find them, against their definitions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import hhw
from hhw.market.dynamics import Dynamics
from hhw.market.mean_rate import log_discount
from tests.models import hybrid, market

TIMES = np.array([0, 0.04, 0.1, 0.7, 2, 4.999, 5, 60])


@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero", "cubic"])
@pytest.mark.parametrize("times", [(2, 0.1, 5, 0.5), (0, 3), (1,)])
def test_a_curves_pieces_are_what_numpy_and_scipy_interpolate(interpolation, times):
    curve = hhw.Curve(times=times, zero_rates=(0.04, -0.01, 0.03, 0.02)[: len(times)], interpolation=interpolation)
    found = [log_discount(curve.pieces, time) for time in TIMES]
    np.testing.assert_allclose(found, curve.log_discount(TIMES), rtol=1e-13, atol=1e-16)


@pytest.mark.parametrize(("a", "c3"), [(0.2, 1.5), (0.2, 0.2), (0.0, 0.5), (0.3, 0.0)])
def test_the_mean_rate_follows_its_differential_equation(a, c3):
    rates = hhw.HullWhite(a=a, sigma=0.02, r0=0.01, mean_level=hhw.MeanLevel(c1=0.06, c2=0.02, c3=c3))
    dynamics = Dynamics(hhw.Market(spot=100), replace(hybrid(), hull_white=rates))

    def slopes(time, state):
        return state[1], a * (0.06 - 0.02 * math.exp(-c3 * time) - state[1])

    expected = solve_ivp(slopes, (0, 60), (0, 0.01), t_eval=TIMES, rtol=1e-11, atol=1e-13).y[0]
    np.testing.assert_allclose(dynamics.mean_rate_integral(TIMES), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("time", [0.05, 7.0])
def test_a_horizon_has_the_integrals_of_the_factors_laws(time):
    horizon = Dynamics(market(), hybrid(a=0.1, rate_sigma=0.02, v0=0.09, kappa=1.5, theta=0.05)).horizon(time)
    variance = quad(lambda t: 0.05 + 0.04 * math.exp(-1.5 * t), 0, time)[0]
    of_rate = quad(lambda t: (0.02 * (1 - math.exp(-0.1 * t)) / 0.1) ** 2, 0, time)[0]
    rate_spread = 0.02 * math.sqrt(quad(lambda t: math.exp(-0.2 * t), 0, time)[0])
    found = horizon.variance, horizon.rate_variance, horizon.rate_spread, horizon.deviation
    assert found == pytest.approx((variance, of_rate, rate_spread, math.sqrt(variance + of_rate)), rel=1e-9)
