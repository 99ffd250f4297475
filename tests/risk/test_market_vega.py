"""Market vega against what it stands for: moving the quotes, fitting again and pricing again."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hhw
from tests.models import heston, market, option

MARKET, MATURITIES, STRIKES = market(), [0.25, 1.0, 2.0], [80.0, 90.0, 100.0, 110.0, 120.0]
CONTRACTS = [option(), option("put", 75, 4.0), option("put", 100, 0.05)]
STEP = 0.002


def quotes(hump=0.03, model=None):
    """The model's own surface, with a hump in time and in the strike that no fit can follow."""
    chain = hhw.price_chain(MARKET, model or heston(), type="call", strikes=STRIKES, maturities=MATURITIES)
    return [
        hhw.Quote(
            strike=strike,
            maturity=time,
            implied_volatility=volatility + hump * (math.cos(strike / 8) / 2 + (time == 1) / 4),
            weight=1 + (strike == 100) * 3,
        )
        for time, row in zip(MATURITIES, chain.implied_volatility.tolist(), strict=True)
        for strike, volatility in zip(STRIKES, row, strict=True)
    ]


def by_fitting_again(given, fit, maturities, free=None):
    def prices(step):
        moved = [replace(q, implied_volatility=q.implied_volatility + step * (q.maturity in maturities)) for q in given]
        model = hhw.calibrate(MARKET, moved, model=fit.model, free=free).model
        return np.array([result.price for result in hhw.price_book(MARKET, model, CONTRACTS)])

    return (prices(STEP) - prices(-STEP)) / (2 * STEP)


def vegas(fit):
    return hhw.price_book(MARKET, fit.model, CONTRACTS, sensitivities=["market_vega"], calibration=fit)


@pytest.mark.parametrize("free", [None, ["model.heston.v0", "model.heston.theta", "model.heston.sigma"]])
def test_it_is_what_fitting_again_gives_though_the_fit_is_poor(free):
    fit = hhw.calibrate(MARKET, given := quotes(), model=heston(), free=free)
    assert fit.rmse_volatility > 0.005
    found = [result.market_vega for result in vegas(fit)]
    assert found[0].maturities == MATURITIES
    assert [one.total for one in found] == pytest.approx(by_fitting_again(given, fit, MATURITIES, free), rel=0.005)
    assert [one.vega[1] for one in found] == pytest.approx(by_fitting_again(given, fit, [1.0], free), rel=0.02)


def test_a_quoted_option_has_blacks_vega():
    fit = hhw.calibrate(MARKET, quotes(hump=0))
    result = hhw.price(MARKET, fit.model, option(), sensitivities=["market_vega"], calibration=fit)
    deviation = result.implied_volatility
    black = 100 * math.exp(-((0.03 / deviation + deviation / 2) ** 2) / 2) / math.sqrt(2 * math.pi)
    assert result.market_vega.total == pytest.approx(black, rel=0.02)
    assert (result.sensitivities, result.warnings) == (None, [])


def test_a_parameter_on_its_bound_stays_there():
    free, start = ["model.heston.v0", "model.heston.sigma"], heston(rho=0.9, kappa=0)
    fit = hhw.calibrate(MARKET, given := quotes(hump=0), model=start, free=free)
    results = vegas(fit)
    assert "on a bound: model.heston.sigma" in results[0].warnings[0]
    expected = by_fitting_again(given, fit, MATURITIES, free)
    assert [one.market_vega.total for one in results] == pytest.approx(expected, rel=0.005)


def test_it_needs_the_models_own_calibration():
    fit = hhw.calibrate(MARKET, quotes(hump=0))
    for model, calibration in ((fit.model, None), (heston(v0=0.09), fit)):
        with pytest.raises(hhw.InputError) as caught:
            hhw.price(MARKET, model, option(), sensitivities=["market_vega"], calibration=calibration)
        assert caught.value.field == "calibration"
    moved = hhw.price(market(spot=90), fit.model, option(), sensitivities=["market_vega"], calibration=fit)
    assert "another market or day than this price, and differs in spot." in moved.warnings[0]
    assert "not used" in hhw.price(MARKET, fit.model, option(), calibration=fit).warnings[0]
