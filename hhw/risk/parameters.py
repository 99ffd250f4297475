"""The model's parameters and the market's pillars, addressed by their paths in a request."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cache, reduce
from typing import Any

from hhw.market.curve import Curve
from hhw.market.dynamics import Dynamics
from hhw.market.market import Forwards, Market, pillar_counts
from hhw.market.model import MeanLevel, Model

V0, CURVE, PAR_RATES = "model.heston.v0", "market.curve", "market.curve.par_rates"
HESTON = (V0, "model.heston.kappa", "model.heston.theta", "model.heston.sigma", "model.correlation.spot_variance")
YIELD, FORWARDS, DIVIDENDS = "market.dividend_yield", "market.forwards", "market.dividends"
MEAN_LEVEL = "model.hull_white.mean_level"
_STEP = 1e-6  # of a bump, relative to the parameter if that is above 1
# The size that a parameter counts as having when it is near 0. A rate or a yield counts as large as today's are.
_RATE_SIZE = 0.005
_SIZES = {
    "model.heston.kappa": 0.5,
    "model.heston.theta": 0.005,
    "model.heston.sigma": 0.1,
    "model.correlation": 0.4,
    "model.hull_white.a": 0.05,
    "model.hull_white.sigma": 0.005,
    f"{MEAN_LEVEL}.c3": 0.5,
}


def model_paths(model: Model) -> list[str]:
    """Every number in the model."""
    paths = [*HESTON, "model.correlation.spot_rate", "model.correlation.variance_rate"]
    if (rates := model.hull_white) is not None:
        paths += ["model.hull_white.a", "model.hull_white.sigma"]
        if isinstance(rates.mean_level, MeanLevel):
            paths += ["model.hull_white.r0", *(f"{MEAN_LEVEL}.{name}" for name in ("c1", "c2", "c3"))]
        elif rates.mean_level is not None:
            paths += ["model.hull_white.r0", MEAN_LEVEL]
    return paths


def value_at(dynamics: Dynamics, path: str) -> Any:
    return reduce(getattr, path.split("."), dynamics)


def with_value(root: Any, path: str, value: Any) -> Any:
    """A copy with one field changed, unchecked: a bump may step just past a bound such as a correlation of 1."""
    name, _, rest = path.partition(".")
    changed = object.__new__(type(root))
    kept = vars(changed)
    for field in field_names(root.__class__):  # but nothing cached, which would be stale
        kept[field] = getattr(root, field)
    kept[name] = with_value(kept[name], rest, value) if rest else value
    return changed


@cache
def field_names(kind: type) -> tuple[str, ...]:
    """Of a dataclass."""
    return tuple(field.name for field in fields(kind))


def market_paths(market: Market) -> list[str]:
    """The yield, or the forwards that stand in its place; the curve; and the dividends."""
    has = {YIELD: market.forwards is None, FORWARDS: market.forwards, CURVE: market.curve, DIVIDENDS: market.dividends}
    return [path for path, given in has.items() if given]


def pillars(market: Market, path: str) -> int:
    """How many a path has; 0 if it is one number."""
    if path == DIVIDENDS:
        return len(market.dividends)
    return pillar_counts(market).get(CURVE if path == PAR_RATES else path, 0)


def bumps(dynamics: Dynamics, path: str, width: float | None = None) -> list[tuple[Dynamics, float]]:
    """The bumped variants for a path, each with its step: one, or one for each pillar.

    The mesh is held fixed under a bump, so by default the step is so small that it leaves no curvature to cancel. A
    `width`, of either sign, is a step as a share of the parameter's size.
    """
    if path == PAR_RATES:
        curve = value_at(dynamics, CURVE)
        same = {"times": curve.times, "frequency": curve.frequency, "interpolation": curve.interpolation}
        moved = _each(dynamics, path, curve.par_rates, width)
        return [(with_value(dynamics, CURVE, Curve.from_par_rates(par_rates=x, **same)), step) for x, step in moved]
    value = value_at(dynamics, path)
    if path == DIVIDENDS:
        return [_bumped_dividend(dynamics, n, width) for n in range(len(value))]
    if isinstance(value, Curve | Forwards):
        name = "zero_rates" if isinstance(value, Curve) else "prices"
        moved = _each(dynamics, path, getattr(value, name), width)
        return [(with_value(dynamics, f"{path}.{name}", values), step) for values, step in moved]
    if isinstance(value, MeanLevel):  # the whole level moves
        return bumps(dynamics, f"{path}.c1", width)
    return [(with_value(dynamics, path, one), step) for (one,), step in _each(dynamics, path, [value], width)]


def _bumped_dividend(dynamics: Dynamics, n: int, width: float | None) -> tuple[Dynamics, float]:
    """Its amount, or if that is 0 its fraction."""
    dividends = list(dynamics.market.dividends)
    name, unit = ("amount", dynamics.market.spot) if dividends[n].amount else ("fraction", 1.0)
    step = unit * (_STEP if width is None else width * _RATE_SIZE)
    dividends[n] = with_value(dividends[n], name, getattr(dividends[n], name) + step)
    return with_value(dynamics, DIVIDENDS, tuple(dividends)), step


def _each(
    dynamics: Dynamics, path: str, values: Sequence[float], width: float | None
) -> Iterator[tuple[tuple[float, ...], float]]:
    """The values with each in turn bumped, and its step."""
    for n, value in enumerate(values):
        step = _STEP * max(1.0, abs(value)) if width is None else width * _size(dynamics, path, value)
        yield (*values[:n], value + step, *values[n + 1 :]), step


def size(dynamics: Dynamics, path: str) -> float:
    """Of one of the model's parameters. One near 0 counts as having a typical size."""
    return _size(dynamics, path, value_at(dynamics, path))


def rate_size(dynamics: Dynamics) -> float:
    """Of any rate or yield."""
    return max(abs(dynamics.short_rate), abs(dynamics.short_yield), _RATE_SIZE)


def _size(dynamics: Dynamics, path: str, value: float) -> float:
    if path == FORWARDS:
        return _RATE_SIZE * value
    typical = next((size for start, size in _SIZES.items() if path.startswith(start)), None)
    return max(abs(value), typical or rate_size(dynamics))
