"""A market and a model joined: the three factors' laws, and the bond price that follows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np

from hhw._lazy import lazy
from hhw._types import Array
from hhw.errors import InputError
from hhw.market import mean_rate
from hhw.market.curve import Curve
from hhw.market.horizon import Horizon, spreads
from hhw.market.market import SAME_TIME, Market, pillar_times
from hhw.market.mean_rate import NO_CURVE, MeanRate
from hhw.market.model import MeanLevel, Model
from hhw.market.yields import implied_yields

_OfTime = TypeVar("_OfTime", bound=Callable[..., Any])
_AROUND = np.linspace(-0.5, 0.5, 5)  # deviations from today's spot, over which a leverage is taken to be typical


def decayed(speed: float, time: float | Array) -> Any:
    """∫₀ᵗ exp(−speed·u) du, which is t at speed 0."""
    if not isinstance(time, np.ndarray):
        return mean_rate.decayed(speed, time)
    return -np.expm1(-speed * time) / speed if abs(speed) > 1e-100 else time * 1.0


def _remembered(method: _OfTime) -> _OfTime:
    """Keep the value at each single time, since one request asks for its maturity's many times."""

    @wraps(method)
    def at(self: "Dynamics", time: float | Array) -> Any:
        if isinstance(time, np.ndarray):
            return method(self, time)
        if (value := self._known.get(key := (method.__name__, time))) is None:
            value = self._known[key] = method(self, time)
        return value

    return cast(_OfTime, at)


class Coefficients(NamedTuple):
    """The numbers in today's PDE, in a form that loops can be given."""

    kappa: float
    theta: float
    sigma: float
    rate_sigma: float
    spot_variance: float
    spot_rate: float
    variance_rate: float
    short_rate: float
    short_yield: float
    rate_drift: float  # at today's short rate
    reversion: float


