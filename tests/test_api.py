"""The Python API's surface. Programs are written against these names, so the lists only ever grow."""

import inspect
import math

import pytest

import hhw
from tests.models import A, heston, market, option

EXPORTS = """
    BackendStatus BackendUnavailableError Barrier Calibration Chain Correlation Curve DeadlineError Diagnostics Dividend
    Exercise ExerciseBoundary Greeks Grid HHWError Heston HullWhite InputError LimitError Market MeanLevel Model
    NumericalError Numerics Option Payoff Quote Result Surface SurfaceAxes UnsupportedError
    backends calibrate price price_book price_chain
"""
ARGUMENTS = {
    hhw.price: "market model option numerics sensitivities surface exercise_boundary",
    hhw.price_chain: "market model type strikes maturities numerics",
    hhw.price_book: "market model options numerics",
    hhw.calibrate: "market quotes model free backend deadline progress",
}


def test_exports_and_arguments():
    assert sorted(hhw.__all__) == sorted(EXPORTS.split())
    assert all(hasattr(hhw, name) for name in hhw.__all__)
    for function, names in ARGUMENTS.items():
        assert list(inspect.signature(function).parameters) == names.split()


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (lambda: hhw.Market(spot=math.nan), "market.spot"),
        (lambda: hhw.Market(spot="100"), "market.spot"),
        (lambda: hhw.Market(spot=True), "market.spot"),
        (lambda: hhw.Market(spot=100, curve=0.03), "market.curve"),
        (lambda: heston(sigma=math.inf), "model.heston.sigma"),
        (lambda: option("Call"), "option.type"),
        (lambda: hhw.Grid(spot=10.5, variance=10, time=10), "numerics.grid.spot"),
        (lambda: hhw.Numerics(scheme="crank_nicolson"), "numerics.scheme"),
        (lambda: hhw.SurfaceAxes(fields="delta"), "surface.fields"),
        (lambda: hhw.price(market(), heston(), option(), sensitivities="model.heston.v0"), "sensitivities"),
        (lambda: hhw.price(market(), A.model, option()), "market.curve"),
    ],
)
def test_bad_input_names_its_field(build, field):
    with pytest.raises(hhw.InputError) as caught:
        build()
    assert caught.value.field == field


def test_a_book_has_each_error_in_its_place():
    barrier = option(barrier=hhw.Barrier(knock="out", upper=120))
    results = hhw.price_book(
        A.market, A.model, [option(), barrier, option()], numerics=hhw.Numerics(method="adi_forward")
    )
    assert [type(result) for result in results] == [hhw.Result, hhw.UnsupportedError, hhw.Result]
