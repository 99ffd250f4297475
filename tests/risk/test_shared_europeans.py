"""Sensitivities of a book's Europeans, which share their bumps."""

from dataclasses import replace

import numpy as np
import pytest

import hhw
from hhw.risk.parameters import HESTON, value_at, with_value
from hhw.study.cases import Case
from tests.independent import quantlib_heston
from tests.models import AMERICAN, heston, hybrid, market, option
from tests.risk import test_market_vega as vega
from tests.risk.test_adjoint import central

BOOK = [option("put", 80, 2), option("call", 100, 2), option("call", 130, 2)]
PLAIN, UNCORRELATED = market(dividend_yield=0.01), hybrid(spot_rate=0, variance_rate=0)
WITH_FORWARDS = hhw.Market(
    spot=100,
    curve=hhw.Curve(times=[1, 3], zero_rates=[0.02, 0.04]),
    forwards=hhw.Forwards(times=[1, 3], prices=[101, 106]),
    dividends=[hhw.Dividend(time=0.5, fraction=0.02), hhw.Dividend(time=2.5, amount=1)],
)


def quantlibs_slope(contract, path, step=1e-4):
    def price(move):
        terms = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
        case = Case(PLAIN, UNCORRELATED, contract)
        if path.startswith("model."):
            case = with_value(case, path, value_at(case, path) + move)
        else:
            terms[path.removeprefix("market.").replace("curve", "rate")] += move
        return quantlib_heston(case.model, contract.type, contract.strike, contract.maturity, **terms)

    return (price(step) - price(-step)) / (2 * step)


def assert_are_quantlibs(paths, share, **numerics):
    results = hhw.price_book(PLAIN, UNCORRELATED, BOOK, sensitivities=paths, numerics=hhw.Numerics(**numerics))
    for contract, result in zip(BOOK, results, strict=True):
        assert list(result.sensitivities) == paths
        found = {path: np.sum(slope) for path, slope in result.sensitivities.items()}
        assert found == {path: pytest.approx(quantlibs_slope(contract, path), rel=share, abs=1e-5) for path in paths}


def test_by_the_closed_form_they_are_quantlibs():
    of_market = ["market.spot", "market.curve", "market.dividend_yield"]
    assert_are_quantlibs([*of_market, *HESTON, "model.hull_white.a", "model.hull_white.sigma"], 1e-4)


def test_by_a_solve_they_are_quantlibs(backend):
    assert_are_quantlibs(["model.heston.theta", "market.curve"], 1e-2, backend=backend, tolerance=0.01)


@pytest.mark.parametrize("kind", ["vanilla", "cash_or_nothing", "asset_or_nothing"])
def test_the_full_model_on_a_market_with_forwards(kind):
    book = [replace(one, payoff=hhw.Payoff(kind=kind)) for one in BOOK[:2]]
    last = hhw.price_book(WITH_FORWARDS, hybrid(), book, sensitivities="all")[-1]
    case, grid = Case(WITH_FORWARDS, hybrid(), book[-1]), hhw.Grid(spot=160, variance=60, time=80)
    fields = {"market.curve": "zero_rates", "market.forwards": "prices"}
    for path in (*fields, "model.correlation.spot_rate", "model.hull_white.sigma"):
        expected = central(case, path, fields.get(path), grid=grid)
        assert last.sensitivities[path] == pytest.approx(expected, abs=0.01 * np.abs(expected).max()), path
    assert last.pillars == {"market.forwards": [1, 3], "market.curve": [1, 3], "market.dividends": [0.5, 2.5]}


def test_market_vega_is_that_of_fitting_again(monkeypatch):
    monkeypatch.setattr(vega, "CONTRACTS", BOOK)
    given = vega.quotes()
    fit = hhw.calibrate(vega.MARKET, given)
    results = hhw.price_book(vega.MARKET, fit.model, BOOK, sensitivities=["market_vega"], calibration=fit)
    expected = vega.by_fitting_again(given, fit, vega.MATURITIES)
    assert [result.market_vega.total for result in results] == pytest.approx(expected, rel=0.01)
    assert [result.sensitivities for result in results] == [None] * len(BOOK)


def test_more_strikes_take_no_more_solves(solved):
    counts = []
    for strikes in (2, 40):
        book = [option(strike=strike) for strike in np.linspace(90, 110, strikes).tolist()]
        hhw.price_book(PLAIN, hybrid(), book, sensitivities=list(HESTON))
        counts.append(len(solved))
        solved.clear()
    assert 0 < counts[1] <= counts[0]


LEVERED = replace(heston(), leverage=hhw.Leverage(times=[1], spots=[80, 120], values=[[1.1, 0.9]]))


@pytest.mark.parametrize(
    ("setting", "model", "terms", "grid"),
    [
        (PLAIN, heston(), {"exercise": AMERICAN}, None),
        (market(dividends=[(0.5, 2)]), heston(), {}, None),
        (PLAIN, LEVERED, {}, None),
        (PLAIN, hybrid(), {}, hhw.Grid(spot=30, variance=12, time=10)),
    ],
    ids=["american", "cash dividends", "leverage", "fixed grid"],
)
def test_options_that_cannot_share_them_get_a_single_requests(setting, model, terms, grid):
    book = [option("put", strike, **terms) for strike in (95, 105)]
    asked = {"sensitivities": ["model.heston.sigma", "market.curve"], "numerics": hhw.Numerics(grid=grid)}
    for contract, result in zip(book, hhw.price_book(setting, model, book, **asked), strict=True):
        assert result.sensitivities == hhw.price(setting, model, contract, **asked).sensitivities
