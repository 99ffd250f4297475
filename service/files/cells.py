"""Numbers, dates and words as people and spreadsheets write them. What is ambiguous is an error, never a guess."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from dateutil import parser

from hhw._checks import suggestion
from hhw.errors import InputError
from service.files import headings, tenors
from service.files.sheet import Dialect
from service.files.table import Row, Table

_NUMBER = re.compile(r"([+-]?)([\d.,]*\d[\d.,]*)(e[+-]?\d{1,3})?", re.IGNORECASE)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_CURRENCY = re.compile(r"[$€£¥₹]|\b(USD|EUR|GBP|CHF|JPY)\b", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{2,4}|\d)\.?(?:[ T]+\d{1,2}:\d\d.*)?")
_COMPACT_DATE = re.compile(r"(19|2\d)\d{6}(\.0)?")
_UNIX_TIME = re.compile(r"([12]\d{9})(000)?(\.0)?")
_MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_SCALE_MARK = re.compile(r"\s*(%|bps?)$", re.IGNORECASE)
_SEPARATOR = re.compile(r"[\s|;]")
_remembered = lru_cache(maxsize=2**15)  # a chain repeats its dates, strikes and prices many times
_POWERS = {"decimal": 0, "percent": -2, "bp": -4}


class AmbiguousError(InputError):
    """A cell has two readings, and only a flag can settle it. No reader may pass over such a cell as a bad one."""


class Figure(NamedTuple):
    """A number as written, with the scale that its own cell gives it, if any."""

    digits: Decimal
    scale: str | None

    def value(self, scale: str | None = None) -> float:
        return float(self.digits.scaleb(_POWERS[self.scale or scale or "decimal"]))


class Cells:
    """Reads a table's cells. A decimal mark or date order that one cell proves settles the others."""

    def __init__(self, table: Table, numeric: Collection[str], dialect: Dialect) -> None:
        self._table = table
        distinct = {cell for row in table.rows for name, cell in row.cells.items() if name in numeric}
        texts = [plain(part) for cell in distinct for part in _parts(cell)]
        dates = [match for text in texts if (match := _NUMERIC_DATE.fullmatch(text)) and len(match[1]) < 3]
        orders = {"dmy" for match in dates if int(match[1]) > 12} | {"mdy" for match in dates if int(match[3]) > 12}
        self._order = dialect.date_order or (orders.pop() if len(orders) == 1 else None)
        numbers = [match[2] for text in texts if not _NUMERIC_DATE.fullmatch(text) and (match := _NUMBER.search(text))]
        marks = {possible[0] for digits in numbers if len(possible := _possible_marks(digits)) == 1}
        self._marks = [dialect.decimal] if dialect.decimal else None
        self._usual = dialect.decimal or (marks.pop() if len(marks) == 1 else None)
        self._point_is_usual = not marks and table.delimiter == ","
        # What cells have been read as. An error is found again each time, since it names its row.
        self._figures: dict[str, Figure] = {}
        self._times: dict[tuple[str, str], float | str] = {}

    def number(self, row: Row, column: str, *, percent: bool = False) -> float:
        """With `percent`, 5% is 0.05, and so is 5 under a heading with a percent sign."""
        figure, scale = self.figure(row, column), headings.scale(self._table.headings[column])
        if not percent and (figure.scale or scale or "decimal") != "decimal":
            message = f"got {row.cells[column]!r} as a percentage, but this column takes an absolute number"
            raise self._table.error(row, column, message)
        return figure.value(scale)

    def figure(self, row: Row, column: str, cell: str | None = None) -> Figure:
        """The number in a cell, or in `cell`, which is a part of it."""
        cell = row.cells[column] if cell is None else cell
        if cell not in self._figures:
            self._figures[cell] = self._figure(row, column, cell)
        return self._figures[cell]

    def _figure(self, row: Row, column: str, cell: str) -> Figure:
        match, scale = _signed_digits(cell)
        marks = [mark for mark in _possible_marks(match[2]) if mark in (self._marks or ".,")] if match else []
        if match is None or not marks:
            raise self._table.error(row, column, f"got {cell!r}, but it must be a number")
        digits = match[2]
        if len(marks) == 2 and not digits.isdecimal():
            mark = self._usual or ("." if self._point_is_usual and "." in digits else None)
            if mark is None:
                message = f"{cell!r} could have a decimal mark or a thousands separator: give --decimal with . or ,"
                raise self._ambiguous(row, column, message)
            marks = [mark]
        digits = digits.replace("," if marks[0] == "." else ".", "").replace(",", ".")
        figure = Figure(Decimal(match[1] + digits + (match[3] or "")), scale)
        if not math.isfinite(figure.value()):
            raise self._table.error(row, column, f"got {cell!r}, but it must be a finite number")
        return figure

    def time(self, row: Row, column: str, unit: str = "years", cell: str | None = None) -> float | str:
        """Years, or an ISO date. A bare number counts `unit`."""
        cell = row.cells[column] if cell is None else cell
        if (cell, unit) not in self._times:
            self._times[cell, unit] = self._time(row, column, unit, cell)
        return self._times[cell, unit]

    def _time(self, row: Row, column: str, unit: str, cell: str) -> float | str:
        text = _without_gloss(cell)
        if parts := tenors.parts(text):
            return sum(self.figure(row, column, count).value() * years for count, years in parts)
        try:
            if numeric := _NUMERIC_DATE.fullmatch(text):
                return self._numeric_date(row, column, numeric).isoformat()
            if _COMPACT_DATE.fullmatch(text):
                return date.fromisoformat(text[:8]).isoformat()
            if seconds := _UNIX_TIME.fullmatch(text):
                return datetime.fromtimestamp(int(seconds[1]), UTC).date().isoformat()
            if re.search(r"[a-z]{3}", text, re.IGNORECASE):
                return _written_date(text).isoformat()
            if not is_number(cell):
                raise ValueError(cell)
        except InputError:
            raise
        except (ValueError, OverflowError):
            message = f"got {cell!r}, but it must be a number of years, a tenor such as 3M, or a whole, real date"
            raise self._table.error(row, column, message) from None
        count = self.figure(row, column, cell)
        if count.scale:
            raise self._table.error(row, column, f"got {cell!r} as a percentage, but this column takes a time")
        if unit != "days" and 20_000 < count.value() < 100_000:
            raise self._table.error(
                row, column, f"{cell!r} looks like a spreadsheet's day number: format the column as dates"
            )
        return count.value() * tenors.YEARS_IN[unit]

    def times(self, row: Row, column: str, unit: str = "years") -> list[float | str]:
        return [self.time(row, column, unit, part) for part in _parts(row.cells[column])]

    def day(self, row: Row, column: str, cell: str | None = None) -> str:
        day = self.time(row, column, cell=cell)
        if not isinstance(day, str):
            raise self._table.error(row, column, f"got {cell or row.cells[column]!r}, but it must be a date")
        return day

    def word(self, row: Row, column: str, words: Mapping[str, Any]) -> Any:
        word = as_word(row.cells[column])
        if word not in words:
            message = f"got {row.cells[column]!r}, but it must be one of {', '.join(words)}.{suggestion(word, words)}"
            raise self._table.error(row, column, message)
        return words[word]

    def _ambiguous(self, row: Row, column: str, message: str) -> InputError:
        return AmbiguousError(self._table.error(row, column, message).field, message)

    def _numeric_date(self, row: Row, column: str, match: re.Match[str]) -> date:
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return date(first, second, third)
        order = (
            "dmy"
            if first > 12
            else "mdy"
            if second > 12
            else self._order or ("dmy" if match[2] == "." or first == second else None)
        )
        if order is None:
            raise self._ambiguous(row, column, f"{match[0]!r} could be day-first or month-first: give --date-order")
        day, month = (first, second) if order == "dmy" else (second, first)
        return date(third + 2000 * (third < 100), month, day)


