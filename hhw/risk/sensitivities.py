"""Derivatives of the price by the model's parameters and the market's pillars."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np

from hhw import _checks as check
from hhw._types import Array
from hhw.errors import InputError
from hhw.market.curve import ParCurve
from hhw.market.dynamics import Dynamics
from hhw.market.market import SAME_TIME, Market
from hhw.market.model import Model
from hhw.methods.exposure import Exposure, european_exposure
from hhw.methods.method import Method, Valuation
from hhw.methods.readout import BY_VARIANCE, DELTA, GAMMA, PRICE, RHO, THETA, Points
from hhw.risk import parameters
from hhw.risk.bumps import by_bumps
from hhw.risk.market_vega import MARKET_VEGA
from hhw.risk.pillars import market_slopes
from hhw.solver.adjoint import TAPE_BYTES
from hhw.solver.driver import Job
from hhw.solver.together import together

_READ_OFF = {parameters.V0: BY_VARIANCE, "market.spot": DELTA}  # the solve already holds these
#: Those that some market and model have. A book's trades may each have their own.
EVERY_PATH = (
    *parameters.HESTON,
    *(f"model.correlation.{name}" for name in ("spot_rate", "variance_rate")),
    *(f"model.hull_white.{name}" for name in ("a", "sigma", "r0", "mean_level")),
    *(f"{parameters.MEAN_LEVEL}.{name}" for name in ("c1", "c2", "c3")),
    *(f"market.{name}" for name in ("spot", "dividend_yield", "forwards", "curve", "curve.par_rates", "dividends")),
)
_STAND_INS = {parameters.YIELD: parameters.FORWARDS, parameters.FORWARDS: parameters.YIELD}
_LIKELY_ERROR = 0.5  # of a Greek, as a share of its estimate
_AGREEMENT = 0.03  # between two levels, as a share of a sensitivity
_SLOW_TO_SETTLE = "model.heston.sigma", "model.correlation.spot_variance"
_TAPED_BYTES = 64  # for a node and a step: a value and a weight, at the step and at up to three events
COST = 4  # in solves of the price on the same grid


def resolve(names: Sequence[str] | Literal["all"], dynamics: Dynamics) -> list[str]:
    """The paths asked for, checked against what this request has. Market vega is no path."""
    if not names and not isinstance(names, str):
        return []
    check_names(names, known_paths(dynamics.market, dynamics.model))
    if names == "all":
        return [*parameters.model_paths(dynamics.model), *parameters.market_paths(dynamics.market)]
    return [name for name in dict.fromkeys(names) if name != MARKET_VEGA]


def known_paths(market: Market, model: Model) -> list[str]:
    known = [*parameters.model_paths(model), *parameters.market_paths(market), "market.spot"]
    if market.curve is None and parameters.MEAN_LEVEL not in known:
        known.append(parameters.MEAN_LEVEL)
    if isinstance(market.curve, ParCurve):
        known.append(parameters.PAR_RATES)
    return known


def check_names(names: Sequence[str] | Literal["all"], known: Sequence[str]) -> None:
    if names == "all":
        return
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError("sensitivities", f'got {names!r}, but it must be "all" or a list of paths')
    choices = [*known, MARKET_VEGA]
    for n, name in enumerate(names):
        if not isinstance(name, str) or name not in choices:
            problem = f"got {name!r}, but it must be one of {', '.join(choices)}.{_hint(name, choices)}"
            raise InputError(f"sensitivities[{n}]", problem)


def _hint(name: object, choices: Sequence[str]) -> str:
    if not isinstance(name, str):
        return ""
    if name == "all":
        return ' "all" must stand alone. It leaves out market.spot, which is greeks.delta.'
    if name in EVERY_PATH:
        return f" This market and model have no {name}.{in_its_place(name, choices)}"
    if ending := [path for path in choices if path.endswith(f".{name}")]:
        return f" Did you mean {' or '.join(map(repr, ending))}?"
    return check.suggestion(name, choices, cutoff=0.7)


def in_its_place(path: str, known: Sequence[str]) -> str:
    """A sentence on the path that stands in for one that is lacking, or nothing."""
    other = _STAND_INS.get(path)
    return f" Ask for {other}, which stands in its place." if other in known else ""


def pillar_times(market: Market, paths: Iterable[str]) -> dict[str, list[float]]:
    """For those of the paths that have a figure for each pillar or dividend."""
    times = {}
    for path in paths:
        if path == parameters.DIVIDENDS:
            times[path] = [dividend.time for dividend in market.dividends]
        elif parameters.pillars(market, path):
            times[path] = list(getattr(market, path.split(".")[1]).times)
    return times


def differentiate(
    method: Method, dynamics: Dynamics, points: Points, valuation: Valuation, paths: Sequence[str]
) -> Job[dict[str, Array]]:
    """Of one contract. For each path, [1, figure]: it has one figure, or one for each pillar."""
    point, found = points.first(1), _read_off(valuation, paths, 1)
    wanted = [path for path in paths if path not in found]
    if _is_exercised(method, dynamics, valuation):
        found |= {path: np.zeros((1, parameters.pillars(dynamics.market, path) or 1)) for path in wanted}
        return {path: found[path] for path in paths}
    if valuation.errors is None:  # they are derivatives of a fixed grid's price, whose dividends no bump can move
        wanted = [path for path in wanted if path == parameters.DIVIDENDS]
    if wanted:
        found |= yield from _from_exposures(method, dynamics, point, valuation, wanted)
    if wanted := [path for path in paths if path not in found]:
        found |= yield from by_bumps(method, dynamics, point, valuation, wanted)
    return {path: found[path] for path in paths}


def of_europeans(
    method: Method, dynamics: Dynamics, points: Points, valuation: Valuation, paths: Sequence[str], maturity: float
) -> Job[dict[str, Array]]:
    """The same as [contract, figure], for options that are read from one function of the forward.

    The market moves each through its bond and its forward, so in proportion to its price and its delta. A transposed
    pass would serve one option, where a bump of the model serves them all.
    """
    count = len(points.spots)
    found, today = _read_off(valuation, paths, count), valuation.readings.today[:, :count, 0]
    by_price, by_delta = (
        market_slopes(dynamics, european_exposure(dynamics, maturity, *unit, None), paths) for unit in ((1, 0), (0, 1))
    )
    found |= {path: today[PRICE] * by_price[path] + today[DELTA] * by_delta[path] for path in by_price}
    if wanted := [path for path in paths if path not in found]:
        found |= yield from by_bumps(method, dynamics, points, valuation, wanted)
    return {path: found[path] for path in paths}


def _read_off(valuation: Valuation, paths: Sequence[str], count: int) -> dict[str, Array]:
    return {path: valuation.readings.today[_READ_OFF[path], :count, 0] for path in paths if path in _READ_OFF}


def _is_exercised(method: Method, dynamics: Dynamics, valuation: Valuation) -> bool:
    """At once, on every level, and with no dividend today: the price is then the payoff, whatever the model."""
    if method.smooth or any(abs(dividend.time) <= SAME_TIME for dividend in dynamics.market.dividends):
        return False
    rows = [GAMMA, BY_VARIANCE, RHO, THETA]
    return not any(readings.today[rows, 0, 0, 0].any() for readings in valuation.levels.values())


def _from_exposures(
    method: Method, dynamics: Dynamics, point: Points, valuation: Valuation, paths: Sequence[str]
) -> Job[dict[str, Array]]:
    """Those that the method's exposures give."""
    exposures: dict[int, Exposure] = {}
    for weights in _weights_to_try(method, valuation):
        for levels in _rounds(method, sorted(weights.keys() - exposures.keys())):
            jobs = [method.exposure(level, point, valuation.levels[level].today[:, 0, 0, 0]) for level in levels]
            for level, exposure in zip(levels, (yield from together(jobs)), strict=True):
                if exposure is None:
                    return {}
                exposures[level] = exposure
        used = [exposures[level] for level in weights]
        if valuation.level in weights or _agree(dynamics, used, valuation):
            break
    factors, rhos = np.array([*weights.values()]), [one.by_rate @ dynamics.duration(one.times) for one in used]
    if method.beside_boundary and (scales := _scales_to_rho(factors, np.array(rhos), valuation)) is not None:
        if not (np.isfinite(scales).all() and (scales > 0).all()):
            return {}  # the spot is a hair from the boundary, where only wide bumps can tell
        factors = factors * scales
    variants = {path: parameters.bumps(dynamics, path)[0] for path in paths if path.startswith("model.")}
    slopes = [market_slopes(dynamics, one, paths) | _model_slopes(dynamics, one, variants) for one in used]
    return {path: factors[None] @ np.array([some[path] for some in slopes]) for path in slopes[0]}


