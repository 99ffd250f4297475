"""Plain Heston from Python, and fits to an index's quotes, beside QuantLib's formulas. Times are the processor's."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

import hhw
from benchmarks import quantlib
from benchmarks.timing import Target, header, report, row

SPOT, RATE, YIELD = 4500.0, 0.05, 0.015
MARKET = hhw.Market(spot=SPOT, curve=hhw.Curve.flat(RATE), dividend_yield=YIELD)
MODEL = hhw.Model(
    heston=hhw.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6), correlation=hhw.Correlation(spot_variance=-0.7)
)
FULL = replace(
    MODEL, hull_white=hhw.HullWhite(a=0.05, sigma=0.01), correlation=replace(MODEL.correlation, spot_rate=0.2)
)
STRIKES, MATURITIES = (SPOT * np.linspace(0.7, 1.3, 50)).tolist(), [n / 4 for n in (1, 2, 3, 4, 6, 8, 10, 12, 16, 20)]
#: Days to each expiry of an index's chain, and its number of strikes within 20% of the spot.
EXPIRIES = dict.fromkeys((21, 29, 36, 43, 64, 92, 127, 155, 183, 218, 281, 372, 463, 645, 827, 1191, 1555, 1919), 28)
_ROUND_SECONDS = 0.05  # short work is repeated for this long


def times_in_turns(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The median time of each, warm."""

    def mean_time(work: Callable[[], object]) -> float:
        start, count = time.process_time(), 0
        while (elapsed := time.process_time() - start) < _ROUND_SECONDS:
            work()
            count += 1
        return elapsed / count

    for work in works:
        work()
    return [
        statistics.median(column) for column in zip(*([*map(mean_time, works)] for _ in range(rounds)), strict=True)
    ]


def their_calls(
    engine: Callable[[Any], Any], strikes: Sequence[float], maturities: Sequence[float]
) -> Callable[[], Any]:
    """QuantLib's prices alone, with no volatilities or Greeks. Only the engine is built beforehand."""
    ql.Settings.instance().evaluationDate = quantlib.TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(quantlib.TODAY, rate, quantlib.DAYS)) for rate in (RATE, YIELD)
    )
    heston, spot = MODEL.heston, ql.QuoteHandle(ql.SimpleQuote(SPOT))
    parameters = heston.v0, heston.kappa, heston.theta, heston.sigma, MODEL.correlation.spot_variance
    built = engine(ql.HestonModel(ql.HestonProcess(*curves, spot, *parameters)))
    expiries = [ql.EuropeanExercise(quantlib.day(maturity)) for maturity in maturities]

    def call(strike: float, expiry: Any) -> float:
        contract = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), expiry)
        contract.setPricingEngine(built)
        return float(contract.NPV())

    return lambda: [call(strike, expiry) for expiry in expiries for strike in strikes]


def prices() -> list[Target]:
    options = [hhw.Option(type="call", strike=strike, maturity=time) for time in MATURITIES for strike in STRIKES]
    many = their_calls(ql.ExponentialFittingHestonEngine, STRIKES, MATURITIES)
    chain = partial(hhw.price_chain, MARKET, MODEL, type="call", strikes=STRIKES, maturities=MATURITIES)
    book = partial(hhw.price_book, MARKET, MODEL, options)
    one = their_calls(ql.AnalyticHestonEngine, [SPOT], [1.0])
    single = partial(hhw.price, MARKET, MODEL, hhw.Option(type="call", strike=SPOT, maturity=1.0))
    rows = [
        ("500 plain Heston calls, as a chain", many, chain, chain().price.ravel(), (10, 30)),
        ("The same, as a book", many, book, [result.price for result in book()], None),
        ("One such call", one, single, [single().price], (0.25, 1)),
    ]
    header("Plain Heston", "QuantLib ms", "hhw ms", "Ratio", "Largest difference / spot")
    targets = []
    for label, theirs, ours, found, goals in rows:
        slow, fast = times_in_turns([theirs, ours], 9)
        difference = np.abs(np.subtract(found, theirs())).max() / SPOT
        row(label, f"{slow * 1e3:.3g}", f"{fast * 1e3:.3g}", f"{slow / fast:.3g}×", f"{difference:.0e}")
        if goals is not None:  # most of a book's time goes into building a result for each option
            targets.append((label, slow / fast, *goals))
    return targets


def index_quotes() -> list[hhw.Quote]:
    """A calm index's surface, which Heston's model misses by about 0.6 points, as it does the S&P 500's.

    It is a Heston surface, with what jumps would add to the wings of short expiries, a hump in time, and noise.
    """
    heston = hhw.Heston(v0=0.012, kappa=2.5, theta=0.045, sigma=0.8)
    model, noise, quotes = replace(MODEL, heston=heston), np.random.default_rng(0), []
    for days, count in EXPIRIES.items():
        maturity = days / 365
        strikes = SPOT * np.linspace(0.8, min(1.2, 1 + 0.35 * math.sqrt(maturity)), count)
        chain = hhw.price_chain(MARKET, model, type="call", strikes=strikes.tolist(), maturities=[maturity])
        wings = 0.1 * np.log(strikes / SPOT) ** 2 / maturity
        hump = 0.005 * math.sin(1.5 * math.log(maturity))
        volatilities = chain.implied_volatility[0] + wings + hump + noise.normal(0, 0.001, count)
        quotes += [
            hhw.Quote(strike=strike, maturity=maturity, implied_volatility=volatility)
            for strike, volatility in zip(strikes.tolist(), volatilities.tolist(), strict=True)
        ]
    return quotes


def fits(market: hhw.Market, quotes: Sequence[hhw.Quote]) -> list[Target]:
    """All start from `MODEL`. Both of ours are timed against QuantLib's plain Heston."""
    theirs = partial(quantlib.fit_heston, market, quotes, MODEL)
    plain, full = (partial(hhw.calibrate, market, quotes, model=start) for start in (MODEL, FULL))
    slow, *times = times_in_turns([theirs, plain, full], 3)
    header(f"{len(quotes)} quotes", "ms", "Ratio", "RMSE", "Evaluations")
    row("QuantLib, plain Heston", f"{slow * 1e3:.0f}", "", f"{theirs()[0]:.6f}", "")
    rows = [("Plain Heston fitted to them", plain(), 12, 40), ("The full model fitted to them", full(), 1, 3)]
    targets = []
    for (label, fit, must, aim), fast in zip(rows, times, strict=True):
        assert fit.converged and not fit.left_out, fit.warnings
        row(label, f"{fast * 1e3:.0f}", f"{slow / fast:.3g}×", f"{fit.rmse_volatility:.6f}", fit.evaluations)
        targets.append((label.replace("them", "an index's quotes"), slow / fast, must, aim))
    return targets


def targets() -> list[Target]:
    return [*prices(), *fits(MARKET, index_quotes())]


if __name__ == "__main__":
    raise SystemExit(int(not report(targets())))
