"""What a heading names, whatever its case, punctuation and unit; and what unit it states."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from hhw.errors import InputError
from service.files.sheet import Dialect, Sheet

Aliases = Mapping[str, Sequence[str]]  # each column's name, and the other headings it goes by, the likeliest first

#: Columns that are known to play no part.
REMARKS = (
    *("comment", "comments", "note", "notes", "remark", "remarks", "description"),
    *("desk", "book", "trader", "counterparty"),
)
_SCALES = {"%": "percent", "pct": "percent", "percent": "percent", "bp": "bp", "bps": "bp", "decimal": "decimal"}
_TIME_UNITS = {
    **dict.fromkeys(("days", "day", "dte", "dtm"), "days"),
    **dict.fromkeys(("weeks", "week"), "weeks"),
    **dict.fromkeys(("months", "month"), "months"),
    **dict.fromkeys(("years", "year", "yrs", "yr", "yte"), "years"),
}
_UNIT_AT_END = re.compile(rf"( in)? ({'|'.join([*_SCALES, *_TIME_UNITS])}|usd|eur|gbp|chf|jpy)$")
_UNIT_AT_START = re.compile(r"^[(\[]\s*(in )?(years?|yrs?|y)\s*[)\]](?=.*\w)", re.IGNORECASE)
_UNIT_LETTERS = {"d": "days", "y": "years"}  # only in brackets


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """`Bid_Price`, `bidPrice` and `[BID PRICE]` all give `bid` and `price`."""
    text = unicodedata.normalize("NFKC", heading)
    text = re.sub(
        r"[(\[]\s*(?:in )?([dy])\s*[)\]]", lambda unit: f" {_UNIT_LETTERS[unit[1].lower()]}", text, flags=re.I
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return tuple(re.findall(r"[^\W_]+|%", re.sub(r"basis points?", "bp", text)))


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """The heading's words run together, without their unit."""
    text = " ".join(words(_UNIT_AT_START.sub("", heading)))
    return _UNIT_AT_END.sub("", text).replace(" ", "").replace("%", "")


@lru_cache(maxsize=256)
def scale(heading: str) -> str | None:
    """`percent`, `bp` or `decimal`, if the heading says so."""
    return next((_SCALES[word] for word in words(heading) if word in _SCALES), None)


def time_unit(heading: str) -> str | None:
    return next((_TIME_UNITS[word] for word in words(heading) if word in _TIME_UNITS), None)


class Vocabulary:
    """The columns that one kind of file may have. What the user maps with --column outranks every alias."""

    def __init__(self, aliases: Aliases, dialect: Dialect) -> None:
        self.names = list(aliases)
        self.mapped = {name: heading for name, heading in dialect.columns.items() if name in aliases}
        self._extra = {"".join(words(heading)) for heading in dialect.extra}
        self.known = {
            key(heading): (name, rank)
            for name, others in aliases.items()
            for rank, heading in enumerate((name, *others))
        }

    def mapped_to(self, heading: str) -> str | None:
        return next((name for name, given in self.mapped.items() if _same(given, heading)), None)

    def is_extra(self, heading: str) -> bool:
        """`--extra rate` covers `rate (%)`, but `--extra "rate (bp)"` leaves a plain `rate` in use."""
        return bool(self._extra & {key(heading), "".join(words(heading))}) and self.mapped_to(heading) is None

    def match(self, heading: str) -> tuple[str, int] | None:
        """The column that a heading stands for, and its rank among that column's headings."""
        if name := self.mapped_to(heading):
            return name, -1
        return None if self.is_extra(heading) else self.known.get(key(heading))

    def count(self, record: list[str]) -> int:
        """How many different columns a row would name, as the header."""
        return len({found[0] for cell in record if (found := self.match(cell) or self.known.get(key(cell)))})

    def check_mapped(self, sheet: Sheet) -> None:
        for name, given in self.mapped.items():
            if not any(_same(given, heading) for heading in sheet.header):
                raise InputError(
                    f"--column {name}={given}",
                    f"{sheet.name} has no such heading in row {sheet.header_row}, only {listed(sheet.header)}",
                )

    def best(self, sheet: Sheet) -> list[str | None]:
        """A name for each of the header's cells. Of several for one column, the likeliest gets it."""
        self.check_mapped(sheet)
        return likeliest(sheet, [self.match(heading) for heading in sheet.header])


def likeliest(sheet: Sheet, matches: Sequence[tuple[str, int] | None]) -> list[str | None]:
    names: list[str | None] = []
    for n, (heading, match) in enumerate(zip(sheet.header, matches, strict=True)):
        if match is None or any(other and other[0] == match[0] and other[1] < match[1] for other in matches):
            names.append(None)
        elif match in matches[:n]:
            raise second_column(sheet, heading, match[0])
        else:
            names.append(match[0])
    return names


def has_only(sheet: Sheet, names: Sequence[str | None], columns: Collection[str], dialect: Dialect) -> bool:
    """Whether a file has no columns but these, other than remarks and those that --extra sets aside."""
    set_aside = {*map(key, dialect.extra), *REMARKS, ""}
    return all(name in columns or key(heading) in set_aside for name, heading in zip(names, sheet.header, strict=True))


def second_column(sheet: Sheet, heading: str, name: str) -> InputError:
    return InputError(
        f"{sheet.name}, row {sheet.header_row}, column {heading!r}",
        f"is a second {name} column: keep one, or say which it is with --column {name}=HEADING",
    )


def listed(texts: Sequence[str]) -> str:
    return ", ".join(repr(text) for text in dict.fromkeys(texts) if text)


def _same(given: str, heading: str) -> bool:
    return bool(words(heading)) and "".join(words(given)) == "".join(words(heading))
