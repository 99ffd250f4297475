"""From a file's bytes to its rows of text: the one place that finds the encoding, the delimiter and the header."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from hhw.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows from the top
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What the user says of a file, where the file itself is ambiguous."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    extra: Sequence[str] = ()  # headings of columns that play no part
    columns: Mapping[str, str] = field(default_factory=dict)  # the heading that stands for each of these columns


@dataclass(frozen=True)
class Sheet:
    name: str
    delimiter: str
    preamble: list[list[str]]  # the rows above the header
    header: list[str]
    body: list[list[str]]
    guessed_encoding: bool

    @property
    def header_row(self) -> int:
        """As a spreadsheet shows it, from 1."""
        return len(self.preamble) + 1

    def column(self, position: int) -> list[str]:
        """The cells under a heading that aren't empty, in the rows that hold more than a remark."""
        return [record[position] for record in self._entries if position < len(record) and record[position]]

    @cached_property
    def _entries(self) -> list[list[str]]:
        return [record for record in self.body if record != self.header and sum(map(bool, record)) > 1]


def read_sheet(
    name: str, data: bytes, dialect: Dialect, headings_in: Callable[[list[str]], int], share: float = 1.0
) -> Sheet | None:
    """The header is the first row with `share` of the most headings that any row has. None if no row has two."""
    text, guessed = _decode(name, data, dialect.encoding)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    counts = {
        delimiter: [headings_in(record) for record in _records(name, text, delimiter, _HEADER_WITHIN)]
        for delimiter in (declared[1] if declared else _DELIMITERS)
    }
    delimiter = max(counts, key=lambda one: max(counts[one], default=0))
    most = max(counts[delimiter], default=0)
    if most < 2:
        return None
    position = next(n for n, count in enumerate(counts[delimiter]) if count >= max(share * most, 2))
    records = _records(name, text, delimiter)
    return Sheet(name, delimiter, records[:position], records[position], records[position + 1 :], guessed)


def _decode(name: str, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(name, "is a spreadsheet workbook: save the sheet as CSV")
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        lenient = data.decode(errors="replace")
        mostly_utf8 = sum(not letter.isascii() for letter in lenient) > 2 * lenient.count("\ufffd")
        if encoding is None and not mostly_utf8:
            return data.decode("cp1252", errors="replace"), True
        row = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, row {row}", f"is not valid {encoding or 'UTF-8'}: mend it, or give --encoding"
        ) from None
    except (LookupError, ValueError):
        raise InputError("--encoding", f"got {encoding!r}, but it must be a codec's name, such as cp1250") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return "\n" in cell and cell.count(delimiter) > 2 * cell.count("\n") + 2


def _records(name: str, text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    records: list[list[str]] = []
    try:
        for record in reader:
            whole = "".join(record)  # a look at the whole row spares most rows one at each cell
            if most is None and "\n" in whole and any(_holds_rows(cell, delimiter) for cell in record):
                raise csv.Error("a quotation mark opens here and takes in the rows that follow")
            is_plain = whole.isascii() and whole.isprintable()
            records.append([(cell if is_plain else cell.translate(_INVISIBLE)).strip() for cell in record])
            if len(records) == most:
                break
    except csv.Error as error:
        if most is None:
            raise InputError(f"{name}, row {len(records) + 1}", f"can't be read as CSV: {error}") from None
    return records
