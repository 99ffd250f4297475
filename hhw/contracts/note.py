"""Structured notes: their term sheets, and the checks that a term sheet makes sense."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

from hhw import _checks as check
from hhw.contracts import note_cautions
from hhw.contracts.barrier import barrier_cautions
from hhw.contracts.business_days import day_at
from hhw.contracts.claim import Claim, Contract
from hhw.contracts.knock_in import MONITORING, KnockIn, resolve_watch
from hhw.contracts.note_calendar import NoteCalendar
from hhw.contracts.note_claim import NoteTerms, note_claim
from hhw.contracts.observations import (
    HIGHEST_LEVEL,
    LEAST_PERCENTAGE,
    OF_NOTIONAL,
    OF_SPOT,
    Observation,
    Timetable,
    check_fraction,
    resolve_observations,
)
from hhw.contracts.schedules import Schedule
from hhw.errors import InputError
from hhw.market.market import Market

_ROW_FORM = "an Observation, such as hhw.Observation(time=1, coupon=0.05)"
_OF_RISE, _CAP = "It is a fraction of the rise", "It is a level, so 1.4 stops the gain at a rise of 40%"


class ObservationDate(NamedTuple):
    """When an observation is made and paid: in years, and with a valuation date as the nearest days."""

    time: float
    payment: float
    payment_date: date | None
    date: date | None


class _Resolved(NamedTuple):
    terms: NoteTerms
    calendar: NoteCalendar
    timetable: Timetable


@dataclass(frozen=True, kw_only=True)
class Note(Contract):
    """An autocallable, a reverse convertible or a protected note. The last observation is its maturity.

    With x = spot / `initial_spot`, a note that runs to maturity pays max(min(x / `strike`, 1), `floor`) if it has
    knocked in and 1 + `bonus` if not, and in both cases `participation` × max(min(x, `cap`) − 1, 0).

    With a `valuation_date`, any time may be a date. With a `calendar` too, each date rolls to its next business day.
    Both serve every schedule that has none of its own.
    """

    notional: float
    initial_spot: float
    observations: Sequence[Observation]
    memory: bool = False
    arrears: float = 0.0
    knock_in: KnockIn | None = None
    strike: float = 1.0
    floor: float = 0.0
    bonus: float = 0.0
    participation: float = 0.0
    cap: float | None = None
    credit_spread: float = 0.0
    valuation_date: date | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        self._check_types()
        numbers: dict[str, Any] = {
            "notional": check.amount("note.notional", self.notional),
            "initial_spot": check.amount("note.initial_spot", self.initial_spot),
            "arrears": check_fraction("note.arrears", self.arrears, 0, 2, OF_NOTIONAL),
            "strike": check_fraction("note.strike", self.strike, 1e-6, HIGHEST_LEVEL, OF_SPOT),
            "floor": _checked_floor(self.floor),
            "bonus": check_fraction("note.bonus", self.bonus, 0, HIGHEST_LEVEL - 1, OF_NOTIONAL),
            "participation": check_fraction("note.participation", self.participation, 0, 10, _OF_RISE),
            "cap": None if self.cap is None else check_fraction("note.cap", self.cap, 1, 2 * HIGHEST_LEVEL, _CAP),
            "credit_spread": check_fraction(
                "note.credit_spread", self.credit_spread, -0.1, 0.5, "Rates are decimals", least_percentage=0.5
            ),
        }
        calendar = NoteCalendar(self.valuation_date, self.calendar, self._schedules)
        timetable = resolve_observations(self._rows, calendar)
        knock_in = self._knock_in_terms(calendar, timetable)
        terms = NoteTerms(fixings=timetable.fixings, memory=self.memory, **numbers, **knock_in)
        resolved = _Resolved(terms, calendar, timetable)
        check.assign(self, **numbers, observations=tuple(self.observations), _resolution=resolved)

    def observation_dates(self) -> list[ObservationDate]:
        """The observations that are still to come, after schedules are laid out and dates have rolled."""
        today = self._resolved.calendar.today
        times = [(fixing.time, fixing.time + fixing.lag) for fixing in self._resolved.terms.to_come]
        return [
            ObservationDate(
                time=time, date=today and day_at(today, time), payment=paid, payment_date=today and day_at(today, paid)
            )
            for time, paid in times
        ]

    def claim(self) -> Claim:
        return note_claim(self._resolved.terms)

    def event_counts(self) -> dict[str, int]:
        terms = self._resolved.terms
        return {"note.observations": len(terms.fixings), MONITORING: len((terms.watch or {}).get("times", ()))}

    def cautions(self, market: Market, claim: Claim | None = None) -> Iterator[str]:
        terms, calendar, timetable = self._resolved
        yield from barrier_cautions(
            "note.knock_in", claim or self.claim(), market, "the note is knocked in", "set note.knock_in.hit"
        )
        yield from note_cautions.about_today(terms, market)
        yield from note_cautions.about_idle_terms(terms)
        yield from note_cautions.about_units(terms)
        if any(not isinstance(row.payment_lag, str) and (row.payment_lag or 0) >= 1 for row in self.observations):
            yield 'note.observations has a payment_lag of a year or more. A number is years; business days are "5B".'
        yield from note_cautions.about_near_dates(timetable.by_row, calendar)
        has_past = len(terms.to_come) < len(terms.fixings)
        seasoned = has_past or market.spot != terms.initial_spot or terms.knocked_in or bool(terms.arrears)
        for field, row in self._rows.items():
            if isinstance(row.time, Schedule) and (row.time.start is None or row.coupon):
                schedule, end = calendar.completed(row.time), timetable.ends[field]
                yield from note_cautions.about_cycle(f"{field}.time", schedule, end, seasoned=seasoned)
        if terms.watch and (looks := self._schedules.get(MONITORING)) and looks.start is None:
            end = max(timetable.ends.values()) if looks.end is None else calendar.years(MONITORING, looks.end)
            yield from note_cautions.about_cycle(MONITORING, calendar.completed(looks), end, seasoned=seasoned)

    def with_coupons_scaled(self, scale: float) -> Contract | None:
        terms = self._resolved.terms
        if not (terms.bonus or any(one.coupon or (one.can_end and one.redemption > 1) for one in terms.to_come)):
            return None
        fixings = tuple(
            one._replace(
                coupon=scale * one.coupon, redemption=min(one.redemption, 1) + scale * max(one.redemption - 1, 0)
            )
            for one in terms.fixings
        )
        return _Rescaled(replace(terms, fixings=fixings, bonus=scale * terms.bonus))

    @property
    def _resolved(self) -> _Resolved:
        resolved: _Resolved = vars(self)["_resolution"]
        return resolved

    @property
    def _rows(self) -> dict[str, Observation]:
        return {f"note.observations[{n}]": row for n, row in enumerate(self.observations)}

    @property
    def _schedules(self) -> dict[str, Schedule]:
        """By field."""
        terms = {
            f"{field}.{name}": getattr(row, name) for field, row in self._rows.items() for name in ("time", "payment")
        }
        terms[MONITORING] = self.knock_in and self.knock_in.monitoring
        return {field: term for field, term in terms.items() if isinstance(term, Schedule)}

    def _check_types(self) -> None:
        check.flag("note.memory", self.memory)
        if self.valuation_date is not None:
            check.day("note.valuation_date", self.valuation_date)
        if self.knock_in is not None:
            form = 'a KnockIn, such as hhw.KnockIn(level=0.65, monitoring="daily")'
            check.instance("note.knock_in", self.knock_in, KnockIn, form)
        if isinstance(self.observations, str) or not isinstance(self.observations, Sequence):
            raise InputError("note.observations", f"got {self.observations!r}, but it must be a list, each {_ROW_FORM}")
        if not self.observations:
            raise InputError("note.observations", "must list at least one observation: the last is the maturity")
        for field, row in self._rows.items():
            check.instance(field, row, Observation, _ROW_FORM)

    def _knock_in_terms(self, calendar: NoteCalendar, timetable: Timetable) -> dict[str, Any]:
        if (knock_in := self.knock_in) is None:
            return {}
        watch = resolve_watch(knock_in, calendar, timetable.dates, timetable.fixings[-1].time)
        return {"knocked_in": True} if knock_in.hit else {"knock_in_level": knock_in.level, "watch": watch}


def _checked_floor(floor: Any) -> float:
    if 1 < check.number("note.floor", floor, -check.LARGEST_AMOUNT, check.LARGEST_AMOUNT) < LEAST_PERCENTAGE:
        raise InputError(
            "note.floor",
            f"got {floor:g}, but it must be from 0 to 1: it limits the loss of a note that has knocked in. "
            f"To repay at least {floor:.0%}, give a bonus of {floor - 1:g} and no knock_in.",
        )
    return check_fraction("note.floor", floor, 0, 1, OF_NOTIONAL)


@dataclass(frozen=True, eq=False)
class _Rescaled(Contract):
    """A trial on the way to the coupon that gives a price. It may be past the limits of a term sheet."""

    terms: NoteTerms

    def claim(self) -> Claim:
        return note_claim(self.terms)
