"""A sheet's rows under their columns' own names, with each cell's place for messages."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hhw.errors import InputError
from service.files.headings import listed
from service.files.sheet import Sheet

#: What vendors and spreadsheets write for "no value". A book has none: there a missing barrier would change the price.
_NO_VALUE = {
    "-",
    "--",
    "---",
    "–",
    "—",
    ".",
    "n/a",
    "na",
    "n.a.",
    "nan",
    "nat",
    "nd",
    "null",
    "none",
    "<empty>",
    "<na>",
}
_SUMMARY = re.compile(r"((grand|sub) ?)?totals?:?|sum|average|mean", re.IGNORECASE)
_MOST_RUNS = 8  # of row numbers in one message


@dataclass(frozen=True)
class Row:
    number: int  # as a spreadsheet shows it, from 1
    cells: dict[str, str]  # by the column's own name in hhw; empty cells are left out
    others: dict[str, str]  # the extra columns, by their headings
    fault: str | None = None  # why the cells can't be trusted
    remark: str | None = None  # its text, if it holds no data: a title, a total or a footnote


class Place(NamedTuple):
    row: Row
    column: str

    @property
    def text(self) -> str:
        return self.row.cells[self.column]


class Origin(NamedTuple):
    """Where an entry of a request came from: the row, and the column of each of its fields."""

    row: Row
    columns: Mapping[str, str]


class Doubt(NamedTuple):
    """A reading that may well be wrong. It goes with the results, since standard error is often lost."""

    rows: frozenset[int]  # those that it bears on, by their numbers
    message: str


@dataclass(frozen=True)
class Table:
    name: str
    delimiter: str
    headings: dict[str, str]  # each known column's heading, as written
    others: list[str]
    rows: list[Row]
    notices: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def error(self, row: Row, column: str | None, message: str) -> InputError:
        place = f", column {self.headings.get(column, column)!r}" if column else ""
        return InputError(f"{self.name}, row {row.number}{place}", message)

    def say(self, notice: str) -> None:
        """Tell the user something of how the file was read."""
        self.notices.append(f"{self.name}: {notice}")

    def doubt(self, rows: Iterable[Row], heading: str, message: str) -> None:
        """Warn of how a column was read."""
        if numbers := frozenset(row.number for row in rows):
            self.doubts.append(Doubt(numbers, f"{self.name}, {rows_text(numbers)}, column {heading!r}: {message}"))
            self.notices.append(f"warning: {self.doubts[-1].message}")

    def say_columns(self, used: Iterable[str]) -> None:
        """Which heading stood for which column, and which headings played no part."""
        taken = {column: self.headings[column] for column in used if column in self.headings}
        pairs = [column if column == heading else f"{column} from {heading!r}" for column, heading in taken.items()]
        unused = listed([*(heading for column, heading in self.headings.items() if column not in taken), *self.others])
        self.say(f"columns {', '.join(pairs)}." + (f" Not used: {unused}." if unused else ""))

    def places(self, column: str) -> list[Place]:
        return [Place(row, column) for row in self.rows if column in row.cells]

    def require(self, row: Row, columns: Iterable[str]) -> None:
        if row.fault:
            raise self.error(row, None, row.fault)
        for column in columns:
            if column not in row.cells:
                raise self.error(row, column, "is empty or missing")

    def entries(self) -> list[Row]:
        """The rows other than remarks, which are pointed out."""
        remarks = {row.number for row in self.rows if row.remark}
        if remarks:
            self.say(f"passed over {rows_text(remarks)}, with only a remark or a total.")
        if len(remarks) == len(self.rows):
            raise InputError(self.name, "has a header but no rows")
        return [row for row in self.rows if row.number not in remarks]


def tabulate(sheet: Sheet, names: Sequence[str | None], *, placeholders: bool = False) -> Table:
    """`names` has a column's name, or None, for each heading. With `placeholders`, `N/A` and its like are empty."""
    header = sheet.header
    headings = {name: heading for name, heading in zip(names, header, strict=True) if name}
    others = [heading for name, heading in zip(names, header, strict=True) if heading and not name]
    table = Table(sheet.name, sheet.delimiter, headings, others, [])
    for number, record in enumerate(sheet.body, sheet.header_row + 1):
        if any(record) and record != header and not (record[0].startswith("#") and not any(record[1:])):
            filled = {n: cell for n, cell in enumerate(record) if cell and not (placeholders and is_placeholder(cell))}
            remark = _remark(record, vendors=placeholders, first=not table.rows)
            table.rows.append(_row(number, filled, header, names, remark))
    if sheet.guessed_encoding:
        cells = ((row, column, cell) for row in table.rows for column, cell in (row.cells | row.others).items())
        for row, column, cell in cells:
            if not cell.isascii():
                hint = (
                    f"the file isn't Unicode, and {cell!r} was read as Windows-1252. If that is wrong, give --encoding."
                )
                table.notices.append(str(table.error(row, column, hint)))
                break
    return table


def is_placeholder(cell: str) -> bool:
    text = cell.casefold()
    return text in _NO_VALUE or text.startswith("#n/a")


def rows_text(numbers: Iterable[int]) -> str:
    """Such as `rows 5-9, 12`. A long list is cut short."""
    ordered, runs = sorted(set(numbers)), list[list[int]]()
    for number in ordered:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    shown = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RUNS])
    more = sum(map(len, runs[_MOST_RUNS:]))
    return f"{'rows' if len(ordered) > 1 else 'row'} {shown}" + (f" and {more:,} more" if more else "")


def _remark(record: list[str], *, vendors: bool, first: bool) -> str | None:
    """The text of a row that holds no data: a lone cell; or in a vendor's file a total, or units under the header."""
    filled = [cell for cell in record if cell]
    text = " ".join(filled)
    if len(filled) == 1:
        return None if text[0].isdigit() else text
    if vendors and (_SUMMARY.fullmatch(filled[0]) or (first and not re.search(r"\d", text))):
        return text
    return None


def _row(
    number: int, filled: dict[int, str], header: list[str], names: Sequence[str | None], remark: str | None
) -> Row:
    cells, others, fault = {}, {}, None
    for n, cell in filled.items():
        if n < len(header) and (column := names[n]):
            cells[column] = cell
        elif n < len(header) and header[n]:
            others[header[n]] = cell
        elif fault is None and n:
            fault = f"column {n + 1} holds {cell!r} but has no heading: is a delimiter inside a value?"
    return Row(number, cells, others, fault, remark)
