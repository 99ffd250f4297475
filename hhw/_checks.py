"""Checks of single inputs. Each error gives the field, the value, the rule and what to do."""

import difflib
import sys
from collections.abc import Collection, Iterable, Mapping
from datetime import date, datetime, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from hhw.errors import InputError

LONGEST = 100.0  # years
SMALLEST_AMOUNT, LARGEST_AMOUNT = 1e-12, 1e15
LARGEST_RATE = 100.0
_LONGEST_SHOWN = 100  # characters
_DATE_FORM = "a date such as datetime.date(2026, 1, 5)"


def number(field: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float if it is a real number from `low` to `high`."""
    if type(value) is not float and (isinstance(value, bool | np.timedelta64) or not isinstance(value, Real)):
        is_time = isinstance(value, date | timedelta | np.datetime64 | np.timedelta64)
        unit = ". Times are years from now: (day - today).days / 365" if is_time else ""
        raise InputError(field, f"got {shown(value)}, but it must be a number{unit}")
    if not low <= value <= high:  # type: ignore[operator]
        raise InputError(field, f"got {value}, but it must be a finite number from {low:g} to {high:g}")
    return float(value)


def amount(field: str, value: Any) -> float:
    """A positive price."""
    return number(field, value, SMALLEST_AMOUNT, LARGEST_AMOUNT)


def rate(field: str, value: Any) -> float:
    """An interest rate or yield, of either sign."""
    return number(field, value, -LARGEST_RATE, LARGEST_RATE)


def numbers(field: str, values: Any, low: float, high: float) -> tuple[float, ...]:
    """A list of at least one number."""
    if not is_list(values):
        raise InputError(field, f"got {shown(values)}, but it must be a list of numbers")
    checked = tuple(values)
    if not all(type(value) is float and low <= value <= high for value in checked):  # naming each is slow
        checked = tuple(number(f"{field}[{n}]", value, low, high) for n, value in enumerate(checked))
    if not checked:
        raise InputError(field, "the list is empty: give at least one value, or leave the field out")
    return checked


def count(field: str, value: Any, low: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(field, f"got {value!r}, but it must be a whole number of at least {low}")
    return int(value)


def choice(field: str, value: Any, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(field, f"got {value!r}, but it must be one of {', '.join(known)}.{suggestion(value, known)}")


def flag(field: str, value: Any) -> None:
    instance(field, value, (bool, np.bool_), "true or false")


def instance(field: str, value: Any, kinds: type | tuple[type, ...], form: str) -> None:
    """`form` shows how the right kind is written."""
    if not isinstance(value, kinds):
        raise InputError(field, f"got {shown(value)}, but it must be {form}")


def instances(field: str, values: Any, kind: type, form: str) -> tuple[Any, ...]:
    """A list, which may be empty, of one kind of thing."""
    if not is_list(values):
        raise InputError(field, f"got {shown(values)}, but it must be a list, and each entry {form}")
    listed = tuple(values)
    for n, value in enumerate(listed):
        if not isinstance(value, kind):
            instance(f"{field}[{n}]", value, kind, form)
    return listed


def is_list(value: Any) -> bool:
    """A list, a tuple, a generator, or an array or Series of one dimension."""
    if isinstance(value, (list, tuple)):
        return True
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) == 1
    )


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame. If pandas isn't loaded, nothing is one."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def shown(value: Any) -> str:
    """A value for a message, or only its type if it is long."""
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN and "\n" not in text else f"a value of type {type(value).__name__}"


def day(field: str, value: Any, form: str = _DATE_FORM) -> None:
    """A date with no time of day."""
    if isinstance(value, datetime):
        raise InputError(field, f"got {value!r}, but it must be {form}. Its .date() leaves the time of day out.")
    if isinstance(value, str):
        raise InputError(field, f"got {value!r}, but it must be {form}. datetime.date.fromisoformat reads ISO text.")
    instance(field, value, date, form)


def years_or_day(field: str, value: Any, other_forms: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Real):
        day(field, value, f"a number of years or {_DATE_FORM}{other_forms}")


def suggestion(name: Any, known: Collection[str], cutoff: float = 0.5) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    nearest = difflib.get_close_matches(str(name)[:100].lower(), known, n=1, cutoff=cutoff)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def store(frozen: object, field: str, low: float, high: float) -> None:
    """Check a frozen dataclass's number and keep it as a float: with a float32, say, the arithmetic would be too."""
    name = field.rpartition(".")[2]
    if type(value := getattr(frozen, name)) is not float or not low <= value <= high:
        object.__setattr__(frozen, name, number(field, value, low, high))


def assign(frozen: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
