"""Yield curves, forwards and proportional dividends."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import hhw
from hhw.market import dynamics
from hhw.pricing.engine import pricing_jobs
from hhw.pricing.request import Request
from hhw.solver import driver
from hhw.solver.control import Control
from tests.independent import black, quantlib_heston
from tests.models import AMERICAN, BLACK_SCHOLES, A, assert_honest, heston, hybrid, market, option

YIELDS = hhw.Curve(times=[1, 2], zero_rates=[0.01, 0.03])
FORWARDS = hhw.Forwards(times=[1.5, 0.5, 3], prices=[101, 101.5, 104])
FLAT = heston(v0=0.04, theta=0.04, sigma=0, rho=0)


def forward(setting, model, maturity):
    """From a call, a put and a bond."""
    bond = hhw.Option(maturity=maturity, payoff=hhw.Payoff(kind="cash"))
    contracts = [option("call", maturity=maturity), option("put", maturity=maturity), bond]
    call, put, bond = hhw.price_book(setting, model, contracts)
    return 100 + (call.price - put.price) / bond.price


def test_a_book_implies_its_yields_once_and_keeps_its_markets_apart(monkeypatch):
    implied, imply = [], dynamics.implied_yields
    monkeypatch.setattr(dynamics, "implied_yields", lambda *arguments: implied.append(1) or imply(*arguments))
    markets = [hhw.Market(spot=spot, curve=hhw.Curve.flat(0.03), forwards=FORWARDS) for spot in (100, 102)]
    model, puts = heston(), [option("put", maturity=time, exercise=AMERICAN) for time in (0.3, 0.4, 0.6)]
    requests = [Request(setting, model, [put], hhw.Numerics()) for put in puts for setting in markets]
    found = dict(driver.run_all(pricing_jobs(requests, Control()), Control()))
    assert len(implied) == len(markets)
    for n, request in enumerate(requests):
        assert found[n][0].price == hhw.price(request.market, model, *request.contracts).price


def test_without_a_curve_each_model_implies_its_own_yields():
    setting = hhw.Market(spot=100, forwards=FORWARDS)
    for r0 in (0.01, 0.08):
        model = replace(heston(), hull_white=hhw.HullWhite(a=0.1, sigma=0.01, r0=r0, mean_level=0.04))
        assert forward(setting, model, 1.5) == pytest.approx(101)


def test_a_european_on_a_yield_curve_is_quantlibs_at_the_mean_yield():
    result = hhw.price(market(dividend_yield=YIELDS), heston(), option(maturity=1.5))
    assert_honest(result, quantlib_heston(heston(), "call", 100, 1.5, dividend_yield=0.035 / 1.5), 1e-8)


@pytest.mark.parametrize(("setting", "model"), [(market(), heston()), (market(), hybrid()), (A.market, A.model)])
def test_the_model_reprices_the_forwards(setting, model):
    setting = hhw.Market(spot=100, curve=setting.curve, forwards=FORWARDS)
    assert [forward(setting, model, time) for time in FORWARDS.times] == pytest.approx(FORWARDS.prices, abs=1e-8)


def test_the_yield_is_constant_between_forwards_and_after_the_last():
    found = [forward(market(forwards=FORWARDS), heston(), time) for time in (0.25, 1, 4.5)]
    assert found == pytest.approx([math.sqrt(100 * 101.5), math.sqrt(101.5 * 101), 104**2 / 101])


@pytest.mark.parametrize(
    ("setting", "contract", "expected"),
    [
        (market(dividend_yield=YIELDS), option("put", maturity=2, exercise=AMERICAN), 10.601612),
        (
            market(forwards=hhw.Forwards(times=[0.5, 1], prices=[96, 103])),
            option(strike=90, barrier=hhw.Barrier(knock="out", upper=130)),
            7.998117,
        ),
    ],
)
def test_against_one_factor_finite_differences(backend, setting, contract, expected):
    assert_honest(hhw.price(setting, FLAT, contract, numerics=hhw.Numerics(backend=backend)), expected, 5e-4)


@pytest.mark.parametrize("time", [0, 0.4, 1])
@pytest.mark.parametrize("method", ["auto", "adi_forward"])
def test_a_proportional_dividend_needs_no_solve_in_the_spot(time, method):
    paid = [hhw.Dividend(time=when, fraction=0.05) for when in (time, 1.5)]
    result = hhw.price(replace(market(), dividends=paid), BLACK_SCHOLES, option(), numerics=hhw.Numerics(method=method))

    def value(spot=100, left=1):
        return black("call", 0.95 * spot * math.exp(0.03 * left), 100, 0.0625 * left, math.exp(-0.03 * left))

    assert result.diagnostics.method == method.replace("auto", "closed_form")
    assert_honest(result, value(), 1e-12)
    assert result.implied_volatility == pytest.approx(0.25, abs=1e-4)
    assert result.greeks.delta == pytest.approx((value(100.01) - value(99.99)) / 0.02, abs=1e-4)
    assert result.greeks.theta == pytest.approx((value(left=0.9999) - value(left=1.0001)) / 2e-4, abs=5e-3)


@pytest.mark.parametrize("contract", [option(maturity=1.2), option("put", maturity=1.2, exercise=AMERICAN)])
@pytest.mark.parametrize(
    ("name", "pillars", "column", "step"),
    [("dividend_yield", YIELDS, "zero_rates", 1e-3), ("forwards", FORWARDS, "prices", 0.1)],
)
def test_sensitivities_by_pillars_are_those_of_a_moved_market(contract, name, pillars, column, step):
    numerics = hhw.Numerics(tolerance=3e-4)

    def price(moves):
        moved = replace(pillars, **{column: getattr(pillars, column) + moves})
        return hhw.price(market(**{name: moved}), FLAT, contract, numerics=numerics).price

    expected = [(price(move) - price(-move)) / (2 * step) for move in step * np.eye(len(pillars.times))]
    found = hhw.price(
        market(**{name: pillars}), FLAT, contract, numerics=numerics, sensitivities=[f"market.{name}"]
    ).sensitivities
    assert found[f"market.{name}"] == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


def test_all_sensitivities_have_the_forwards_in_place_of_the_yield():
    found = hhw.price(market(forwards=FORWARDS), heston(), option(), sensitivities="all").sensitivities
    assert [path for path in found if path.startswith("market")] == ["market.forwards", "market.curve"]


def test_the_papers_mesh_is_exact_or_refuses():
    numerics = hhw.Numerics(mesh="reference", grid=hhw.Grid(spot=60, variance=20, rate=10, time=30))
    steep = hhw.Market(spot=100, dividend_yield=hhw.Curve(times=[0.5, 1], zero_rates=[0.3, 0]))
    paying = hhw.Market(spot=100, dividends=[hhw.Dividend(time=0.5, fraction=0.1)])
    barrier = option(barrier=hhw.Barrier(knock="out", upper=140))
    for setting, contract in ((steep, barrier), (paying, option())):
        fitted = hhw.price(setting, A.model, contract).price
        assert hhw.price(setting, A.model, contract, numerics=numerics).price == pytest.approx(fitted, rel=0.01)
    with pytest.raises(hhw.UnsupportedError, match="dividends"):
        hhw.price(paying, A.model, barrier, numerics=numerics)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (market(dividend_yield=hhw.Curve(times=[1], zero_rates=[1.5])), "market.dividend_yield"),
        (market(forwards=hhw.Forwards(times=[1], prices=[1.02])), "Forwards are prices"),
        (replace(market(), dividends=[hhw.Dividend(time=0.5, fraction=0.8)]), "fraction of 0.8"),
    ],
)
def test_a_probable_slip_is_warned_of(setting, words):
    assert words in hhw.price(setting, heston(), option()).warnings[0]


def test_a_market_without_a_yield_still_takes_forwards_after_a_trip_to_a_worker():
    assert replace(pickle.loads(pickle.dumps(market())), forwards=FORWARDS).dividend_yield == 0


def test_a_moved_spot_takes_the_forwards_along_or_gets_a_warning():
    times = [0.1, 0.5, 2]
    forwards = hhw.Forwards(times=times, prices=[100 * math.exp(0.02 * time) for time in times])
    fitted, call = hhw.Market(spot=100, curve=hhw.Curve.flat(0.03), forwards=forwards), option()
    moved = hhw.price(fitted.at_spot(101), heston(), call)
    flat = hhw.Market(spot=101, curve=fitted.curve, dividend_yield=0.01)
    assert (moved.price, moved.warnings) == (pytest.approx(hhw.price(flat, heston(), call).price), [])
    for spot in (99, 101):
        [warning] = hhw.price(replace(fitted, spot=spot), heston(), call).warnings
        assert f"in line with a spot of 100, not {spot}" in warning
