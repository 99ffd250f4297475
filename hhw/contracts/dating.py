"""A contract as it stands on the market's valuation date."""

from dataclasses import replace
from datetime import date
from typing import Any

from hhw.contracts.claim import Contract
from hhw.contracts.note import Note
from hhw.contracts.option import Option, maturity_is_only_time
from hhw.contracts.schedules import DAILY, Schedule
from hhw.errors import InputError
from hhw.market.dates import each_in_years, in_years


def as_of(contract: Contract, today: date | None) -> Contract:
    """An option's dates become years. A note or a schedule without a valuation date of its own takes `today`."""
    if isinstance(contract, Option) and (today is not None or contract.has_dates):
        return _option_as_of(contract, today)
    return _with_date("note", contract, today) if isinstance(contract, Note) else contract


def _option_as_of(option: Option, today: date | None) -> Option:
    maturity = in_years("option.maturity", option.maturity, today)
    if maturity < 0:
        raise InputError("option.maturity", f"expired on {option.maturity}, before the valuation date, {today}")
    if maturity_is_only_time(option):
        return replace(option, maturity=maturity) if option.has_dates else option
    exercise, barrier = option.exercise, option.barrier
    exercise = replace(
        exercise,
        start=in_years("option.exercise.start", exercise.start, today),
        times=times_as_of("option.exercise.times", exercise.times, today),
    )
    if barrier is not None:
        monitoring = DAILY if barrier.monitoring == "daily" else barrier.monitoring
        barrier = replace(
            barrier,
            monitoring=times_as_of("option.barrier.monitoring", monitoring, today),
            start=in_years("option.barrier.start", barrier.start, today),
            end=in_years("option.barrier.end", barrier.end, today),
        )
    return replace(option, maturity=maturity, exercise=exercise, barrier=barrier)


def times_as_of(field: str, times: Any, today: date | None) -> Any:
    """A schedule stays one, since its end may be the maturity."""
    return _with_date(field, times, today) if isinstance(times, Schedule) else each_in_years(field, times, today)


def _with_date(field: str, terms: Any, today: date | None) -> Any:
    if today is None or terms.valuation_date == today:
        return terms
    if terms.valuation_date is not None:
        raise InputError(
            f"{field}.valuation_date", f"is {terms.valuation_date}, but the market's is {today}: they must be the same"
        )
    return replace(terms, valuation_date=today)