@dataclass(frozen=True)
class Dynamics:
    """The short rate is r = x + φ(t), where x reverts to 0 and starts there."""

    market: Market
    model: Model
    #: The latest yields that forwards implied. With a curve they are the market's alone, and serve every model.
    _implied: ClassVar[tuple[Market | None, float | Curve]] = None, 0.0

    def __post_init__(self) -> None:
        has_level = self.model.hull_white is not None and self.model.hull_white.r0 is not None
        if has_level == (self.market.curve is not None):
            given = "both are given" if has_level else "neither is given"
            raise InputError(
                "market.curve", f"give either market.curve, or r0 and mean_level in model.hull_white: {given}"
            )

    @lazy
    def _known(self) -> dict[tuple[str, float], Any]:
        """By method and time."""
        return {}

    @lazy
    def coefficients(self) -> Coefficients:
        heston, rho, rate = self.model.heston, self.model.correlation, self.short_rate
        sizes = heston.kappa, heston.theta, heston.sigma, self.rate_volatility
        rates = rate, self.short_yield, self.rate_drift(rate), self.reversion
        return Coefficients(*sizes, rho.spot_variance, rho.spot_rate, rho.variance_rate, *rates)

    @lazy
    def pillar_times(self) -> list[float]:
        return pillar_times(self.market)

    @lazy
    def reversion(self) -> float:
        return self.model.hull_white.a if self.model.hull_white else 0.0

    @lazy
    def rate_volatility(self) -> float:
        return self.model.hull_white.sigma if self.model.hull_white else 0.0

    @lazy
    def mean_level(self) -> MeanLevel:
        assert self.model.hull_white is not None and self.model.hull_white.mean_level is not None
        level = self.model.hull_white.mean_level
        return level if isinstance(level, MeanLevel) else MeanLevel(c1=level)

    @lazy
    def short_rate(self) -> float:
        if self.market.curve is not None:
            return self.market.curve.short_end()[0]
        assert self.model.hull_white is not None and self.model.hull_white.r0 is not None
        return self.model.hull_white.r0

    def rate_drift(self, rate: float | Array) -> Any:
        """a·(b(0) − rate)."""
        if self.market.curve is not None:
            today, slope = self.market.curve.short_end()
            return slope - self.reversion * (rate - today)
        return self.reversion * (self.mean_level.c1 - self.mean_level.c2 - rate)

    def duration(self, time: float | Array) -> Any:
        """B: minus the derivative of a bond's log price by the short rate."""
        return decayed(self.reversion, time)

    def rate_variance(self, time: float | Array) -> Any:
        """The variance of ∫₀ᵗ r du, which is σ²∫₀ᵗ B² du."""
        if not self.rate_volatility:
            return 0.0 * time
        if not isinstance(time, np.ndarray):
            return mean_rate.rate_variance(self.reversion, self.rate_volatility, time)
        flat = np.asarray(time, float).ravel()
        return mean_rate.rate_variances(self.reversion, self.rate_volatility, flat).reshape(time.shape)

    @lazy
    def mean_rate(self) -> MeanRate:
        """φ."""
        if self.market.curve is not None:
            return MeanRate(self.reversion, self.rate_volatility, self.market.curve.pieces)
        level = self.mean_level
        return MeanRate(self.reversion, self.rate_volatility, NO_CURVE, self.short_rate, level.c1, level.c2, level.c3)

    def mean_rate_integral(self, time: float | Array) -> Any:
        """∫₀ᵗ φ du."""
        if not isinstance(time, np.ndarray):
            return mean_rate.rate_integral(self.mean_rate, time)
        return mean_rate.rate_integrals(self.mean_rate, np.asarray(time, float).ravel()).reshape(time.shape)

    @_remembered
    def bond(self, time: float | Array) -> Any:
        """P(0, time). At another short rate, multiply by exp(−duration·(rate − short_rate))."""
        if self.market.curve is not None:
            return np.exp(self.market.curve.log_discount(time))
        return np.exp(self.rate_variance(time) / 2 - self.mean_rate_integral(time))

    def log_growths(self, times: Array) -> Array:
        """Of the forward over the spot, leaving all dividends out but the yield."""
        return mean_rate.log_growths(self.mean_rate, self.yield_pieces, times)

    def forward(self, time: float | Array) -> Any:
        """The forward price, leaving cash dividends out."""
        return self.market.spot * self.carry(time) / self.bond(time)

    def net_forward(self, time: float | Array) -> Any:
        """The forward price after all dividends, as long as none of them can take the spot to 0."""
        spot = self.market.spot
        for dividend in self.market.dividends:
            if dividend.amount and -SAME_TIME <= dividend.time <= np.max(time) + SAME_TIME:
                paid = max(dividend.time, 0.0)
                spot = spot - dividend.amount * self.bond(paid) / self.carry(paid) * (paid <= time + SAME_TIME)
        return spot * self.carry(time) / self.bond(time)

    @_remembered
    def carry(self, time: float | Array) -> Any:
        """The share of the spot that the yield and the proportional dividends leave at `time`, just after any then."""
        return self.kept(time, np.exp(-self.yield_integral(time)))

    def kept(self, time: float | Array, share: float | Array = 1.0) -> Any:
        """What the proportional dividends alone leave of a share."""
        for dividend in self.market.dividends:
            if dividend.fraction and dividend.time >= -SAME_TIME:
                share = share * (1 - dividend.fraction * (dividend.time <= time + SAME_TIME))
        return share

    def yield_integral(self, time: float | Array) -> Any:
        """∫₀ᵗ q du, of the continuous yield alone."""
        yields = self.yields
        return -yields.log_discount(time) if isinstance(yields, Curve) else yields * time

    @lazy
    def yield_pieces(self) -> Array:
        """As `Curve.pieces`."""
        yields = self.yields
        return yields.pieces if isinstance(yields, Curve) else np.array([[0.0, 0.0, -yields, 0.0, 0.0]])

    @lazy
    def short_yield(self) -> float:
        """Today's q."""
        return self.yields.short_end()[0] if isinstance(self.yields, Curve) else float(self.yields)

    @lazy
    def yields(self) -> float | Curve:
        """The continuous yield: as given, or as the market's forwards and this model's bonds imply it."""
        market, (latest, yields) = self.market, Dynamics._implied
        if market.forwards is None:
            return market.dividend_yield
        if market is not latest or market.curve is None:
            yields = implied_yields(market, market.forwards, self.bond)
            Dynamics._implied = market, yields
        return yields

    def integrated_variance(self, time: float, start: float | Array | None = None) -> Any:
        """The mean of ∫₀ᵗ v du, from `start` or from today's variance."""
        heston = self.model.heston
        memory = decayed(heston.kappa, time)
        return (heston.v0 if start is None else start) * memory + heston.theta * max(time - memory, 0.0)

    def mean_leverage(self, time: float, log_spots: Array) -> Array:
        """At each spot, the root mean square of L up to `time`, with each instant weighted by its mean variance."""
        leverage, heston = self.model.leverage, self.model.heston
        if leverage is None:
            return np.ones(len(log_spots))
        rows = leverage.at(log_spots, time)
        ends = np.minimum(leverage.boundaries[: len(rows) + 1], time)
        memory = decayed(heston.kappa, ends)
        weights = np.diff(heston.v0 * memory + heston.theta * (ends - memory)).clip(1e-300)
        return np.sqrt((weights / weights.sum()) @ rows**2)

    @_remembered
    def horizon(self, time: float) -> Horizon:
        heston, leverage = self.model.heston, 1.0
        if self.model.leverage is not None:
            around = math.log(self.market.spot) + _AROUND * math.sqrt(self.integrated_variance(time))
            leverage = math.sqrt(np.mean(self.mean_leverage(time, around) ** 2))
        variance = heston.v0, heston.kappa, heston.theta, heston.sigma
        return Horizon._make(spreads(time, *variance, self.reversion, self.rate_volatility, leverage))

    def deviation(self, time: float) -> float:
        """Roughly the standard deviation of the log spot at `time`."""
        return self.horizon(time).deviation
