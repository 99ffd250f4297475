"""The one reader of CSV files: it finds the encoding, the delimiter and the header, and keeps each cell's place."""

import codecs
import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
_REMARKS = (
    "comment",
    "comments",
    "note",
    "notes",
    "remark",
    "remarks",
    "description",
    "desk",
    "book",
    "trader",
    "counterparty",
)
_HEADER_WITHIN = 50  # rows from the top
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What the user says of a file, where the file itself is ambiguous."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    extra: Sequence[str] = ()  # headings of columns that play no part


@dataclass(frozen=True)
class Row:
    number: int  # as a spreadsheet shows it, from 1
    cells: dict[str, str]  # by the column's own name in hhw; empty cells are left out
    others: dict[str, str]  # the extra columns, by their headings
    fault: str | None = None  # why the cells can't be trusted


@dataclass(frozen=True)
class Table:
    name: str
    delimiter: str
    headings: dict[str, str]  # each known column's heading, as written
    others: list[str]
    rows: list[Row]
    notices: list[str] = field(default_factory=list)

    def error(self, row: Row, column: str | None, message: str) -> InputError:
        place = f", column {self.headings.get(column, column)!r}" if column else ""
        return InputError(f"{self.name}, row {row.number}{place}", message)


def read_table(name: str, data: bytes, columns: Mapping[str, Sequence[str]], dialect: Dialect) -> Table:
    """`columns` maps each column's name to the other headings that it goes by."""
    text, guessed = _decode(name, data, dialect.encoding)
    known = {_key(heading): column for column, others in columns.items() for heading in (column, *others)}
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter, position = _find_header(name, text, declared[1] if declared else _DELIMITERS, known)
    records = _records(name, text, delimiter)
    header = records[position]
    extra = set(map(_key, (*dialect.extra, *_REMARKS)))
    names = [None if _key(heading) in extra else known.get(_key(heading)) for heading in header]
    _check_header(f"{name}, row {position + 1}", header, names, known, extra)
    others = [heading for heading, column in zip(header, names, strict=True) if heading and column is None]
    table = Table(
        name, delimiter, {column: heading for column, heading in zip(names, header, strict=True) if column}, others, []
    )
    for number, record in enumerate(records[position + 1 :], position + 2):
        if any(record) and record != header and not (record[0].startswith("#") and not any(record[1:])):
            table.rows.append(_row(number, record, header, names))
    if guessed:
        cells = ((row, column, cell) for row in table.rows for column, cell in (row.cells | row.others).items())
        for row, column, cell in cells:
            if not cell.isascii():
                hint = (
                    f"the file isn't Unicode, and {cell!r} was read as Windows-1252. If that is wrong, give --encoding."
                )
                table.notices.append(str(table.error(row, column, hint)))
                break
    return table


def _row(number: int, record: list[str], header: list[str], names: list[str | None]) -> Row:
    filled = [(n, cell) for n, cell in enumerate(record) if cell]
    stray = next(((n, cell) for n, cell in filled if n >= len(header) or (n and not header[n])), None)
    cells = {column: cell for n, cell in filled if n < len(names) and (column := names[n])}
    others = {header[n]: cell for n, cell in filled if n < len(names) and header[n] and not names[n]}
    fault = stray and f"column {stray[0] + 1} holds {stray[1]!r} but has no heading: is a delimiter inside a value?"
    return Row(number, cells, others, fault)


def _decode(name: str, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(name, "is a spreadsheet workbook: save the sheet as CSV")
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError("--encoding", f"got {encoding!r}, but it must be a codec's name, such as cp1250") from None
    except UnicodeDecodeError as error:
        lenient = data.decode(errors="replace")
        mostly_utf8 = sum(not letter.isascii() for letter in lenient) > 2 * lenient.count("\ufffd")
        if encoding is None and not mostly_utf8:
            return data.decode("cp1252", errors="replace"), True
        row = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, row {row}", f"is not valid {encoding or 'UTF-8'}: mend it, or give --encoding"
        ) from None


def _records(name: str, text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    records: list[list[str]] = []
    try:
        for record in reader:
            if most is None and any(
                cell.count("\n") and cell.count(delimiter) > 2 * cell.count("\n") + 2 for cell in record
            ):
                raise csv.Error("a quotation mark opens here and takes in the rows that follow")
            records.append([cell.translate(_INVISIBLE).strip() for cell in record])
            if len(records) == most:
                break
    except csv.Error as error:
        if most is None:
            raise InputError(f"{name}, row {len(records) + 1}", f"can't be read as CSV: {error}") from None
    return records


def _find_header(name: str, text: str, delimiters: str, known: Mapping[str, str]) -> tuple[str, int]:
    """The delimiter and the row that give the most known headings. Rows above it are a title."""
    scores = {
        (delimiter, position): len({known[key] for key in map(_key, record) if key in known})
        for delimiter in delimiters
        for position, record in enumerate(_records(name, text, delimiter, _HEADER_WITHIN))
    }
    if max(scores.values(), default=0) < 2:
        raise InputError(name, f"has no header row: it needs headings from {', '.join(dict.fromkeys(known.values()))}")
    return max(scores, key=scores.__getitem__)


def _check_header(
    place: str, header: list[str], names: list[str | None], known: Mapping[str, str], extra: set[str]
) -> None:
    """An unknown column is refused unless the user names it: a barrier that was passed over gives a wrong price."""
    for n, (heading, column) in enumerate(zip(header, names, strict=True)):
        if column is not None and column in names[:n]:
            raise InputError(f"{place}, column {heading!r}", f"is a second {column} column: keep one")
        if column is None and heading and _key(heading) not in extra:
            near = difflib.get_close_matches(_key(heading), known, 1)
            offer = (
                f"Did you mean {known[near[0]]!r}?"
                if near
                else f"The columns are {', '.join(dict.fromkeys(known.values()))}."
            )
            raise InputError(
                f"{place}, column {heading!r}", f"is not known. {offer} If it plays no part, name it with --extra."
            )


def _key(heading: str) -> str:
    """Without case, spaces, punctuation, or a unit that changes nothing or that `Cells` takes care of."""
    plain = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[]\s*(in )?(%|years?|yrs?|y)\s*[)\]]", "", plain))
