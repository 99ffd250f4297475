"""Today's discount curve."""

import math
from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import Any, Literal, Self, get_args

import numpy as np

from hhw import _checks as check
from hhw._types import Array
from hhw.errors import InputError, LimitError
from hhw.market.dates import Time, each_in_years
from hhw.market.par import LogDiscount, bootstrap, fixed_leg

Interpolation = Literal["log_linear", "linear_zero", "cubic"]
LONGEST_PILLAR = 1000.0
_MOST_PAR_RATES = 200  # they are solved for together, before any deadline applies


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Continuously compounded zero rates at pillar times, in any order.

    `log_linear` is linear, and `cubic` a natural spline, in the logarithm of the discount factor; both hold the
    last forward rate beyond the last pillar. `linear_zero` holds the zero rate flat outside the pillars.

    With a `valuation_date`, times may be dates. They are kept as years.
    """

    times: Sequence[Time]
    zero_rates: Sequence[float]
    interpolation: Interpolation = "log_linear"
    valuation_date: InitVar[date | None] = None

    def __post_init__(self, valuation_date: date | None) -> None:
        times = _pillar_times(self.times, valuation_date, 0, LONGEST_PILLAR)
        rates = check.numbers("market.curve.zero_rates", self.zero_rates, -check.LARGEST_RATE, check.LARGEST_RATE)
        check.choice("market.curve.interpolation", self.interpolation, get_args(Interpolation))
        check_pillars("market.curve", "zero_rates", times, rates)
        check.assign(self, times=times, zero_rates=rates)

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(times=(1.0,), zero_rates=(check.rate("market.curve", rate),))

    @classmethod
    def from_discount_factors(
        cls,
        *,
        times: Sequence[Time],
        discount_factors: Sequence[float],
        interpolation: Interpolation = "log_linear",
        valuation_date: date | None = None,
    ) -> Self:
        field = "market.curve.discount_factors"
        times = _pillar_times(times, valuation_date, 0, LONGEST_PILLAR)
        factors = check.numbers(field, discount_factors, 1e-300, 1e300)
        check_pillars("market.curve", "discount_factors", times, factors)
        for n, (time, factor) in enumerate(zip(times, factors, strict=True)):
            if abs(math.log(factor)) > check.LARGEST_RATE * time:
                raise InputError(
                    f"{field}[{n}]", f"got {factor} at time {time:g}, but it must be 1 today and near 1 soon"
                )
        rates = {time: -math.log(factor) / time for time, factor in zip(times, factors, strict=True) if time > 0}
        today = rates[min(rates)]  # a factor of 1 today says nothing about the rate
        return cls(times=times, zero_rates=[rates.get(time, today) for time in times], interpolation=interpolation)

    @staticmethod
    def from_par_rates(
        *,
        times: Sequence[Time],
        par_rates: Sequence[float],
        frequency: int,
        interpolation: Interpolation = "log_linear",
        valuation_date: date | None = None,
    ) -> "Curve":
        """From the yields of bonds or swaps at par that pay `frequency` times a year.

        Payments are counted back from each time, and a short first period pays in proportion. So up to one period,
        a rate is simple interest.
        """
        times = _pillar_times(times, valuation_date, 1e-6, check.LONGEST)
        rates = check.numbers("market.curve.par_rates", par_rates, -0.9, check.LARGEST_RATE)
        check_pillars("market.curve", "par_rates", times, rates)
        check.choice("market.curve.interpolation", interpolation, get_args(Interpolation))
        if check.count("market.curve.frequency", frequency, 1) > 12:
            raise InputError("market.curve.frequency", f"got {frequency}, but it must be 1 to 12 payments a year")
        if len(times) > _MOST_PAR_RATES:
            raise LimitError("market.curve.par_rates", f"has {len(times):,} rates, but the limit is {_MOST_PAR_RATES}")
        return _par_curve(times, rates, int(frequency), interpolation)

    def log_discount(self, time: float | Array) -> Any:
        """ln P(0, time)."""
        if self.interpolation == "log_linear":
            return np.interp(time, *self._log_discounts)
        times, rates = self._pillars
        if self.interpolation == "linear_zero":
            return -np.interp(time, times, rates) * time
        beyond = np.maximum(time - times[-1], 0.0)
        return self._spline(time - beyond) + beyond * self._spline(times[-1], 1)

    def by_zero_rates(self, times: Array, weights: Array) -> Array:
        """The derivatives of Σ weights·ln P(0, times) by each pillar's zero rate, in the order given."""
        nodes = self._pillars[0]
        left = np.clip(nodes.searchsorted(times, "right") - 1, 0, len(nodes) - 2)
        shares = (times - nodes[left]) / (nodes[left + 1] - nodes[left])
        if self.interpolation == "cubic":
            by_node = -nodes * _spline_weights(nodes, left, times, weights)
        elif self.interpolation == "log_linear":
            by_node = -nodes * _line_weights(len(nodes), left, shares, weights)
        else:
            by_node = _line_weights(len(nodes), left, np.minimum(shares, 1), -times * weights)
        slopes, added = np.empty(len(self.times)), len(nodes) - len(self.times)  # a node today has the first rate
        by_node[added] += by_node[0] * added
        slopes[np.argsort(self.times)] = by_node[added:]
        return slopes

    def short_end(self) -> tuple[float, float]:
        """Today's instantaneous forward rate, and its slope in time."""
        times, rates = self._pillars
        if self.interpolation == "cubic":
            return -float(self._spline(0.0, 1)), 0.0
        if self.interpolation == "linear_zero":
            return float(rates[0]), float(2 * (rates[1] - rates[0]) / times[1])
        return float(rates[1]), 0.0

    @cached_property
    def pieces(self) -> Array:
        """`log_discount` for loops: each row is a time, and a cubic's coefficients from then on, the lowest first."""
        times, rates = self._pillars
        pieces = np.zeros((len(times), 5))
        pieces[:, 0], pieces[:, 1] = times, -rates * times
        if self.interpolation == "log_linear":
            pieces[:, 2] = np.diff(self._log_discounts[1]) / np.diff(self._log_discounts[0])
        elif self.interpolation == "linear_zero":
            slopes = np.append(np.diff(rates) / np.diff(times), 0.0)
            pieces[:, 2], pieces[:, 3] = -rates - slopes * times, -slopes
        else:
            pieces[:-1, 2:], pieces[-1, 2] = self._spline.c[2::-1].T, self._spline(times[-1], 1)
        return pieces

    @cached_property
    def _pillars(self) -> tuple[Array, Array]:
        """Sorted times and rates, starting at time 0."""
        pillars = sorted(zip(self.times, self.zero_rates, strict=True))
        if pillars[0][0] > 0:
            pillars.insert(0, (0.0, pillars[0][1]))
        times, rates = np.array(pillars).T
        return times, rates

    @cached_property
    def _log_discounts(self) -> tuple[Array, Array]:
        """At the pillars' times, and at one beyond any that is asked for, up to which the last forward rate holds."""
        times, rates = self._pillars
        logs, far = -rates * times, 10 * LONGEST_PILLAR
        last = logs[-1] + (far - times[-1]) * (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        return np.append(times, far), np.append(logs, last)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import, and rarely needed

        times, rates = self._pillars
        return CubicSpline(times, -rates * times, bc_type="natural")


@dataclass(frozen=True, kw_only=True)
class ParCurve(Curve):
    """A curve that remembers the par rates that it came from, for the sensitivities by them."""

    par_rates: Sequence[float]
    frequency: int

    def by_par_rates(self, by_zero_rates: Array) -> Array:
        """Any derivatives by the zero rates, as those by the par rates."""
        rows = []
        for time, rate in zip(self.times, self.par_rates, strict=True):  # rate·annuity + P(time) = 1
            payments, accruals = fixed_leg(time, self.frequency)
            factors = np.exp(self.log_discount(payments))
            values = rate * accruals * factors
            values[-1] += factors[-1]
            rows.append(-self.by_zero_rates(payments, values) / (accruals @ factors))
        return np.linalg.solve(np.array(rows).T, by_zero_rates)


def _line_weights(size: int, left: Array, shares: Array, weights: Array) -> Array:
    """On each node's value, given weights on points these `shares` of the way from the nodes `left` to the next."""
    return np.bincount(left, weights * (1 - shares), size) + np.bincount(left + 1, weights * shares, size)


def _spline_weights(nodes: Array, left: Array, times: Array, weights: Array) -> Array:
    """Likewise for a natural spline that goes on as a straight line."""
    from scipy.interpolate import CubicSpline

    beyond = np.maximum(times - nodes[-1], 0.0)
    inside = times - beyond - nodes[left]
    powers = inside**3 + 3 * inside**2 * beyond, inside**2 + 2 * inside * beyond, inside + beyond, np.ones(len(times))
    sums = np.array([np.bincount(left, weights * power, len(nodes) - 1) for power in powers])
    return np.tensordot(sums, CubicSpline(nodes, np.eye(len(nodes)), bc_type="natural").c, 2)


@lru_cache(maxsize=16)
def _par_curve(
    times: tuple[float, ...], par_rates: tuple[float, ...], frequency: int, interpolation: Interpolation
) -> ParCurve:
    """A book's trades may each bring a market of their own, with the same curve in it."""

    def curve_of(zero_rates: Array) -> LogDiscount:
        return Curve(times=times, zero_rates=zero_rates.tolist(), interpolation=interpolation).log_discount

    rates = bootstrap(np.array(times), np.array(par_rates), frequency, curve_of).tolist()
    return ParCurve(
        times=times, zero_rates=rates, interpolation=interpolation, par_rates=par_rates, frequency=frequency
    )


def _pillar_times(times: Sequence[Time], today: date | None, low: float, high: float) -> tuple[float, ...]:
    field = "market.curve.times"
    return check.numbers(field, each_in_years(field, times, today, "Curve"), low, high)


def check_pillars(field: str, name: str, times: Sequence[float], values: Sequence[float]) -> None:
    """`field` is the object that holds the `times`, and their `values` under `name`."""
    if len(times) != len(values):
        raise InputError(f"{field}.{name}", f"got {len(values)} values for {len(times)} times: give one for each")
    ordered = np.sort(times)
    if (repeated := ordered[1:][np.diff(ordered) < 1e-9]).size:
        raise InputError(f"{field}.times", f"{repeated[0]:g} appears twice: give each pillar once")
    if ordered[-1] < 1e-9:
        raise InputError(f"{field}.times", "the only pillar is today: give one with a positive time")