def _rounds(method: Method, levels: list[int]) -> list[list[int]]:
    """Levels go side by side if that takes no more memory than one long tape may."""
    fits = sum(map(method.work, levels)) * _TAPED_BYTES <= TAPE_BYTES
    return [levels] if fits else [[level] for level in levels]


def _weights_to_try(method: Method, valuation: Valuation) -> Iterator[dict[int, float]]:
    """Of the levels. The finest takes several prices, so it is tried last, unless a choice needs it or it is cheap."""
    levels = sorted(valuation.levels)[-3:]
    if len(levels) == 3 and method.has_choices:
        yield _fitted_through(levels)
        return
    is_cheap = not method.has_rate_axis and method.grids > 1  # the price itself takes further solves, for its rho
    if len(levels) == 3 and not is_cheap:
        yield _fitted_through(levels[:2])
    yield valuation.weights


def _fitted_through(levels: Sequence[int]) -> dict[int, float]:
    """The weights of a in a + b/level², by least squares on errors of that size.

    For two levels that is Richardson's extrapolation. A third evens out the jumps of a choice from node to node.
    """
    mean = sum(level**2 for level in levels) / len(levels)
    spread = sum((level**2 - mean) ** 2 for level in levels)
    return {level: level**2 * (level**2 - mean) / spread for level in levels}


