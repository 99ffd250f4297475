"""Sensitivities from the transposed pass, against central differences of requests that were moved by hand."""

from dataclasses import replace

import numpy as np
import pytest

import hhw
from benchmarks import quadrature, sensitivities
from benchmarks.black_scholes_americans import American, draw
from hhw.risk.parameters import HESTON, value_at, with_value
from hhw.solver import adjoint
from hhw.solver.dispatch import Dispatcher
from hhw.study.cases import Case
from tests.models import AMERICAN, BLACK_SCHOLES, heston, hybrid, market, note, option, rows

CURVE = hhw.Curve(times=[2, 0.5, 0.8, 5], zero_rates=[0.04, 0.02, 0.03, 0.05])
PAID = [
    hhw.Dividend(time=0.3, amount=2, fraction=0.01),
    hhw.Dividend(time=0.6, fraction=0.02),
    hhw.Dividend(time=1, amount=1.5),
    hhw.Dividend(time=0, amount=1),
    hhw.Dividend(time=3, amount=1),
]
KNOCK_IN = hhw.KnockIn(level=0.75, monitoring="continuous")
CONTRACTS = {
    "knock-out with a rebate": option(barrier=hhw.Barrier(knock="out", upper=135, rebate=2)),
    "barrier in a window": option("put", barrier=hhw.Barrier(knock="in", lower=85, start=0.2, end=0.7)),
    "bermudan": option("put", 105, exercise=hhw.Exercise(style="bermudan", times=[0.3, 0.6, 1])),
    "american": option("put", 105, exercise=AMERICAN),
    "american knock-in": option("put", 105, exercise=AMERICAN, barrier=hhw.Barrier(knock="in", lower=85)),
    "phoenix paid late": note(rows(3, 0.3, 0.4), memory=True, arrears=0.02, credit_spread=0.02, knock_in=KNOCK_IN),
    "callable note": note(rows(3, 0.3, 0.2, issuer_call=True, autocall=None), memory=True, knock_in=KNOCK_IN),
}


def central(case, path, field=None, step=1e-3, **numerics):
    """By the number at a path, or by each of those in its `field`."""

    def price(value):
        moved = with_value(case, f"{path}.{field}" if field else path, value)
        return hhw.price(moved.market, moved.model, moved.option, numerics=hhw.Numerics(**numerics)).price

    value = np.array(value_at(case, f"{path}.{field}" if field else path))
    moves = step * np.eye(len(value)) if field else [step]
    slopes = [(price((value + move).tolist()) - price((value - move).tolist())) / (2 * step) for move in moves]
    return slopes if field else slopes[0]


def found(case, paths="all", **numerics):
    asked = {"numerics": hhw.Numerics(**numerics), "sensitivities": paths}
    return hhw.price(case.market, case.model, case.option, **asked).sensitivities


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_parameter_and_pillar_is_as_a_grids_own_price_has_it(name):
    """On a fixed grid each is a solve of its own, with no transposed pass. That grid is itself a few percent off."""
    case = Case(hhw.Market(spot=100, curve=CURVE, dividend_yield=0.01), hybrid(), CONTRACTS[name])
    paths = ["model.heston.sigma", "model.correlation.variance_rate", "model.hull_white.a", "model.hull_white.sigma"]
    paths += ["market.curve"]
    expected = found(case, paths, grid=hhw.Grid(spot=100, variance=16, rate=8, time=40))
    for path, slope in found(case, paths).items():
        size = np.abs(expected[path]).max()
        assert slope == pytest.approx(expected[path], abs=0.05 * size + 0.015), path


@pytest.mark.parametrize("name", ["american knock-in", "callable note"])
def test_every_back_end_gives_the_same(backend, name, monkeypatch):
    monkeypatch.setattr("hhw.methods.spot.method.LEVELS", (1,))
    case = Case(replace(market(), dividends=PAID[:1]), hybrid(sigma=0.1), CONTRACTS[name])
    slopes, expected = (np.hstack(list(found(case, backend=one).values())) for one in (backend, "numba"))
    np.testing.assert_allclose(slopes, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["knock-out with a rebate", "callable note"])
def test_checkpoints_change_nothing(name, monkeypatch):
    case = Case(replace(market(), dividends=PAID), heston(), CONTRACTS[name])
    whole = found(case)
    monkeypatch.setattr(adjoint, "TAPE_BYTES", 0)
    for path, slope in found(case).items():
        assert slope == pytest.approx(whole[path], rel=1e-9, abs=1e-9), path


