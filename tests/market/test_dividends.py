"""Cash and proportional dividends together."""

from dataclasses import replace

import pytest

import hhw
from tests.market.test_carry import FLAT, FORWARDS, forward
from tests.models import AMERICAN, assert_honest, heston, market, option

MIXED = [hhw.Dividend(time=0.25, amount=1.5), hhw.Dividend(time=0.75, amount=1, fraction=0.02)]


def test_with_dividends_the_yield_is_what_remains_to_match_the_forwards():
    setting = replace(market(forwards=FORWARDS), dividends=MIXED)
    assert [forward(setting, FLAT, time) for time in FORWARDS.times] == pytest.approx(FORWARDS.prices, abs=2e-3)


@pytest.mark.parametrize(("exercise", "expected"), [(hhw.Exercise(), 12.196249), (AMERICAN, 13.401405)])
def test_calls_against_one_factor_finite_differences(exercise, expected):
    result = hhw.price(replace(market(), dividends=MIXED), FLAT, option(strike=90, exercise=exercise))
    assert_honest(result, expected, 5e-4)


def test_a_large_dividend_an_instant_from_now_leaves_a_small_estimate():
    """It moves the spot far more than diffusion does, so the estimate allows for ripples; but there are none."""
    paying = hhw.Market(spot=100, curve=hhw.Curve.flat(0.03), dividends=[hhw.Dividend(time=1e-8, fraction=0.9)])
    result = hhw.price(paying, heston(), option("put", 100, 1e-8, barrier=hhw.Barrier(knock="out", upper=130)))
    assert abs(result.price - 90) <= result.error_estimate < 1e-3