def _agree(dynamics: Dynamics, pair: Sequence[Exposure], valuation: Valuation) -> bool:
    """On what moving the yield, the vol-of-vol or the skew by its own size does. Those settle last."""
    assert valuation.errors is not None
    variants = {path: parameters.bumps(dynamics, path)[0] for path in _SLOW_TO_SETTLE}
    sizes = np.array([parameters.rate_size(dynamics), *(parameters.size(dynamics, path) for path in variants)])
    before, after = (
        sizes * np.hstack([one.by_yield @ one.times, *_model_slopes(dynamics, one, variants).values()]) for one in pair
    )
    return bool((np.abs(after - before) <= _AGREEMENT * np.abs(after) + valuation.errors.price[0]).all())


def _scales_to_rho(weights: Array, rhos: Array, valuation: Valuation) -> Array | None:
    """For each level, what makes the rho of its exposure the price's own. None if they agree as it is.

    Near an exercise boundary every sensitivity is in proportion to the spot's distance from it. The state prices see
    the boundary at a node, but rho has it within its cell.
    """
    if valuation.errors is None:
        return None
    rho, error = valuation.readings.today[RHO, 0, 0, 0], valuation.errors.greeks[RHO - DELTA, 0]
    return None if abs(weights @ rhos - rho) <= _LIKELY_ERROR * error else rho / rhos


def _model_slopes(
    dynamics: Dynamics, exposure: Exposure, variants: dict[str, tuple[Dynamics, float]]
) -> dict[str, Array]:
    if exposure.of_model is None or not variants:
        return {}
    slopes, times = {}, exposure.times
    rates, yields = dynamics.mean_rate_integral(times), dynamics.yield_integral(times)
    for path, (variant, step) in variants.items():
        change = exposure.of_model(variant)
        if path.startswith("model.hull_white."):
            change += exposure.by_rate @ (variant.mean_rate_integral(times) - rates)
            change += exposure.by_yield @ (variant.yield_integral(times) - yields)
        slopes[path] = np.array([change / step])
    return slopes
