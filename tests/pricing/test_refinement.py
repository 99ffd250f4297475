"""Which levels are solved."""

from dataclasses import replace

import pytest

import hhw
from hhw.pricing.engine import pricing_job
from hhw.pricing.request import Request
from hhw.solver import driver
from hhw.solver.control import Control
from tests.independent import quantlib_barrier, tree
from tests.models import AMERICAN, BLACK_SCHOLES, assert_honest, market, option

BARRIER = hhw.Barrier(knock="out", upper=130)


@pytest.mark.parametrize(("miss", "level"), [(0.9, 4), (1.1, 5), (1.6, 6)])
def test_a_narrow_miss_takes_a_short_step(backend, miss, level):
    """`miss` is the estimate after three levels, in tolerances."""

    def price(tolerance):
        numerics = hhw.Numerics(tolerance=tolerance, backend=backend)
        return hhw.price(market(), BLACK_SCHOLES, option(barrier=BARRIER), numerics=numerics)

    first = price(3e-4)
    result = price(first.error_estimate / miss)
    assert 4 * result.diagnostics.grid.spot == level * first.diagnostics.grid.spot
    assert_honest(result, quantlib_barrier("call", 100, BARRIER))


def test_a_price_without_greeks_takes_no_solves_for_its_rho(solved):
    request = Request(market(), BLACK_SCHOLES, [option("put", exercise=AMERICAN)], hhw.Numerics())
    [result] = driver.run(pricing_job(replace(request, greeks=()), Control()), Control())
    assert_honest(result, tree("put", 100, 1, 0.03), slack=1e-3)
    shapes = [problem.layers[0].shape for problem in solved]
    assert len(shapes) == len(set(shapes)) >= 3
