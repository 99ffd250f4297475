"""Barriers that are looked at every day, or over a part of the life."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import hhw
from benchmarks import quadrature
from hhw.methods.spot.overshoot import catches
from tests.independent import black_scholes, expectation, quantlib_barrier
from tests.models import AMERICAN, BLACK_SCHOLES, assert_honest, heston, market, option

NEW_YORK = hhw.Schedule(every="1B", calendar="XNYS", valuation_date=date(2026, 1, 6))  # it ends among holidays
SECOND_HALF = hhw.Schedule(every="1B", start=0.5)


@pytest.mark.parametrize(
    ("kind", "levels", "monitoring", "dividends"),
    [
        ("put", {"lower": 70}, "daily", []),
        ("call", {"upper": 135, "rebate": 2}, NEW_YORK, []),
        ("call", {"lower": 99.8}, "daily", []),
        ("call", {"lower": 100.5}, NEW_YORK, []),  # the spot is past it, but nobody is looking now
        ("put", {"lower": 80, "upper": 120}, SECOND_HALF, []),
        ("put", {"lower": 75}, "daily", [(0.3, 0.5), (0.8, 0.5)]),
        ("put", {"lower": 75}, "daily", [(0.3, 2.5), (0.8, 6)]),
    ],
)
def test_daily_barriers_against_quadrature(kind, levels, monitoring, dividends):
    contract = option(kind, barrier=hhw.Barrier(knock="out", monitoring=monitoring, **levels))
    times = np.arange(1, 253) / 252 if monitoring == "daily" else monitoring.times(maturity=1)
    result = hhw.price(market(dividends=dividends), BLACK_SCHOLES, contract)
    assert_honest(result, quadrature.knock_out(kind, 100, 1, times, dividends=dividends, **levels), 1e-4)
    if abs(levels.get("lower", 0) - 100) > 1:
        assert result.diagnostics.grid.time < 2 * len(times)  # a step for each look would take four times as many


@pytest.mark.parametrize(
    ("times", "volatility"),
    [
        (np.arange(1, 53) / 52, 0.25),
        (np.append(np.arange(1, 127) / 252, 0.5 + np.arange(1, 33) / 64), 0.25),  # the pace changes half way
        (np.arange(1, 253) / 252, 0.01),  # the drift outweighs the diffusion
    ],
)
def test_other_frequent_looks(times, volatility):
    barrier, variance = hhw.Barrier(knock="out", upper=100 + 130 * volatility + 2, monitoring=times), volatility**2
    result = hhw.price(market(), heston(v0=variance, theta=variance, sigma=0), option(barrier=barrier))
    assert_honest(result, quadrature.knock_out("call", 100, 1, times, upper=barrier.upper, volatility=volatility), 3e-4)


@pytest.mark.parametrize("level", [{"lower": 96.3}, {"upper": 103}])
def test_dividends_that_are_far_larger_than_a_days_move(level):
    """The mesh ends soon after a daily knock-out's barrier, but must reach where a dividend takes the spot."""
    times, dividends = np.arange(1, 57) / 252, [(0.02, 3), (0.2, 3)]
    contract = option(strike=96, maturity=times[-1], barrier=hhw.Barrier(knock="out", monitoring="daily", **level))
    result = hhw.price(market(dividends=dividends), heston(v0=0.11**2, theta=0.11**2, sigma=0), contract)
    assert_honest(
        result, quadrature.knock_out("call", 96, times[-1], times, dividends=dividends, volatility=0.11, **level)
    )


def test_a_tolerance_finer_than_the_drain_gets_every_look():
    contract = option("put", maturity=0.25, barrier=hhw.Barrier(knock="out", lower=85, monitoring="daily"))
    result = hhw.price(market(), BLACK_SCHOLES, contract, numerics=hhw.Numerics(tolerance=2e-4))
    assert_honest(result, quadrature.knock_out("put", 100, 0.25, np.arange(1, 64) / 252, lower=85), 2e-5)
    assert result.diagnostics.grid.time >= 4 * 63


@pytest.mark.parametrize("terms", [{}, {"exercise": AMERICAN}])
def test_a_drain_agrees_with_every_look_under_heston(terms):
    """A fixed grid makes every look as it is."""
    contract = option("put", maturity=0.25, barrier=hhw.Barrier(knock="in", lower=88, monitoring="daily"), **terms)
    coarse, fine = (
        hhw.price(
            market(), heston(), contract, numerics=hhw.Numerics(grid=hhw.Grid(spot=16 * n, variance=4 * n, time=63 * n))
        )
        for n in (6, 12)
    )
    assert_honest(hhw.price(market(), heston(), contract), (4 * fine.price - coarse.price) / 3, 3e-4)


def test_the_overshoot_of_uneven_gaps():
    """Two looks at almost one time are one look, and after exponential gaps the overshoot is exponential."""
    assert catches(np.tile([1.0, 1.002], 20)).overshoot == pytest.approx(0.5826, rel=2e-3)
    assert catches(np.tile([1.0, 1.002], 20)).surplus == pytest.approx(-1 / 8, rel=2e-2)
    gaps = np.maximum(np.random.default_rng(0).exponential(1, 1000), 0.1).round(1)
    assert catches(gaps).overshoot == pytest.approx(math.sqrt(gaps.mean() / 2), rel=0.04)


def test_a_barrier_from_half_way():
    def then(spot):
        return quantlib_barrier("call", 90, hhw.Barrier(knock="out", lower=95), spot, 0.5) if spot > 95 else 0

    contract = option(strike=90, barrier=hhw.Barrier(knock="out", lower=95, start=0.5))
    for spot in (100, 90):  # beyond a barrier that isn't watched yet, nothing is hit
        result = hhw.price(market(spot), BLACK_SCHOLES, contract)
        assert_honest(result, expectation(then, spot, 0.5, breaks=[95]))
        assert result.warnings == []


def test_a_barrier_until_half_way():
    """By the reflection principle, the paths that survive are all paths less their images."""

    def surviving(spot):
        return expectation(lambda s: (s < 115) * black_scholes("call", s, 90, 0.5), spot, 0.5, breaks=[115])

    expected = surviving(100) - 1.15 ** (2 * 0.03 / 0.0625 - 1) * surviving(115**2 / 100)
    barrier = hhw.Barrier(knock="out", upper=115, end=0.5)
    assert_honest(hhw.price(market(), BLACK_SCHOLES, option(strike=90, barrier=barrier)), expected)
    knock_in = hhw.price(market(), BLACK_SCHOLES, option(strike=90, barrier=replace(barrier, knock="in")))
    assert_honest(knock_in, black_scholes("call", strike=90) - expected)


def test_a_window_that_is_over_hits_nothing():
    result = hhw.price(market(), BLACK_SCHOLES, option(barrier=hhw.Barrier(knock="out", upper=90, start=-1, end=-0.5)))
    assert_honest(result, black_scholes("call"))
    assert "option.barrier.end is in the past" in result.warnings[0]


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"start": 0.6, "end": 0.5}, "end"),
        ({"end": 2}, "end"),
        ({"start": 0.5, "monitoring": [1]}, "start"),
        ({"monitoring": "weekly"}, "monitoring"),
    ],
)
def test_refusals(terms, field):
    with pytest.raises(hhw.InputError) as caught:
        option(barrier=hhw.Barrier(knock="out", upper=120, **terms))
    assert caught.value.field == f"option.barrier.{field}"