def test_levels_go_side_by_side_unless_their_tapes_are_long(backend, monkeypatch):
    monkeypatch.setattr("hhw.methods.spot.method.LEVELS", (1, 2))
    case, tapes, place = Case(market(), heston(), CONTRACTS["american"]), [], Dispatcher.place

    def counting(self, solves, *others):
        tapes.append(sum(problem.tape is not None for _, solve in solves for problem in solve.problems))
        place(self, solves, *others)

    monkeypatch.setattr(Dispatcher, "place", counting)
    at_once = found(case, backend=backend)
    assert max(tapes) == 2
    tapes.clear()
    monkeypatch.setattr("hhw.risk.sensitivities.TAPE_BYTES", 0)
    for path, slope in found(case, backend=backend).items():
        assert slope == pytest.approx(at_once[path], rel=1e-9, abs=1e-9), path
    assert max(tapes) == 1


def test_the_states_that_are_kept_grow_as_the_root_of_the_steps():
    assert adjoint.states_kept(10_000, nodes=10**7)[1] < 3 * 100


@pytest.mark.parametrize("contract", [option(), option(strike=90, exercise=AMERICAN), CONTRACTS["phoenix paid late"]])
@pytest.mark.parametrize("carry", [{}, {"forwards": hhw.Forwards(times=[1.5, 0.5], prices=[94, 96])}])
def test_each_dividend_has_its_figure(contract, carry):
    """They come today, on the way, with an observation or at maturity, and after it."""
    setting, expected = hhw.Market(spot=100, curve=CURVE, dividends=PAID, **carry), []
    grid = hhw.Numerics(grid=hhw.Grid(spot=200, variance=8, time=120))
    for n, dividend in enumerate(PAID):
        name, step = ("amount", 0.3) if dividend.amount else ("fraction", 0.003)
        moved = [replace(dividend, **{name: getattr(dividend, name) + move}) for move in (step, -step)]
        markets = [replace(setting, dividends=[*PAID[:n], one, *PAID[n + 1 :]]) for one in moved]
        up, down = (hhw.price(one, BLACK_SCHOLES, contract, numerics=grid).price for one in markets)
        expected.append((up - down) / (2 * step))
    slopes = found(Case(setting, BLACK_SCHOLES, contract), ["market.dividends"])["market.dividends"]
    units = np.array([1 if one.amount else 100 for one in PAID])
    assert slopes / units == pytest.approx(
        expected / units, rel=0.01, abs=0.004 if contract.exercise_payoff is None else 0.015
    )


@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero", "cubic"])
@pytest.mark.parametrize("maturity", [0.3, 1.5, 7])
def test_a_europeans_pillars_are_exact(interpolation, maturity):
    forwards = hhw.Forwards(times=[1.5, 0.5, 4], prices=[97, 99, 102])
    curve = replace(CURVE, interpolation=interpolation)
    case = Case(
        hhw.Market(spot=100, curve=curve, forwards=forwards, dividends=PAID[1:2]), heston(), option(maturity=maturity)
    )
    slopes = found(case)
    assert slopes["market.curve"] == pytest.approx(central(case, "market.curve", "zero_rates", 1e-5), abs=1e-5)
    assert slopes["market.forwards"] == pytest.approx(central(case, "market.forwards", "prices"), abs=1e-7)


def test_pillars_closer_than_the_steps_share_the_risk_as_they_should():
    times = np.linspace(0.02, 1, 50).tolist()
    flat = hhw.Market(spot=100, curve=hhw.Curve(times=times, zero_rates=[0.05] * 50))
    case = Case(flat, BLACK_SCHOLES, option(barrier=hhw.Barrier(knock="out", lower=90)))
    expected = found(case, ["market.curve"], grid=hhw.Grid(spot=150, variance=4, time=400))["market.curve"]
    slopes = found(case, ["market.curve"])["market.curve"]
    assert slopes == pytest.approx(expected, abs=0.005 * sum(expected))


@pytest.mark.parametrize(
    "american",
    [American("put", 100, 2, 0.05, 0, 0.15), American("call", 90, 1, 0.02, 0.08, 0.3), draw(92)[1], draw(100)[1]],
)
def test_an_americans_rate_and_yield_are_quantlibs(american):
    """The last two are a cell or two from the exercise boundary."""
    slopes = found(american.case())
    up, down = (american._replace(dividend_yield=american.dividend_yield + move).price() for move in (1e-5, -1e-5))
    assert slopes["market.curve"] == pytest.approx([american.figures().rho], rel=0.01)
    assert slopes["market.dividend_yield"] == pytest.approx((up - down) / 2e-5, rel=0.01)


