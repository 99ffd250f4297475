"""Dates and schedules become years here."""

import re
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, get_args

from pydantic import Field, Tag

import hhw
from hhw.contracts.barrier import Watch
from hhw.errors import InputError
from service.schemas.fields import Schema, Time, about, by_shape

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_TENOR = re.compile(r"\d+ ?[BDWMY]", re.IGNORECASE)
_A_DATE = "a real date, written as YYYY-MM-DD"
_A_TIME = f"a number of years, without quotes, or {_A_DATE}"
SCHEDULE = 'a schedule such as {"every": "3M"}'


class Schedule(Schema):
    """Regular times. With `valuation_date`, each rolls to the next business day; without, a year has 252 of those."""

    every: str = about("A whole number and B (business days), W, M or Y, such as `3M`.")
    start: Time | None = about("It is left out. By default now.", None)
    end: Time | None = about("It is included. By default the maturity.", None)
    calendar: str | None = about("A market's code, such as `XNYS`. Without it, every weekday is a business day.", None)


ListedTimes = Annotated[list[Time], Tag("<list>")]
ScheduledTimes = Annotated[Schedule, Tag("<object>")]
Times = Annotated[ListedTimes | ScheduledTimes, by_shape(f"must be a list of times or {SCHEDULE}")]
# The core checks the text, since its message shows how to write what has no name, such as weekly.
Monitoring = Annotated[
    Annotated[str, Field(json_schema_extra={"enum": list(get_args(Watch))}), Tag("<text>")]
    | ListedTimes
    | ScheduledTimes,
    by_shape(f"must be {', '.join(get_args(Watch))}, a list of times or {SCHEDULE}"),
]


class Calendar:
    """Actual/365 Fixed from the valuation date."""

    def __init__(self, valuation_date: str | None) -> None:
        self.today = None if valuation_date is None else _date("valuation_date", valuation_date, _A_DATE)

    def years(self, field: str, time: float | str) -> float:
        if not isinstance(time, str):
            return time
        day = _date(field, time)
        if self.today is None:
            raise InputError(field, f"got the date {time}, which needs valuation_date: give that, or a number of years")
        return (day - self.today).days / 365

    def each(self, field: str, times: list[Any] | Schedule) -> list[float]:
        if isinstance(times, Schedule):
            return list(self._schedule(field, times).times(field))
        return [self.years(f"{field}[{n}]", time) for n, time in enumerate(times)]

    def terms(self, field: str, schema: Schema, *dated: str) -> dict[str, Any]:
        """A part of a contract, with these fields in years. A schedule stays one: its end may be the maturity."""
        return self._terms(field, schema, dated, self.years)

    def terms_with_dates(self, field: str, schema: Schema, *dated: str) -> dict[str, Any]:
        """The same for a contract that rolls its own dates, so that they stay dates."""
        return self._terms(field, schema, dated, _date_or_years)

    def _terms(
        self, field: str, schema: Schema, dated: tuple[str, ...], read: Callable[[str, Any], Any]
    ) -> dict[str, Any]:
        terms = dict(vars(schema))
        for name in dated:
            value, path = terms[name], f"{field}.{name}"
            if name == "monitoring" and isinstance(value, str):
                terms[name] = hhw.Schedule(every="1B", valuation_date=self.today) if value == "daily" else value
            elif isinstance(value, Schedule):
                terms[name] = self._schedule(path, value)
            elif isinstance(value, list):
                terms[name] = [read(f"{path}[{n}]", time) for n, time in enumerate(value)]
            elif value is not None:
                terms[name] = read(path, value)
        return terms

    def _schedule(self, field: str, schema: Schedule) -> hhw.Schedule:
        start, end = (
            None if time is None else _date_or_years(f"{field}.{name}", time)
            for name, time in (("start", schema.start), ("end", schema.end))
        )
        return hhw.Schedule(
            every=schema.every, start=start, end=end, calendar=schema.calendar, valuation_date=self.today
        )


def _date_or_years(field: str, time: float | str) -> float | date:
    return _date(field, time) if isinstance(time, str) else time


def _date(field: str, text: str, rule: str = _A_TIME) -> date:
    try:
        return date.fromisoformat(text if _ISO_DATE.fullmatch(text) else "")
    except ValueError:
        hint = f". A tenor serves only in {SCHEDULE}" if _TENOR.fullmatch(text) else ""
        raise InputError(field, f"got {text[:40]!r}, but it must be {rule}{hint}") from None
