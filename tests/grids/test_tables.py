"""The loops that build a solve's tables: against exact answers, and compiled against plain."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import hhw
from hhw import _loops as loops
from hhw.grids import stencils
from hhw.grids.meshes import Focus, SinhAxis, SpotAxis
from hhw.solver import registry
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