@pytest.mark.parametrize(
    ("seed", "path"),
    [(185, "market.dividend_yield"), (137, "model.heston.kappa"), (55, "market.dividend_yield")],
    ids=["a note", "another", "an American that is exercised after a dividend"],
)
def test_where_the_variance_sticks_at_zero_they_are_still_the_prices_own_slopes(seed, path):
    """The values stay rough there, so any liberty with the order of a transpose's operations shows."""
    _, case = sensitivities.draw(seed)
    result = hhw.price(case.market, case.model, case.option, sensitivities=[path])
    expected = sensitivities.by_bumps(case, result.diagnostics.grid.spot // 2, path, 0)
    assert result.sensitivities[path] == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("name", ["bermudan", "callable note"])
def test_the_edge_of_a_choice_is_seen_within_its_cell(name):
    """With a still variance and rate, there are no other lines to even out the jumps of an edge from node to node."""
    case = Case(market(dividend_yield=0.01), BLACK_SCHOLES, CONTRACTS[name])
    expected = central(case, "market.dividend_yield", step=2e-3, grid=hhw.Grid(spot=1500, variance=4, time=200))
    assert found(case, ["market.dividend_yield"])["market.dividend_yield"] == pytest.approx(expected, rel=0.001)


@pytest.mark.parametrize(("kind", "strike", "maturity"), [("put", 130, 1), ("put", 150, 1), ("call", 80, 0.25)])
def test_where_waiting_is_free_an_american_has_the_europeans_sensitivities(kind, strike, maturity):
    """At a rate of 0 the price has a kink in the rate, so its rho says nothing of the others."""
    american, european = (
        found(Case(market(rate=0), heston(), option(kind, strike, maturity, exercise=exercise)))
        for exercise in (AMERICAN, hhw.Exercise())
    )
    for path in HESTON:
        assert american[path] == pytest.approx(european[path], rel=0.01, abs=1e-3), path


def test_coarse_levels_that_disagree_bring_in_the_finest():
    _, case = sensitivities.draw(143)  # from its coarse levels alone, the slope is 4% off
    expected = central(case, "market.dividend_yield", grid=hhw.Grid(spot=100, variance=24, rate=6, time=100))
    assert found(case, ["market.dividend_yield"])["market.dividend_yield"] == pytest.approx(expected, rel=0.015)


def test_checkpoints_change_little_for_an_american(monkeypatch):
    """The multiplier starts afresh at each."""
    case = Case(market(), heston(), CONTRACTS["american"])
    whole = found(case)
    monkeypatch.setattr(adjoint, "TAPE_BYTES", 0)
    for path, slope in found(case).items():
        assert slope == pytest.approx(whole[path], rel=0.005, abs=1e-3), path


def test_long_steps_are_stable_with_an_indexs_variance(monkeypatch):
    monkeypatch.setattr("hhw.risk.sensitivities.by_bumps", None)
    model, put = heston(0.012, 3, 0.05, 1.3, -0.75), option("put", maturity=5, exercise=AMERICAN)
    case, grid = Case(market(dividends=[(2, 2)]), model, put), hhw.Grid(spot=200, variance=24, time=100)
    slopes = found(case, ["model.heston.sigma", "market.dividends"])
    assert slopes["model.heston.sigma"] == pytest.approx(
        central(case, "model.heston.sigma", step=0.05, grid=grid), rel=0.02
    )
    up, down = (
        hhw.price(market(dividends=[(2, paid)]), model, put, numerics=hhw.Numerics(grid=grid)) for paid in (2.5, 1.5)
    )
    assert slopes["market.dividends"] == pytest.approx([up.price - down.price], rel=0.02)


def test_a_note_that_is_observed_today_and_paid_later_has_that_payments_rate_risk():
    contract = note([hhw.Observation(time=0, payment=0.5, coupon=0.2), *rows(2, 0.5)])
    later = replace(contract, observations=contract.observations[1:])
    up, down = (quadrature.note(later, [], rate=rate) + 20 * np.exp(-rate / 2) for rate in (0.0301, 0.0299))
    slopes = found(Case(market(), BLACK_SCHOLES, contract), ["market.curve"])
    assert slopes["market.curve"] == pytest.approx([(up - down) / 2e-4], rel=0.002)


def test_an_option_that_is_exercised_today_depends_on_the_spot_alone():
    paid, put = market(dividends=[(0.5, 0.1)]), option("put", strike=250, exercise=AMERICAN)
    result = hhw.price(paid, heston(), put, sensitivities=["market.spot", "market.dividends", "model.heston.kappa"])
    assert result.price == pytest.approx(150)
    assert result.sensitivities == {"market.spot": -1, "market.dividends": [0], "model.heston.kappa": 0}
