"""The loops that build a solve's tables: against exact answers, and compiled against plain."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import hhw
from hhw import _loops as loops
from hhw.contracts.claim import Claim
from hhw.contracts.events import Cash, Choice, Drop, Holding, Mix, Region, Sum
from hhw.contracts.moments import Moment
from hhw.grids import stencils
from hhw.grids.averaging import Pieces, sums_above
from hhw.grids.meshes import Focus, SinhAxis, SpotAxis
from hhw.grids.operators import fill_spot_stencils
from hhw.grids.terms import Terms, add_terms
from hhw.market.dynamics import Dynamics
from hhw.methods.final_values import at_maturity
from hhw.methods.readout import PRICE, Points
from hhw.methods.settlement import Settlement
from hhw.solver import registry
from hhw.solver.problem import DDOWN, DSS, DUP
from tests.models import AMERICAN, A, heston, hybrid, market, option

NODES = np.r_[0, np.random.default_rng(1).uniform(0.05, 0.2, 11).cumsum()]


@pytest.fixture
def uncompile(monkeypatch):
    registry.installed().choose("numba")

    def undo():
        for loop in loops.LOOPS:
            assert loop.run is not loop.plain, loop.plain
            monkeypatch.setattr(loop, "run", loop.plain)

    return undo


@pytest.fixture(params=["compiled", "plain"])
def either_way(request, uncompile):
    if request.param == "plain":
        uncompile()


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("even", [False, True])
def test_interpolation_is_exact_for_its_polynomials(even):
    exact = np.polynomial.Polynomial([2, 0, -3, 1, 0.5, -2, 1] if even else [2, 1, -3, 1, 0.5, -2])
    slope = exact.deriv() // np.polynomial.Polynomial([0, 2]) if even else exact.deriv()
    points = np.r_[0, 1e-12, 1e-5, NODES[4], 0.333, NODES[-1], NODES[-1] + 0.1]
    taps, weights = stencils.interpolation(NODES, points, 6, even)
    found = np.einsum("pdt,pt->dp", weights, exact(NODES)[taps])
    np.testing.assert_allclose(found, [exact(points), slope(points), exact.deriv(2)(points)], rtol=1e-8, atol=1e-8)


@pytest.mark.usefixtures("either_way")
def test_interpolation_stays_on_the_mesh_whatever_the_point():
    with np.errstate(all="ignore"):
        taps, _ = stencils.interpolation(NODES[:4], np.array([np.nan, -np.inf, np.inf]), 6, False)
    assert taps.tolist() == [[0, 1, 2, 3]] * 3


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("width", [1e-5, 0.02, 3])
def test_spot_nodes_are_even_in_the_stretched_coordinate(width):
    foci = [Focus(0.0, width), Focus(2.5, 0.1, 0.7)]

    def stretch(log, less=0):
        return sum(focus.weight * math.asinh((log - focus.centre) / focus.width) for focus in foci) - less

    marks = np.linspace(stretch(-9), stretch(12), 14)[1:-1]
    expected = [-9, *(brentq(stretch, -9, 12, (mark,), xtol=1e-15) for mark in marks), 12]
    found = SpotAxis([math.exp(-9), math.exp(12)], foci).nodes(13)
    np.testing.assert_allclose(np.log(found), expected, rtol=0, atol=1e-11)


@pytest.mark.usefixtures("either_way")
def test_a_sinh_axis_has_its_ends_and_its_anchor():
    nodes = SinhAxis(-0.3, 0.5, 0.1, anchor=0.04).nodes(9)
    assert (np.diff(nodes) > 0).all()
    assert nodes[[0, np.abs(nodes - 0.04).argmin(), -1]] == pytest.approx([-0.3, 0.04, 0.5], abs=1e-15)


@pytest.mark.parametrize("upwind", [False, True])
def test_the_stencils_along_the_spot_are_exact_for_parabolas_and_at_the_ends_for_lines(upwind):
    spots, table = 1 + NODES, np.zeros((4, 5, len(NODES)))
    fill_spot_stencils(table, spots, False, False, upwind)

    def applied(values):
        return np.einsum("kbn,nb->kn", table, np.lib.stride_tricks.sliding_window_view(np.pad(values, 2), 5))

    np.testing.assert_allclose(applied(3 - 2 * spots)[[DSS, DUP, DDOWN]], np.outer([0, -2, -2], spots), atol=1e-11)
    np.testing.assert_allclose(applied(spots**2)[[DSS, DUP, DDOWN], 1:-1], [2 * spots[1:-1] ** 2] * 3, atol=1e-11)
    assert [table[DUP, 4].any(), table[DDOWN, 0].any()] == [upwind, upwind]


def hat_share(n, low, high):
    """Of an inner node, by quadrature."""
    ends = NODES[n - 1], NODES[n + 1]
    inside = np.clip([low, high], *ends)
    area = quad(np.interp, *inside, (NODES[n - 1 : n + 2], [0, 1, 0]), points=np.clip([NODES[n]], *inside))[0]
    return 2 * area / (ends[1] - ends[0])


def test_a_term_is_held_at_its_nodes_or_by_their_hat_functions():
    terms, tables = Terms(), np.zeros((2, 2, len(NODES)))
    terms.add(0, 1, [Cash(3.0, -2.0, Region(NODES[2], NODES[5], includes_low=False)), Cash(0.5)])
    terms.add(1, 0, [Cash(3.0, -2.0, Region(0.37, 0.93)), Cash(9.0, 0.0, Region(0.8, 0.7))], averaged=True)
    add_terms(tables, NODES, terms.listed())
    line, shares = 3 - 2 * NODES, [0, *(hat_share(n, 0.37, 0.93) for n in range(1, len(NODES) - 1)), 0]
    expected = [[0 * NODES, 0.5 + line * np.isin(range(len(NODES)), [3, 4, 5])], [line * shares, 0 * NODES]]
    np.testing.assert_allclose(tables, expected, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("level", [-1.0, 0.01, NODES[1], 0.37, NODES[5], NODES[-2], NODES[-1] - 0.01, NODES[-1], 9.0])
def test_sums_above_a_level_weigh_the_payoffs_that_a_backward_solve_starts_from(rows, level):
    weights = np.random.default_rng(2).normal(size=(rows, len(NODES)))
    step_and_ramp = Pieces(np.array([level]), np.array([np.zeros((2, 2)), [[1, 0], [-level, 1]]])).on(NODES)
    found = sums_above(NODES, weights, np.array([0.5, level]))[..., 1]
    np.testing.assert_allclose(found, step_and_ramp @ weights.T, rtol=0, atol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_the_values_at_maturity_are_what_its_events_pay_today(seed):
    """One follows lines through the events, and the other values at given spots."""
    random = np.random.default_rng(seed)

    def cash():
        return Cash(random.uniform(-50, 100), random.uniform(-1, 1), Region(*sorted(random.uniform(0, 200, 2))))

    def mix():
        return Mix(tuple(Sum(n, (Holding(1 - n, 0.7, cash().where), Holding(n)), (cash(), cash())) for n in range(2)))

    events = Choice((0,), cash()), Drop(30.0, 0.1), mix(), Choice((1,), cash(), ceiling=True), mix()
    moment, claim = Moment(0.0, events, False, False), Claim(maturity=0, dated=[], most=Cash(0.0), weights=(1.0, -0.5))
    levels, lines = at_maturity(claim, moment)
    spots = random.uniform(0, 300, 400)
    intercepts, slopes = lines[levels.searchsorted(spots)].T
    points = Points(spots, np.ones(1), np.zeros(1), np.zeros(len(spots), int))
    expected = Settlement(claim, moment, Dynamics(market(), heston()), points).alone()[PRICE].ravel()
    np.testing.assert_allclose(claim.weights @ (intercepts + slopes * spots), expected, rtol=0, atol=1e-10)


def test_compiling_changes_no_digit(uncompile):
    knock_in = option("put", exercise=AMERICAN, barrier=hhw.Barrier(knock="in", lower=90))
    loose, grid = hhw.Numerics(tolerance=0.2), hhw.Grid(spot=20, variance=8, rate=6, time=4)
    requests = [
        (market(), hybrid(), option(), loose),
        (market(dividends=[(0.3, 2)]), hybrid(), knock_in, loose),
        (market(), heston(), option("put", exercise=AMERICAN), loose),
        (A.market, A.model, A.up_and_out().option, hhw.Numerics(mesh="reference", grid=grid)),
    ]

    def answers():
        results = [hhw.price(*request, numerics=numerics) for *request, numerics in requests]
        return [(result.price, result.error_estimate, result.greeks) for result in results]

    compiled = answers()
    uncompile()
    assert answers() == compiled
