"""American quotes and cash dividends, on QuantLib's prices."""

import math

import numpy as np
import pytest
import QuantLib as ql

import hhw
from benchmarks.quantlib import DAYS, TODAY, day
from hhw.analytic import binomial
from hhw.calibration import repricing
from hhw.errors import DeadlineError
from tests.models import BLACK_SCHOLES, heston, market

RATE = 0.06


def _flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _value(engine, kind, strike, maturity, exercise):
    style = ql.AmericanExercise(TODAY, day(maturity)) if exercise == "american" else ql.EuropeanExercise(day(maturity))
    contract = ql.VanillaOption(ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), strike), style)
    contract.setPricingEngine(engine)
    return contract.NPV()


def _black_scholes(dividend_yield):
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, DAYS))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    return ql.BlackScholesMertonProcess(spot, _flat(dividend_yield), _flat(RATE), volatility)


def american(kind, strike, maturity, dividend_yield=0.0):
    """At a volatility of 25%."""
    return _value(ql.QdFpAmericanEngine(_black_scholes(dividend_yield)), kind, strike, maturity, "american")


def two_sided(kind, strike, maturity, price):
    return hhw.Quote(
        strike=strike, maturity=maturity, type=kind, bid=price - 0.02, ask=price + 0.02, exercise="american"
    )


def constant_volatility(setting, quotes, **arguments):
    start = heston(v0=0.04, kappa=0, sigma=0, rho=0)
    return hhw.calibrate(setting, quotes, model=start, free=["model.heston.v0"], **arguments)


@pytest.mark.parametrize("dividend_yield", [0.0, 0.1])
def test_an_american_chain_gives_the_forward_and_the_volatility(dividend_yield):
    terms = [(kind, strike, 1.0) for kind in ("call", "put") for strike in (90, 100, 110)]
    fit = constant_volatility(market(rate=RATE), [two_sided(*one, american(*one, dividend_yield)) for one in terms])
    assert fit.market.forwards.prices == pytest.approx([100 * math.exp(RATE - dividend_yield)], abs=0.03)
    assert math.sqrt(fit.model.heston.v0) == pytest.approx(0.25, abs=3e-4)
    assert np.nanmax(np.abs(fit.volatilities.quoted - 0.25)) < 5e-4
    assert (fit.inside_spread, fit.price_check.quotes, fit.warnings) == (1, 3, [])


def test_a_sample_of_the_models_own_prices_corrects_the_trees_premiums(monkeypatch):
    """Under this skew, a tree's premium at the money is too large by over a quarter of a volatility point.

    The prices are QuantLib's: the formula's European, plus the premium by FdHestonVanillaEngine on 200 × 80 nodes,
    extrapolated from 60 and 120 steps.
    """
    monkeypatch.setattr(repricing, "_SAMPLE", 4)
    true = heston(v0=0.01, kappa=4, theta=0.035, sigma=0.9, rho=-0.7)
    prices = {75: 0.639, 80: 0.9548, 85: 1.4082, 90: 2.0578, 95: 2.9906, 100: 4.3433}
    quotes = [two_sided("put", strike, 1.0, price) for strike, price in prices.items()]
    fit = hhw.calibrate(market(rate=RATE), quotes, model=true, free=["model.heston.theta"])
    assert fit.model.heston.theta == pytest.approx(0.035, rel=0.005)
    assert fit.residuals == pytest.approx(np.zeros(6), abs=3e-4)
    assert fit.price_check.quotes == 4


def test_every_back_end_checks_an_american(backend):
    quote = hhw.Quote(strike=100, maturity=0.5, type="put", price=american("put", 100, 0.5), exercise="american")
    fit = constant_volatility(market(rate=RATE), [quote], backend=backend)
    assert math.sqrt(fit.model.heston.v0) == pytest.approx(0.25, abs=3e-4)


def test_an_americans_volatility_is_a_trees_and_one_worth_its_payoff_is_left_out():
    terms = {"maturity": 1, "type": "put", "exercise": "american"}
    quotes = [hhw.Quote(strike=100, implied_volatility=0.25, **terms), hhw.Quote(strike=160, price=60, **terms)]
    fit = constant_volatility(market(rate=RATE), quotes)
    assert math.sqrt(fit.model.heston.v0) == pytest.approx(0.25, abs=4e-4)
    assert [(one.index, "exercising" in one.reason) for one in fit.left_out] == [(1, True)]
    with pytest.raises(hhw.InputError, match=r"quotes\[0\]\.price.*above 60"):
        constant_volatility(market(rate=RATE), [hhw.Quote(strike=160, price=58, **terms)])


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_cash_dividends(exercise):
    paid = [(0.25, 3.0), (0.75, 3.0)]
    schedule = ql.DividendVector([day(time) for time, _ in paid], [amount for _, amount in paid])
    engine = ql.FdBlackScholesVanillaEngine(_black_scholes(0), schedule, 400, 400)
    quotes = [
        hhw.Quote(strike=k, maturity=t, type=kind, price=_value(engine, kind, k, t, exercise), exercise=exercise)
        for kind, k, t in (("put", 80, 1), ("call", 100, 1), ("call", 120, 1), ("put", 95, 0.2))
    ]
    fit = constant_volatility(market(rate=RATE, dividends=paid), quotes)
    assert math.sqrt(fit.model.heston.v0) == pytest.approx(0.25, abs=2e-4)
    assert fit.residuals == pytest.approx(np.zeros(4), abs=2e-4)


def test_a_fit_that_the_deadline_leaves_unchecked_says_so(monkeypatch):
    def too_late(*_):
        raise DeadlineError("the deadline passed")

    monkeypatch.setattr(repricing, "pricing_jobs", too_late)
    quotes = [two_sided("put", 95, 1.0, american("put", 95, 1.0))]
    fit = hhw.calibrate(market(rate=RATE), quotes, model=BLACK_SCHOLES, free=["model.heston.v0"])
    assert (fit.converged, fit.price_check) == (False, None)
    assert "binomial tree" in fit.warnings[-1]


@pytest.mark.parametrize(("kind", "dividend_yield"), [("put", 0.0), ("call", 0.08), ("call", 0.0)])
def test_the_trees_premium_is_near_quantlibs_and_is_zero_where_waiting_costs_nothing(kind, dividend_yield):
    strikes, times = np.array([90.0, 100.0, 115.0]), np.linspace(0, 2, 81)[:, None] * np.ones(3)
    forwards, signs = 100 * np.exp((RATE - dividend_yield) * times) / strikes, np.full(3, 1 if kind == "call" else -1)
    found = binomial.exercise_premium(
        signs, np.full(3, 0.25 * math.sqrt(2)), forwards, 0 * times, np.exp(-RATE * times)
    )
    formula = ql.AnalyticEuropeanEngine(_black_scholes(dividend_yield))
    expected = [american(kind, one, 2, dividend_yield) - _value(formula, kind, one, 2, "european") for one in strikes]
    assert strikes * found == pytest.approx(expected, rel=0.03, abs=1e-10)
    assert (found == 0).all() == (kind == "call" and not dividend_yield)
