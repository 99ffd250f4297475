"""Barriers, and when they are watched."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, get_args

import numpy as np

from hhw import _checks as check
from hhw.contracts.business_days import WEEK, in_words
from hhw.contracts.claim import Claim
from hhw.contracts.events import Region
from hhw.contracts.moments import absorbed_today
from hhw.contracts.schedules import Schedule, check_not_late, check_times_form, count_past
from hhw.errors import InputError
from hhw.market.dates import Time, checked_time, checked_times, has_date
from hhw.market.market import SAME_TIME, Market

Knock = Literal["out", "in"]
Watch = Literal["maturity", "continuous", "daily"]
_WATCHES = get_args(Watch)
_LONGEST_CLOSE_GAP = 1.5 * WEEK  # a week, and a roll over a long weekend


@dataclass(frozen=True, kw_only=True)
class Barrier:
    """Hit when the spot is at or beyond a level: at any time from `start` to `end`, or only at the `monitoring` times.

    A knock-out pays its rebate at the hit; a knock-in pays it at maturity if it was never hit.
    """

    knock: Knock
    lower: float | None = None
    upper: float | None = None
    rebate: float = 0.0
    monitoring: Sequence[Time] | Schedule | Watch | None = None
    start: Time | None = None
    end: Time | None = None

    def __post_init__(self) -> None:
        check.choice("option.barrier.knock", self.knock, get_args(Knock))
        check.store(self, "option.barrier.rebate", 0, check.LARGEST_AMOUNT)
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                check.store(self, f"option.barrier.{name}", check.SMALLEST_AMOUNT, check.LARGEST_AMOUNT)
        if self.lower is None and self.upper is None:
            raise InputError("option.barrier", "has no level: give lower, upper or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError("option.barrier", f"lower is {self.lower:g}, but it must be below upper, {self.upper:g}")
        if self.monitoring is not None:
            self._check_monitoring()
        if self.start is not None or self.end is not None:
            for name in check_window(self, "option.barrier", continuous=self.monitoring is None):
                check.assign(self, **{name: checked_time(f"option.barrier.{name}", getattr(self, name))})
            if not has_date((self.start, self.end)):
                check_window_order("option.barrier", self.start, self.end)

    def _check_monitoring(self) -> None:
        field = "option.barrier.monitoring"
        check_times_form(field, self.monitoring, _WATCHES)
        assert self.monitoring is not None
        if not isinstance(self.monitoring, (str, Schedule)):
            check.assign(self, monitoring=checked_times(field, self.monitoring))
        elif self.monitoring == "continuous":
            check.assign(self, monitoring=None)

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(level for level in (self.lower, self.upper) if level is not None)


def between(lower: float | None, upper: float | None) -> Region:
    """The spots that hit neither level."""
    return Region(lower or -math.inf, upper or math.inf, includes_low=False, includes_high=False)


def check_window(barrier: object, field: str, *, continuous: bool) -> dict[str, Any]:
    """Those of a barrier's `start` and `end` that are given, which only a continuous one may have."""
    given = {name: time for name in ("start", "end") if (time := getattr(barrier, name)) is not None}
    if given and not continuous:
        name = next(iter(given))
        raise InputError(
            f"{field}.{name}", f"only a continuous barrier has it: give monitoring as a schedule with its own {name}"
        )
    return given


def check_window_order(field: str, start: float | None, end: float | None, today: date | None = None) -> None:
    if start is not None and end is not None and end < start:
        raise InputError(
            f"{field}.end", f"is {in_words(end, today)}, but it must not be before the start, {in_words(start, today)}"
        )


def window(field: str, start: float | None, end: float | None, maturity: float) -> dict[str, float]:
    """The `start` and `end` of an absorption."""
    times = {name: time for name, time in (("start", start), ("end", end)) if time is not None}
    for name, time in times.items():
        check_not_late(f"{field}.{name}", time, maturity)
    return times


def barrier_cautions(field: str, claim: Claim, market: Market, outcome: str, remedy: str) -> Iterator[str]:
    """`outcome` says what a hit means, and `remedy` how to state one in the past."""
    if claim.absorption is None:
        return
    if past := count_past(claim.absorption.times):
        yield f"{field}.monitoring has {past} in the past; the barrier is taken not to have been hit then."
    if claim.absorption.end < -SAME_TIME:
        yield f"{field}.end is in the past; the barrier is taken not to have been hit."
    at_once, by_the_end = absorbed_today(claim, market, np.array([market.spot]))
    if at_once[0]:
        yield f"The spot is at or beyond the barrier: {outcome}."
    elif by_the_end[0]:
        yield f"Today's dividend takes the spot past the barrier: {outcome}."
    elif _watched_closely(claim.absorption.times) and not claim.absorption.survive.holds(market.spot):
        yield f"The spot is at or beyond {field}, which is taken not to have been hit yet. If it has been, {remedy}."


def _watched_closely(times: Sequence[float] | None) -> bool:
    """Whether the looks come weekly or faster from now on, so that the last one probably saw a spot like today's."""
    coming = sorted(time for time in times or () if time > SAME_TIME)[:2]
    return len(coming) == 2 and max(coming[0], coming[1] - coming[0]) <= _LONGEST_CLOSE_GAP
