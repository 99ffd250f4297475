"""European options: values, error control, limits and market data."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import hhw
from benchmarks import draws
from hhw.market.dynamics import Dynamics
from hhw.pricing.engine import pricing_job
from hhw.pricing.request import Request
from hhw.solver import driver
from hhw.solver.control import Control, Limits
from hhw.study.cases import CASES
from hhw.study.experiments import SCHEMES
from tests.independent import black, black_scholes, monte_carlo, quantlib_heston
from tests.models import BLACK_SCHOLES, A, B, D, assert_honest, heston, hybrid, market, option, price

# Price, delta, gamma, vega and rho, from a Fourier-spectral solution under the forward measure, good to 2e-5.
SPECTRAL = {
    "A": (15.6612694, 0.6108776, 0.0109609, 12.1759966, 41.1721245),
    "B": (27.0702112, 0.7470786, 0.0060406, 26.4771237, 132.7108771),
    "C": (5.9824955, 0.618911, 0.0340385, 14.3711801, 13.7183242),
    "D": (57.6462331, 0.82664, 0.001975, 8.9297758, 172.2070104),
    "E": (49.9590613, 0.9013043, 0.0025968, 9.3888572, 228.2944294),
    "F": (34.9145902, 0.8294829, 0.004637, 8.5657255, 145.6575883),
}
METHODS = ("auto", "adi_forward", "adi_3d")


@pytest.mark.parametrize("method", ["auto", "adi_3d"])
@pytest.mark.parametrize("name", CASES)
def test_the_six_cases_with_all_correlations(name, method):
    result = price(CASES[name], method=method, tolerance=None if method == "auto" else 4e-3)
    assert result.diagnostics.method == method.replace("auto", "adi_forward")
    assert_honest(result, SPECTRAL[name][0], 2e-5)
    greeks = result.greeks
    assert (greeks.delta, greeks.gamma, greeks.vega, greeks.rho) == pytest.approx(SPECTRAL[name][1:], rel=3e-3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_any_tolerance_is_met(tolerance):
    result = hhw.price(market(), heston(), option(), numerics=hhw.Numerics(method="adi_forward", tolerance=tolerance))
    assert result.error_estimate <= tolerance
    assert result.diagnostics.observed_order == pytest.approx(2, abs=0.3)
    assert_honest(result, quantlib_heston(heston(), "call", 100, 1))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_error_control_holds_for_every_scheme(scheme):
    result = price(B, scheme=scheme)
    assert result.diagnostics.scheme == scheme
    assert_honest(result, SPECTRAL["B"][0], 2e-5)


@pytest.mark.parametrize("seed", range(3000, 3060, 3))
def test_the_estimate_bounds_the_error_on_random_models(seed):
    case = draws.european(seed)
    assert_honest(price(case, method="adi_forward"), price(case, method="closed_form").price)


def test_the_size_limit_returns_the_best_price_and_says_so():
    control = Control(limits=Limits(grid_work=1_000_000))
    [result] = driver.run(
        pricing_job(Request(D.market, D.model, [D.option], hhw.Numerics(tolerance=1e-6)), control), control
    )
    assert result.converged is False
    assert 1e-6 < abs(result.price - SPECTRAL["D"][0]) < result.error_estimate < 0.01
    assert "size limit" in result.warnings[0]


def test_the_deadline_returns_the_best_price_or_an_error():
    price(D)
    result = price(D, tolerance=1e-10, deadline=1)
    assert result.converged is False
    assert abs(result.price - SPECTRAL["D"][0]) < result.error_estimate + 2e-5
    assert "deadline" in result.warnings[0]
    with pytest.raises(hhw.DeadlineError):
        price(D, deadline=1e-9)


def test_a_fixed_grid_has_no_estimate_and_a_blow_up_is_an_error():
    result = price(A, grid=hhw.Grid(spot=60, variance=12, rate=8, time=20))
    assert (result.error_estimate, result.converged, result.diagnostics.grid) == (None, None, (60, 12, 8, 20))
    assert result.price == pytest.approx(SPECTRAL["A"][0], abs=0.02)
    with pytest.raises(hhw.NumericalError):
        price(D, grid=hhw.Grid(spot=200, variance=60, rate=8, time=60), scheme="douglas", theta=0.01, damping=False)


@pytest.mark.parametrize("name", ["spot_variance", "spot_rate", "variance_rate"])
def test_monte_carlo_confirms_each_correlations_effect(name):
    base = replace(B, option=option("put", 85, 3)).with_correlation(spot_variance=0, spot_rate=0, variance_rate=0)
    low, high = (base.with_correlation(**{name: value}) for value in (-0.6, 0.6))
    if name == "spot_variance":
        low, high = (replace(case, option=option("put", 60, 3)) for case in (low, high))
    simulated = monte_carlo(high, steps=60) - monte_carlo(low, steps=60)
    noise = 3 * simulated.std() / math.sqrt(len(simulated))
    assert abs(simulated.mean()) > 3 * noise
    assert price(high).price - price(low).price == pytest.approx(
        simulated.mean(), abs=noise + 0.04 * abs(simulated.mean())
    )


def gaussian_limit(model, contract, spot=100.0):
    """Without vol-of-vol, the log forward is Gaussian whatever its correlation with the rate."""
    h, w, maturity = model.heston, model.hull_white, contract.maturity

    def variance_rate(t):
        v = h.theta + (h.v0 - h.theta) * math.exp(-h.kappa * t)
        bond = w.sigma * (-math.expm1(-w.a * (maturity - t)) / w.a if w.a else maturity - t)
        return v + 2 * model.correlation.spot_rate * math.sqrt(v) * bond + bond**2

    discount = math.exp(-0.03 * maturity)
    return black(contract.type, spot / discount, contract.strike, quad(variance_rate, 0, maturity)[0], discount)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "maturity"),
    [
        ({}, 2),
        ({"v0": 0}, 1),
        ({"a": 0}, 5),
        ({"kappa": 0}, 2),
        ({"rate_sigma": 0}, 2),
        ({"v0": 0, "kappa": 0}, 3),
        ({"rho": 0, "spot_rate": 1, "variance_rate": 0}, 1),
        ({"v0": 0.25, "kappa": 8}, 3),
        ({}, 1 / 8760),
        ({"rate_sigma": 0.008}, 50),
    ],
)
def test_limits_without_vol_of_vol(method, changes, maturity):
    model, contract = hybrid(**{"sigma": 0} | changes), option("put", 100 * math.exp(0.02 * maturity), maturity)
    result = hhw.price(market(), model, contract, numerics=hhw.Numerics(method=method, tolerance=2e-3))
    assert_honest(result, gaussian_limit(model, contract))


@pytest.mark.parametrize(
    "changes", [{"v0": 0}, {"kappa": 0}, {"theta": 0}, {"rho": -1}, {"rho": 1}, {"sigma": 1e-9}, {"sigma": 3}]
)
def test_formula_and_solver_agree_at_hestons_limits(changes):
    formula, solved = (
        hhw.price(market(), heston(**changes), option(), numerics=hhw.Numerics(method=method, tolerance=2e-3))
        for method in ("closed_form", "adi_forward")
    )
    assert formula.converged
    assert_honest(solved, formula.price, formula.error_estimate)


@pytest.mark.parametrize("method", METHODS)
def test_no_randomness_at_all(method):
    result = hhw.price(market(), heston(v0=0, theta=0), option(strike=90), numerics=hhw.Numerics(method=method))
    assert_honest(result, 100 - 90 * math.exp(-0.03), 1e-9)
    assert result.greeks.delta == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("strike", [1e-4, 20, 500, 1e7])
def test_far_strikes(method, strike):
    for kind in ("call", "put"):
        result = hhw.price(market(), BLACK_SCHOLES, option(kind, strike), numerics=hhw.Numerics(method=method))
        assert result.price >= 0
        assert_honest(result, black_scholes(kind, strike=strike), 1e-9)


def test_at_maturity_the_price_is_the_payoff():
    result = price(A, option("put", 110, 0))
    assert (result.price, result.error_estimate, result.greeks.delta, result.implied_volatility) == (10, 0, -1, None)
    assert price(A, option("call", 110, 0)).price == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_digitals(method, kind):
    sign, d2 = (1 if kind == "call" else -1), (math.log(100 / 105) + 0.03 - 0.0625 / 2) / 0.25
    expected = {
        hhw.Payoff(kind="cash_or_nothing", cash=7): 7 * math.exp(-0.03) * norm.cdf(sign * d2),
        hhw.Payoff(kind="asset_or_nothing"): 100 * norm.cdf(sign * (d2 + 0.25)),
    }
    for payoff, value in expected.items():
        result = hhw.price(
            market(), BLACK_SCHOLES, option(kind, 105, payoff=payoff), numerics=hhw.Numerics(method=method)
        )
        assert result.diagnostics.tolerance == pytest.approx(1e-5 * (payoff.cash or 100))
        assert result.implied_volatility is None
        assert_honest(result, value)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero", "cubic"])
def test_the_model_reprices_the_curve(method, interpolation):
    times, factors = [5, 0, 0.5, 2], [0.93, 1, 1.004, 0.995]  # out of order, and negative at the short end
    curve = hhw.Curve.from_discount_factors(times=times, discount_factors=factors, interpolation=interpolation)
    for time, factor in zip(times, factors, strict=True):
        bond = hhw.Option(maturity=time, payoff=hhw.Payoff(kind="cash"))
        result = hhw.price(hhw.Market(spot=100, curve=curve), hybrid(), bond, numerics=hhw.Numerics(method=method))
        assert_honest(result, factor, 1e-14)


def test_interpolation_between_and_beyond_pillars():
    def log_discounts(interpolation):
        return hhw.Curve(times=[1, 3], zero_rates=[0.02, 0.04], interpolation=interpolation).log_discount(
            np.array([0.5, 2, 4])
        )

    assert log_discounts("log_linear") == pytest.approx([-0.01, -0.07, -0.17])
    assert log_discounts("linear_zero") == pytest.approx([-0.01, -0.06, -0.16])
    assert log_discounts("cubic") == pytest.approx([-0.008125, -0.0625, -0.18])  # a natural spline, by hand


def test_a_curve_and_the_mean_level_that_implies_it_agree():
    times = np.linspace(0.02, 3, 150)
    curve = hhw.Curve.from_discount_factors(times=times, discount_factors=Dynamics(B.market, B.model).bond(times))
    model = replace(B.model, hull_white=hhw.HullWhite(a=0.05, sigma=0.06))
    assert_honest(hhw.price(hhw.Market(spot=100, curve=curve), model, B.option), SPECTRAL["B"][0], 2e-5)


def test_implied_volatility_is_blacks():
    assert hhw.price(market(), BLACK_SCHOLES, option("put", 140, 2)).implied_volatility == pytest.approx(0.25, abs=1e-9)
    result, bond = price(B), price(B, hhw.Option(maturity=3, payoff=hhw.Payoff(kind="cash"))).price
    assert black("call", 100 / bond, 100, 3 * result.implied_volatility**2, bond) == pytest.approx(result.price)
    assert hhw.price(market(), BLACK_SCHOLES, option("call", 200, 1 / 365)).implied_volatility is None


@pytest.mark.parametrize(
    ("its_market", "model", "word"),
    [
        (market(rate=5), heston(), "market.curve"),
        (market(), heston(v0=20), "model.heston.v0"),
        (market(dividend_yield=2), heston(), "market.dividend_yield"),
        (market(), hybrid(rate_sigma=1), "model.hull_white.sigma"),
        (market(), replace(hybrid(), hull_white=None), "no effect"),
        (market(spot=1), heston(), "option.strike"),
    ],
)
def test_probable_slips_are_priced_with_a_warning(its_market, model, word):
    result = hhw.price(its_market, model, option())
    assert math.isfinite(result.price)
    assert [word in warning for warning in result.warnings] == [True]
    assert hhw.price(market(), hybrid(), option()).warnings == []


def test_a_chain_takes_one_solve_for_each_maturity(solved):
    strikes, maturities = np.linspace(70, 140, 30), [2, 0, 0.5, 2]
    chain = hhw.price_chain(market(), hybrid(), type="put", strikes=strikes, maturities=maturities)
    assert chain.converged
    distinct = {(problem.nodes, problem.layers[0].dt.sum()) for problem in solved}
    assert 2 * 3 <= len(solved) == len(distinct) <= 2 * 5
    assert chain.price[1] == pytest.approx(np.maximum(strikes - 100, 0))
    for m, k in ((0, 3), (2, 17), (3, 29)):
        single = hhw.price(
            market(), hybrid(), option("put", strikes[k], maturities[m]), numerics=hhw.Numerics(method="adi_3d")
        )
        assert_honest(single, chain.price[m, k], chain.error_estimate[m, k])
        found = chain.implied_volatility[m, k], chain.delta[m, k], chain.gamma[m, k], chain.vega[m, k]
        wanted = single.implied_volatility, single.greeks.delta, single.greeks.gamma, single.greeks.vega
        assert found == pytest.approx(wanted, rel=3e-3)


def test_a_chain_with_cash_dividends_solves_in_the_spot():
    paying = market(dividends=[(0.7, 3)])
    chain = hhw.price_chain(paying, BLACK_SCHOLES, type="call", strikes=[95, 105], maturities=[0.5, 1])
    assert [one.method for one in chain.diagnostics] == ["closed_form", "adi_3d"]
    assert chain.price[1, 1] == hhw.price(paying, BLACK_SCHOLES, option(strike=105)).price
