"""The same contracts in QuantLib, for benchmarks and tests."""

from typing import Any

import numpy as np
import QuantLib as ql

from hhw.market.dynamics import Dynamics
from hhw.study.cases import Case

TODAY = ql.Date(1, 1, 2026)
DAYS = ql.Actual360()  # the cases' maturities are whole numbers of days in this count


def day(time: float) -> Any:
    return TODAY + round(360 * time)


def prepare(case: Case, *, steps: int = 50, grid: tuple[int, int, int] = (100, 40, 20), control: bool = True) -> Any:
    """A function that prices the case afresh with `FdHestonHullWhiteVanillaEngine`; the defaults are the engine's."""
    assert case.model.hull_white is not None and case.model.correlation.variance_rate == 0
    ql.Settings.instance().evaluationDate = TODAY
    option, heston, rho = case.option, case.model.heston, case.model.correlation
    days = np.arange(0, round(360 * option.maturity) + 400, 5)
    factors = Dynamics(case.market, case.model).bond(days / 360)
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve([TODAY + int(n) for n in days], factors.tolist(), DAYS))
    dividends = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, case.market.dividend_yield, DAYS))
    spot = ql.QuoteHandle(ql.SimpleQuote(case.market.spot))
    process = ql.HestonProcess(
        curve, dividends, spot, heston.v0, heston.kappa, heston.theta, heston.sigma, rho.spot_variance
    )
    rates = ql.HullWhiteProcess(curve, case.model.hull_white.a, case.model.hull_white.sigma)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option.type == "call" else ql.Option.Put, option.strike)
    expiry = day(option.maturity)
    exercise = (
        ql.AmericanExercise(TODAY, expiry) if option.exercise.style == "american" else ql.EuropeanExercise(expiry)
    )

    def price() -> float:
        contract = ql.VanillaOption(payoff, exercise)
        model, scheme = ql.HestonModel(process), ql.FdmSchemeDesc.Hundsdorfer()
        contract.setPricingEngine(
            ql.FdHestonHullWhiteVanillaEngine(model, rates, rho.spot_rate, steps, *grid, 0, control, scheme)
        )
        return float(contract.NPV())

    return price