@_remembered
def is_date(cell: str) -> bool:
    """Whether a cell is shaped as a date, real or not."""
    text = _without_gloss(cell)
    if any(shape.fullmatch(text) for shape in (_NUMERIC_DATE, _COMPACT_DATE, _UNIX_TIME)):
        return True
    return bool(_MONTH.search(text) and re.search(r"\d", text))


@_remembered
def is_number(cell: str) -> bool:
    match = _signed_digits(cell)[0]
    return match is not None and bool(_possible_marks(match[2])) and not is_date(cell)


def is_tenor(cell: str) -> bool:
    return bool(tenors.parts(_without_gloss(cell)))


@_remembered
def as_word(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", plain(cell).casefold())


@_remembered
def _signed_digits(cell: str) -> tuple[re.Match[str] | None, str | None]:
    """A number's sign, digits and exponent, if the cell holds one; and the scale that is marked after it."""
    text = _CURRENCY.sub("", _GROUP_SPACE.sub("", plain(cell))).strip()
    mark = _SCALE_MARK.search(text)
    text = re.sub(
        r"^\((.*)\)$|^([^-]*\d)-$",
        lambda match: f"-{match[1] or match[2]}".replace(" ", ""),
        _SCALE_MARK.sub("", text),
    )
    return _NUMBER.fullmatch(re.sub(r"^([+-]) +", r"\1", text)), headings.scale(mark[1]) if mark else None


@_remembered
def _without_gloss(cell: str) -> str:
    """A time without what follows it in brackets, as in `15-Dec-26 (92d)`."""
    return re.sub(r"(?<=\w)\s*\([^()]*\)$", "", plain(cell))


@_remembered
def _written_date(text: str) -> date:
    """A date with its month in letters. Parsed against two defaults, so that a missing day or year shows."""
    first, second = (
        parser.parse(text, default=default, dayfirst=True, ignoretz=True).date()
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if first != second:
        raise ValueError(text)
    return first


@_remembered
def plain(cell: str) -> str:
    """Without a spreadsheet's marks for text, and with ordinary spaces, digits and minus signs."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    return re.sub(r"^=\"(.*)\"$|^'(.*)$", lambda match: match[1] or match[2] or "", text)


def _parts(cell: str) -> list[str]:
    """The entries of a list, which | or ; separate; or spaces, unless a month's name or a time of day is in it."""
    if not _SEPARATOR.search(cell):
        return [cell] if cell else []
    cell = re.sub(rf"(?<=\d) ({tenors.UNIT})\b", r"\1", cell, flags=re.IGNORECASE)  # `3 Mo` is one entry
    separators = r"[|;]" if re.search(r"[|;:]|[A-Za-z]{3}|\d\s\d{3}(?![\d/-])", cell) else r",?\s+"
    return [part.strip() for part in re.split(separators, cell) if part.strip()]


@_remembered
def _possible_marks(digits: str) -> list[str]:
    """The decimal marks under which these digits are well formed."""
    patterns = {
        mark: rf"(\d*|[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}})(\{mark}\d*)?" for mark, other in (".,", ",.")
    }
    return [mark for mark, pattern in patterns.items() if re.fullmatch(pattern, digits)]
