"""Numbers, dates and words as people and spreadsheets write them. What is ambiguous is an error, never a guess."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from dateutil import parser

from hhw._checks import suggestion
from service.files.table import Dialect, Row, Table

_NUMBER = re.compile(r"([+-]?)([\d.,]*\d[\d.,]*)(e[+-]?\d{1,3})?", re.IGNORECASE)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_CURRENCY = re.compile(r"[$€£¥]|\b(USD|EUR|GBP|CHF|JPY)\b", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{2,4}|\d)\.?(?:[ T]+\d{1,2}:\d\d.*)?")
_TENOR = re.compile(r"([\d.,]+) ?(d|w|m|y)", re.IGNORECASE)
_YEARS_IN = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


class Cells:
    """Reads a table's cells. A decimal mark or date order that one cell proves settles the others."""

    def __init__(self, table: Table, numeric: Collection[str], dialect: Dialect) -> None:
        self._table = table
        texts = [
            _plain(part)
            for row in table.rows
            for name, cell in row.cells.items()
            if name in numeric
            for part in _parts(cell)
        ]
        dates = [match for text in texts if (match := _NUMERIC_DATE.fullmatch(text)) and len(match[1]) < 3]
        orders = {"dmy" for match in dates if int(match[1]) > 12} | {"mdy" for match in dates if int(match[3]) > 12}
        self._order = dialect.date_order or (orders.pop() if len(orders) == 1 else None)
        numbers = [match[2] for text in texts if not _NUMERIC_DATE.fullmatch(text) and (match := _NUMBER.search(text))]
        marks = {possible[0] for digits in numbers if len(possible := _possible_marks(digits)) == 1}
        self._marks = [dialect.decimal] if dialect.decimal else None
        self._usual = dialect.decimal or (marks.pop() if len(marks) == 1 else None)
        self._point_is_usual = not marks and table.delimiter == ","

    def number(self, row: Row, column: str, *, percent: bool = False) -> float:
        """With `percent`, 5% is 0.05, and so is 5 under a heading with a percent sign."""
        return self._number(row, column, row.cells[column], percent)

    def time(self, row: Row, column: str) -> float | str:
        """Years, or an ISO date."""
        return self._time(row, column, row.cells[column])

    def times(self, row: Row, column: str) -> list[float | str]:
        return [self._time(row, column, part) for part in _parts(row.cells[column])]

    def word(self, row: Row, column: str, words: Mapping[str, Any]) -> Any:
        word = re.sub(r"[\s_-]+", "_", _plain(row.cells[column]).casefold())
        if word not in words:
            message = f"got {row.cells[column]!r}, but it must be one of {', '.join(words)}.{suggestion(word, words)}"
            raise self._table.error(row, column, message)
        return words[word]

    def _number(self, row: Row, column: str, cell: str, percent: bool) -> float:
        text = _CURRENCY.sub("", _GROUP_SPACE.sub("", _plain(cell))).strip()
        hundredths = text.endswith("%") or "%" in self._table.headings[column]
        if hundredths and not percent:
            raise self._table.error(
                row, column, f"got {cell!r} as a percentage, but this column takes an absolute number"
            )
        text = re.sub(
            r"^\((.*)\)$|^([^-]*\d)-$",
            lambda match: f"-{match[1] or match[2]}".replace(" ", ""),
            text.removesuffix("%").strip(),
        )
        match = _NUMBER.fullmatch(re.sub(r"^([+-]) +", r"\1", text))
        marks = [mark for mark in _possible_marks(match[2]) if mark in (self._marks or ".,")] if match else []
        if match is None or not marks:
            raise self._table.error(row, column, f"got {cell!r}, but it must be a number")
        digits = match[2]
        if len(marks) == 2 and not digits.isdecimal():
            mark = self._usual or ("." if self._point_is_usual and "." in digits else None)
            if mark is None:
                message = f"{cell!r} could have a decimal mark or a thousands separator: give --decimal with . or ,"
                raise self._table.error(row, column, message)
            marks = [mark]
        digits = digits.replace("," if marks[0] == "." else ".", "").replace(",", ".")
        value = float(Decimal(match[1] + digits + (match[3] or "")).scaleb(-2 * hundredths))
        if not math.isfinite(value):
            raise self._table.error(row, column, f"got {cell!r}, but it must be a finite number")
        return value

    def _time(self, row: Row, column: str, cell: str) -> float | str:
        text = _plain(cell)
        if tenor := _TENOR.fullmatch(text):
            return self._number(row, column, tenor[1], False) * _YEARS_IN[tenor[2].lower()]
        try:
            if numeric := _NUMERIC_DATE.fullmatch(text):
                return self._numeric_date(row, column, numeric).isoformat()
            if re.fullmatch(r"(19|2\d)\d{6}", text):
                return date.fromisoformat(text).isoformat()
            if re.search(r"[a-z]{3}", text, re.IGNORECASE):
                return _written_date(text).isoformat()
        except (ValueError, OverflowError) as error:
            if hasattr(error, "field"):
                raise
            raise self._table.error(
                row, column, f"got {cell!r}, but it must be a number of years or a whole, real date"
            ) from None
        years = self._number(row, column, cell, False)
        if 20_000 < years < 100_000:
            raise self._table.error(
                row, column, f"{cell!r} looks like a spreadsheet's day number: format the column as dates"
            )
        return years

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
            raise self._table.error(row, column, f"{match[0]!r} could be day-first or month-first: give --date-order")
        day, month = (first, second) if order == "dmy" else (second, first)
        return date(third + 2000 * (third < 100), month, day)


def _written_date(text: str) -> date:
    """A date with its month in letters. Parsed against two defaults, so that a missing day or year shows."""
    first, second = (
        parser.parse(text, default=default, dayfirst=True, ignoretz=True).date()
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if first != second:
        raise ValueError(text)
    return first


def _plain(cell: str) -> str:
    """Without a spreadsheet's marks for text, and with ordinary spaces, digits and minus signs."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    return re.sub(r"^=\"(.*)\"$|^'(.*)$", lambda match: match[1] or match[2] or "", text)


def _parts(cell: str) -> list[str]:
    """The entries of a list, which | or ; separate; or spaces, unless a month's name or a time of day is in it."""
    separators = r"[|;]" if re.search(r"[|;:]|[A-Za-z]{3}|\d\s\d{3}(?![\d/-])", cell) else r",?\s+"
    return [part.strip() for part in re.split(separators, cell) if part.strip()]


def _possible_marks(digits: str) -> list[str]:
    """The decimal marks under which these digits are well formed."""
    patterns = {
        mark: rf"(\d*|[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}})(\{mark}\d*)?" for mark, other in (".,", ",.")
    }
    return [mark for mark, pattern in patterns.items() if re.fullmatch(pattern, digits)]
