"""Today's discount curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np

from hhw import _checks as check
from hhw._types import Array
from hhw.errors import InputError

Interpolation = Literal["log_linear", "linear_zero", "cubic"]
_LONGEST_PILLAR = 1000.0


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Continuously compounded zero rates at pillar times, in any order.

    `log_linear` is linear, and `cubic` a natural spline, in the logarithm of the discount factor; both hold the
    last forward rate beyond the last pillar. `linear_zero` holds the zero rate flat outside the pillars.
    """

    times: Sequence[float]
    zero_rates: Sequence[float]
    interpolation: Interpolation = "log_linear"

    def __post_init__(self) -> None:
        times = check.numbers("market.curve.times", self.times, 0, _LONGEST_PILLAR)
        rates = check.numbers("market.curve.zero_rates", self.zero_rates, -check.LARGEST_RATE, check.LARGEST_RATE)
        check.choice("market.curve.interpolation", self.interpolation, get_args(Interpolation))
        _check_lengths("zero_rates", times, rates)
        ordered = np.sort(times)
        if (repeated := ordered[1:][np.diff(ordered) < 1e-9]).size:
            raise InputError("market.curve.times", f"{repeated[0]:g} appears twice: give each pillar once")
        if ordered[-1] < 1e-9:
            raise InputError("market.curve.times", "the only pillar is today: give one with a positive time")
        check.assign(self, times=times, zero_rates=rates)

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(times=(1.0,), zero_rates=(check.rate("market.curve", rate),))

    @classmethod
    def from_discount_factors(
        cls, *, times: Sequence[float], discount_factors: Sequence[float], interpolation: Interpolation = "log_linear"
    ) -> Self:
        field = "market.curve.discount_factors"
        times = check.numbers("market.curve.times", times, 0, _LONGEST_PILLAR)
        factors = check.numbers(field, discount_factors, 1e-300, 1e300)
        _check_lengths("discount_factors", times, factors)
        for n, (time, factor) in enumerate(zip(times, factors, strict=True)):
            if abs(math.log(factor)) > check.LARGEST_RATE * time:
                raise InputError(
                    f"{field}[{n}]", f"got {factor} at time {time:g}, but it must be 1 today and near 1 soon"
                )
        rates = {time: -math.log(factor) / time for time, factor in zip(times, factors, strict=True) if time > 0}
        today = rates[min(rates)] if rates else 0.0  # a factor of 1 today says nothing about the rate
        return cls(times=times, zero_rates=[rates.get(time, today) for time in times], interpolation=interpolation)

    def log_discount(self, time: float | Array) -> Any:
        """ln P(0, time)."""
        times, rates = self._pillars
        if self.interpolation == "linear_zero":
            return -np.interp(time, times, rates) * time
        beyond = np.maximum(time - times[-1], 0.0)
        if self.interpolation == "cubic":
            return self._spline(time - beyond) + beyond * self._spline(times[-1], 1)
        logs = -rates * times
        return np.interp(time, times, logs) + beyond * (logs[-1] - logs[-2]) / (times[-1] - times[-2])

    def short_end(self) -> tuple[float, float]:
        """Today's instantaneous forward rate, and its slope in time."""
        times, rates = self._pillars
        if self.interpolation == "cubic":
            return -float(self._spline(0.0, 1)), 0.0
        if self.interpolation == "linear_zero":
            return float(rates[0]), float(2 * (rates[1] - rates[0]) / times[1])
        return float(rates[1]), 0.0

    @cached_property
    def _pillars(self) -> tuple[Array, Array]:
        """Sorted times and rates, starting at time 0."""
        pillars = sorted(zip(self.times, self.zero_rates, strict=True))
        if pillars[0][0] > 0:
            pillars.insert(0, (0.0, pillars[0][1]))
        times, rates = np.array(pillars).T
        return times, rates

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import, and rarely needed

        times, rates = self._pillars
        return CubicSpline(times, -rates * times, bc_type="natural")


def _check_lengths(name: str, times: Sequence[float], values: Sequence[float]) -> None:
    if len(times) != len(values):
        raise InputError(f"market.curve.{name}", f"got {len(values)} values for {len(times)} times: give one for each")
