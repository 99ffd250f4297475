"""The short way for calls and puts with a closed form: its values, its bounds, and what it leaves to the engine."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hhw
from hhw.analytic import characteristic, trapezoid
from hhw.calibration.quotes import Quotes
from hhw.calibration.smiles import Smiles
from hhw.market.dynamics import Dynamics
from hhw.methods import vanillas
from hhw.pricing import shortcut
from hhw.pricing.engine import pricing_job
from hhw.pricing.request import Request
from hhw.risk.parameters import model_paths, value_at, with_value
from hhw.solver import driver, registry
from hhw.solver.control import Control, Limits
from tests.independent import black_scholes, quantlib_heston
from tests.models import AMERICAN, heston, hybrid, market, option

UNCORRELATED = hybrid(spot_rate=0, variance_rate=0)
SHARP_PEAK = heston(v0=1e-4, theta=1e-4, sigma=3)  # too many even steps


def by_shortcut(its_market, model, contract):
    return shortcut.results(
        Request(its_market, model, [contract], hhw.Numerics()), Dynamics(its_market, model), Control()
    )


def by_engine(its_market, model, contract):
    """A sensitivity takes a request past the shortcut."""
    return hhw.price(its_market, model, contract, sensitivities=["market.spot"])


def draw(seed):
    rng = np.random.default_rng(seed)
    v0, kappa, theta, sigma, years = np.exp(
        rng.uniform(np.log([0.01, 0.3, 0.01, 0.05, 0.02]), np.log([0.4, 8, 0.3, 1, 20]))
    )
    maturity = round(360 * years) / 360
    strike = 100 * math.exp(0.02 * maturity + rng.uniform(-2, 2) * math.sqrt(v0 * min(maturity, 3)))
    model = heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rng.uniform(-0.9, 0.9))
    return model, option(("call", "put")[seed % 2], strike, maturity)


def test_prices_and_greeks_are_within_their_bounds_on_random_models():
    paying = market(dividend_yield=0.01)
    for seed in range(30):
        model, contract = draw(seed)
        [result] = by_shortcut(paying, model, contract)
        theirs = quantlib_heston(model, contract.type, contract.strike, contract.maturity, dividend_yield=0.01)
        assert abs(result.price - theirs) < result.error_estimate + 1e-11, seed
        assert result.error_estimate < 1e-10
        panels = by_engine(paying, model, contract)
        misses = np.abs(np.subtract(astuple(result.greeks), astuple(panels.greeks)))
        assert (misses < astuple(result.greek_errors)).all(), seed
        assert result.implied_volatility == pytest.approx(panels.implied_volatility, abs=1e-7)


@pytest.mark.parametrize("power", [0.5 + 3j, 9 + 0j, 9 + 40j, -1.2 + 7j])
def test_the_exponents_solve_the_riccati_equations(power):
    law = characteristic.Law(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7, maturity=2, rate_variance=0)

    def slopes(_, exponents):
        loading, speed = exponents[1], law.kappa - law.rho * law.sigma * power
        return law.kappa * law.theta * loading, (power * (power - 1) + (law.sigma * loading) ** 2) / 2 - speed * loading

    expected = solve_ivp(slopes, (0, law.maturity), [0j, 0j], "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    parts = characteristic.riccati(law, power)
    assert [parts.constant, parts.loading] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("strike", [1e-3, 60, 100, 170, 1e5])
def test_a_variance_that_never_moves_gives_black_and_scholes(strike):
    [result] = by_shortcut(market(), heston(v0=0.0625, kappa=0, sigma=0), option("put", strike))
    assert abs(result.price - black_scholes("put", strike=strike)) < result.error_estimate


@pytest.mark.parametrize(
    ("its_market", "model", "contract"),
    [
        (market(), UNCORRELATED, option("put", 80, 7)),
        (
            hhw.Market(spot=100),
            replace(UNCORRELATED, hull_white=hhw.HullWhite(a=0.2, sigma=0.02, r0=0.01, mean_level=0.05)),
            option(),
        ),
        (replace(market(), dividends=[hhw.Dividend(time=0, fraction=0.02)]), heston(), option("put")),
        (market(), heston(v0=2.5), option(strike=1, maturity=0.1)),
    ],
)
def test_the_answer_is_the_engines(its_market, model, contract):
    [short], long = by_shortcut(its_market, model, contract), by_engine(its_market, model, contract)
    assert (short.price, *astuple(short.greeks)) == pytest.approx((long.price, *astuple(long.greeks)), abs=1e-8)
    same = {name: getattr(short, name) for name in ("price", "error_estimate", "greeks", "greek_errors")}
    assert replace(short, diagnostics=replace(short.diagnostics, seconds=0)) == replace(
        long,
        **same,
        implied_volatility=pytest.approx(long.implied_volatility),
        diagnostics=replace(long.diagnostics, seconds=0),
        sensitivities=None,
        pillars=None,
    )


def test_a_chain_and_a_book_mix_the_two_ways():
    paying, strikes, maturities = market(dividends=[(0.7, 3)]), [110, 90, 110], [0.5, 0, 0.25, 0.5]
    options = [option("put", strike, maturity) for maturity in maturities for strike in strikes]
    others = [
        option(maturity=1),
        option(maturity=0.5, payoff=hhw.Payoff(kind="cash_or_nothing")),
        option("put", maturity=0.5, exercise=AMERICAN),
    ]
    singles = [hhw.price(paying, heston(), contract) for contract in options + others]
    book = hhw.price_book(paying, heston(), options + others)
    assert [result.price for result in book] == pytest.approx([result.price for result in singles], abs=1e-11)
    chain = hhw.price_chain(paying, heston(), type="put", strikes=strikes, maturities=maturities)
    found = [chain.price, chain.implied_volatility, chain.delta, chain.gamma, chain.vega]
    wanted = [(r.price, r.implied_volatility, *astuple(r.greeks)[:3]) for r in singles[: len(options)]]
    np.testing.assert_allclose(np.reshape(found, (5, -1)).T, np.array(wanted, float), atol=1e-9)
    errors = [result.greek_errors.gamma for result in singles[: len(options)]]
    np.testing.assert_allclose(chain.greek_errors["gamma"].ravel(), errors, rtol=0.5)


def test_a_chain_warns_of_each_strike_and_maturity_that_is_a_probable_slip():
    def warnings(model, strikes, maturities):
        return hhw.price_chain(market(), model, type="call", strikes=strikes, maturities=maturities).warnings

    assert [text[:20] for text in warnings(heston(), [100, 1, 1.5], [1])] == [
        "option.strike is 1, ",
        "option.strike is 1.5",
    ]
    assert [text[:21] for text in warnings(heston(), [100], [1, 90])] == ["option.maturity is 90"]
    assert [text[:15] for text in warnings(heston(v0=3), [100], [1, 2])] == ["model.heston.v0"]


def test_what_is_not_well_is_left_to_the_engine():
    assert by_shortcut(market(), SHARP_PEAK, option()) is None
    assert hhw.price(market(), SHARP_PEAK, option()).converged
    strict = hhw.price(market(), heston(), option(), numerics=hhw.Numerics(tolerance=1e-14))
    assert (strict.converged, "the formula's precision" in strict.warnings[0]) == (False, True)
    with pytest.raises(hhw.DeadlineError):
        hhw.price_chain(
            market(), heston(), type="put", strikes=[100], maturities=[1], numerics=hhw.Numerics(deadline=1e-9)
        )
    cancelled, small = Control(), Control(limits=Limits(curve_pillars=0))
    cancelled.cancelled.set()
    for control, error in ((cancelled, hhw.errors.CancelledError), (small, hhw.LimitError)):
        with pytest.raises(error):
            driver.run(pricing_job(Request(market(), heston(), [option()], hhw.Numerics()), control), control)


@pytest.mark.parametrize("variance", [heston().heston, SHARP_PEAK.heston], ids=["trapezoid", "panels"])
def test_a_fits_slopes_are_those_of_the_prices(variance):
    rates = hhw.HullWhite(a=0.2, sigma=0.02 * (variance is not SHARP_PEAK.heston), r0=0.01, mean_level=0.05)
    dynamics = Dynamics(hhw.Market(spot=100), replace(heston(), heston=variance, hull_white=rates))
    quotes = Quotes.of([hhw.Quote(strike=strike, maturity=2, implied_volatility=0.2) for strike in (95, 110)])

    def priced(variant):
        results = (hhw.price(variant.market, variant.model, option("put", strike, 2)) for strike in (95, 110))
        return np.array([result.implied_volatility for result in results])

    smiles = Smiles(quotes, dynamics, quotes.moneyness(dynamics), np.full(2, 0.2), Control())
    paths = [path for path in model_paths(dynamics.model) if "_rate" not in path and value_at(dynamics, path)]
    for path in paths if rates.sigma else ["model.heston.sigma", "model.hull_white.r0"]:
        up, down = (with_value(dynamics, path, value_at(dynamics, path) * (1 + side * 1e-4)) for side in (1, -1))
        above, below = smiles.nearby([up, down])
        assert above - below == pytest.approx(priced(up) - priced(down), rel=1e-4), path


def test_compiling_changes_no_digit(monkeypatch):
    def answers():
        chain = hhw.price_chain(market(), UNCORRELATED, type="put", strikes=[3, 90, 120], maturities=[0.5])
        one, law = hhw.price(market(), heston(), option()), characteristic.Law(0.04, 1.5, 0.05, 0.6, -0.7, 1.0, 0.0)
        gradients = trapezoid.puts_and_gradients(law, np.array([0.9, 1.1]), 1e-10)[0]
        return chain.price.tolist(), chain.gamma.tolist(), one.greeks, one.implied_volatility, gradients.tolist()

    registry.installed().choose("numba")
    compiled = answers()
    monkeypatch.setenv("HHW_BACKEND", "numpy")
    for loop in (vanillas.table, trapezoid.puts_and_gradients):
        assert loop.run is not loop.plain
        monkeypatch.setattr(loop, "run", loop.plain)
    assert answers() == compiled


@pytest.mark.parametrize(("backend", "expected"), [("auto", [0, 1]), ("numpy", [0, 0])])
def test_the_compiler_is_borrowed_from_the_second_price_on(monkeypatch, backend, expected):
    borrowed, counts = [], []
    monkeypatch.setenv("HHW_BACKEND", backend)
    monkeypatch.setattr(registry, "_compile_once", borrowed.append)
    monkeypatch.setattr(vanillas.table, "run", vanillas.table.plain)
    monkeypatch.setattr(vanillas.table, "requests", 0)
    for _ in expected:
        hhw.price(market(), heston(), option())
        counts.append(len(borrowed))
    assert counts == expected
