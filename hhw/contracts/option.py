"""Options: a payoff, an exercise style and perhaps a barrier."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from hhw import _checks as check
from hhw.contracts.barrier import Barrier, barrier_cautions, between, window
from hhw.contracts.claim import Absorption, Claim, Contract, Dated, EarlyExercise, Scalable, exercise
from hhw.contracts.events import Cash, Mix, Region, Sum
from hhw.contracts.moments import absorbed_today
from hhw.contracts.payoffs import European, OptionType, Payoff, payoff
from hhw.contracts.schedules import Schedule, check_not_late, check_times_form, count_past, resolved_times
from hhw.errors import InputError
from hhw.market.dates import Time, checked_time, checked_times, has_date
from hhw.market.market import SAME_TIME, Market

ExerciseStyle = Literal["european", "american", "bermudan"]
_TYPES, _STYLES = get_args(OptionType), get_args(ExerciseStyle)

# A knock-in has two layers: the option without its barrier, and the amount by which not being in yet is worth less.
# The second is 0 on the barrier, and gains whatever exercise adds to the first.
_OPTION, _SHORTFALL = range(2)
_FAR_BARRIER = 10  # times the spot, or a part of it: such a level was meant as a fraction or a percentage


@dataclass(frozen=True, kw_only=True)
class Exercise:
    """Exercise at maturity is always allowed. American exercise opens at `start`; Bermudan is at `times`."""

    style: ExerciseStyle = "european"
    start: Time | None = None
    times: Sequence[Time] | Schedule | None = None

    def __post_init__(self) -> None:
        check.choice("option.exercise.style", self.style, _STYLES)
        if self.start is not None:
            if self.style != "american":
                raise InputError(
                    "option.exercise.start", f"only American exercise has it, but the style is {self.style}"
                )
            check.assign(self, start=checked_time("option.exercise.start", self.start))
        if self.style != "bermudan" and self.times is not None:
            raise InputError("option.exercise.times", f"only Bermudan exercise has them, but the style is {self.style}")
        if self.style == "bermudan" and self.times is None:
            raise InputError("option.exercise.times", "is missing: list the times of Bermudan exercise")
        if self.times is not None and not isinstance(self.times, Schedule):
            check_times_form("option.exercise.times", self.times)
            check.assign(self, times=checked_times("option.exercise.times", self.times))


_VANILLA, _EUROPEAN = Payoff(), Exercise()


@dataclass(frozen=True, kw_only=True)
class Option(Contract):
    """A contract on one unit of the underlying. A `cash` payoff has no `type` or `strike`; the others need both.

    Any time may be a date, which is counted from the `valuation_date` of the market that prices the option.
    """

    maturity: Time
    type: OptionType | None = None
    strike: float | None = None
    payoff: Payoff = _VANILLA
    exercise: Exercise = _EUROPEAN
    barrier: Barrier | None = None
    # Not fields: the dates as they are resolved, once, against the maturity.
    has_dates: ClassVar[bool] = False  # if so, they wait for a valuation date
    _exercise_times: ClassVar[tuple[float, ...]] = ()
    _watch: ClassVar[dict[str, Any]] = {}

    def __post_init__(self) -> None:
        if type(self.maturity) is not float:
            check.years_or_day("option.maturity", self.maturity)
        if not isinstance(self.maturity, date):
            check.store(self, "option.maturity", 0, check.LONGEST)
        if self.payoff is not _VANILLA and not isinstance(self.payoff, Payoff):
            raise _wrong_type("payoff", self.payoff, 'hhw.Payoff(kind="cash_or_nothing")')
        if self.exercise is not _EUROPEAN and not isinstance(self.exercise, Exercise):
            raise _wrong_type("exercise", self.exercise, 'hhw.Exercise(style="american")')
        pays_anywhere = self.payoff.kind == "cash"
        if pays_anywhere or self.type is None or self.strike is None:
            self._check_presence(pays_anywhere=pays_anywhere)
        if not pays_anywhere:
            check.choice("option.type", self.type, _TYPES)
            check.store(self, "option.strike", check.SMALLEST_AMOUNT, check.LARGEST_AMOUNT)
        if self.barrier is not None and not isinstance(self.barrier, Barrier):
            raise _wrong_type("barrier", self.barrier, 'hhw.Barrier(knock="out", lower=80)')
        if self._holds_a_date():
            check.assign(self, has_dates=True)
            return
        if self.exercise.start is not None:
            check_not_late("option.exercise.start", self.exercise.start, self.maturity)
        if self.exercise.times is not None:
            times = resolved_times("option.exercise.times", self.exercise.times, self.maturity)
            check.assign(self, _exercise_times=times)
        if self.barrier is not None:
            check.assign(self, _watch=self._resolved_watch(self.barrier))

    def _holds_a_date(self) -> bool:
        if maturity_is_only_time(self):
            return isinstance(self.maturity, date)
        terms: list[Any] = [self.maturity, self.exercise.start, self.exercise.times]
        if self.barrier is not None:
            terms += [self.barrier.start, self.barrier.end, self.barrier.monitoring]
        return any(has_date(term if isinstance(term, tuple) else [term]) for term in terms)

    def _check_presence(self, *, pays_anywhere: bool) -> None:
        for name, value in (("type", self.type), ("strike", self.strike)):
            if pays_anywhere and value is not None:
                raise InputError(f"option.{name}", f"got {value!r}, but a cash payoff has no {name}: leave it out")
            if value is None and not pays_anywhere:
                raise InputError(f"option.{name}", f"is missing: a {self.payoff.kind} payoff needs a type and a strike")

    def _resolved_watch(self, barrier: Barrier) -> dict[str, Any]:
        if barrier.monitoring is None:
            return window("option.barrier", barrier.start, barrier.end, self.maturity)
        return {"times": resolved_times("option.barrier.monitoring", barrier.monitoring, self.maturity)}

    def claim(self) -> Claim:
        cash, style, barrier = payoff(self), self.exercise.style, self.barrier
        rebate = barrier.rebate if barrier else 0.0
        weights, at_maturity = [1.0], [Sum(_OPTION, cash=(cash,))]
        if self._knocks_in:
            weights, at_maturity = [1.0, -1.0], [*at_maturity, Sum(_SHORTFALL, cash=(cash, Cash(-rebate)))]
        dated = [Dated(self.maturity, (Mix(tuple(at_maturity)),))]
        if self._exercise_times:
            early = sorted({time for time in self._exercise_times if time < self.maturity - 2 * SAME_TIME})
            chance = exercise(cash, len(weights))
            dated[:0] = [Dated(time, chance) for time in early]
        kinks = tuple(cash.where.edges)
        return Claim(
            maturity=self.maturity,
            dated=dated,
            most=Cash(max(cash.fixed, 0) + rebate, max(cash.shares, 0)),
            weights=tuple(weights),
            absorption=self._absorption(cash),
            early_exercise=EarlyExercise(cash, self.exercise.start or 0.0) if style == "american" else None,
            paid_at_maturity=style == "european" and not rebate,
            size=(self.payoff.cash if self.payoff.cash is not None else self.strike or 0.0) + rebate,
            unit=None if self.payoff.cash is None else self.payoff.cash or rebate or 1.0,
            kinks=kinks,
            nodes=kinks if style != "european" and cash.jumps else (),
        )

    @property
    def european(self) -> European | None:
        return self if self.barrier is None and self.exercise.style == "european" else None

    @property
    def exercise_payoff(self) -> Cash | None:
        return None if self.exercise.style == "european" or self.strike is None else payoff(self)

    def event_counts(self) -> dict[str, int]:
        return {
            "option.exercise.times": len(self._exercise_times),
            "option.barrier.monitoring": len(self._watch.get("times", ())),
        }

    def cautions(self, market: Market, claim: Claim | None = None) -> Iterator[str]:
        spot = market.spot
        if self.barrier is not None:
            outcome = f"the option is knocked {self.barrier.knock}"
            yield from barrier_cautions("option.barrier", claim or self.claim(), market, outcome, "price what resulted")
            for name, level in (("lower", self.barrier.lower), ("upper", self.barrier.upper)):
                if level is not None and not spot / _FAR_BARRIER < level < spot * _FAR_BARRIER:
                    yield (
                        f"option.barrier.{name} is {level:g}, very far from the spot of {spot:g}. "
                        "An option's barriers are absolute prices."
                    )
        if 0 < self.maturity <= SAME_TIME:
            yield f"option.maturity is {self.maturity:g}, which counts as today: the option has no time value."
        if self.maturity > 60:
            yield f"option.maturity is {self.maturity:g}, which is unusually long. Times are in years."
        if self.strike is not None and not spot / 50 < self.strike < spot * 50:
            yield f"option.strike is {self.strike:g}, very far from the spot of {spot:g}. Strikes are absolute prices."
        if self._exercise_times and (past := count_past(self._exercise_times)):
            yield f"option.exercise.times has {past} in the past, which are left out."

    def simplest_form(self, market: Market) -> Contract:
        """A knock-in that is in is the option itself."""
        if self._knocks_in and absorbed_today(self.claim(), market, np.array([market.spot]))[0][0]:
            return replace(self, barrier=None)
        return self

    @property
    def scalable(self) -> Scalable | None:
        if self.strike is None or self.barrier is not None or self.payoff.kind != "vanilla":
            return None
        return Scalable(self.strike, self.maturity, (self.type, self.exercise))

    def at_strike(self, strike: float) -> Contract:
        return replace(self, strike=strike)

    def with_coupons_scaled(self, scale: float) -> Contract | None:
        raise InputError(
            "solve_for_price",
            "needs a note: it finds the coupon that gives a price, and an option has no coupon. Leave it out.",
        )

    @property
    def _knocks_in(self) -> bool:
        return self.barrier is not None and self.barrier.knock == "in"

    def _absorption(self, cash: Cash) -> Absorption | None:
        if self.barrier is None:
            return None
        survive, rebate = between(self.barrier.lower, self.barrier.upper), Cash(self.barrier.rebate)
        if self._knocks_in:
            return Absorption(layers=(_SHORTFALL,), survive=survive, **self._watch)
        better = rebate, _excess(cash, rebate.fixed)
        return Absorption(layers=(_OPTION,), survive=survive, cash=(rebate,), cash_if_exercisable=better, **self._watch)


def _wrong_type(name: str, value: Any, example: str) -> InputError:
    return InputError(f"option.{name}", f"got {value!r}, but it must be written as {example}")


def _excess(cash: Cash, amount: float) -> Cash:
    """What `cash` pays beyond `amount`, where it pays more."""
    fixed = cash.fixed - amount
    if cash.shares == 0:
        return cash._replace(fixed=max(fixed, 0.0))
    even = -fixed / cash.shares
    return Cash(fixed, cash.shares, cash.where & (Region(low=even) if cash.shares > 0 else Region(high=even)))


def maturity_is_only_time(option: Option) -> bool:
    """No other term can hold a time or a date, as with most of a book."""
    return option.barrier is None and option.exercise.start is None and option.exercise.times is None
