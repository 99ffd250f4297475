"""A book's rows as the trades of /v1/batch."""

import math
from typing import Any

from hhw._checks import LARGEST_AMOUNT, LONGEST, SMALLEST_AMOUNT
from hhw.errors import InputError
from service.files import symbols, units
from service.files.book_columns import INSTRUMENTS, SIDES, read_book
from service.files.book_symbols import warn_of_symbols, with_terms_of_symbol
from service.files.cells import Cells, as_word
from service.files.sheet import Dialect
from service.files.table import Row, Table, rows_text
from service.files.words import EXERCISE_STYLES, TYPES
from service.schemas.fields import Json

#: Each column's place in a trade.
_OPTION_PATHS = {
    **{name: f"option.{name}" for name in ("type", "strike", "maturity")},
    **{"payoff": "option.payoff.kind", "cash": "option.payoff.cash", "exercise": "option.exercise.style"},
    **{"exercise_start": "option.exercise.start", "exercise_times": "option.exercise.times"},
    **{name: f"option.barrier.{name}" for name in ("knock", "lower", "upper", "rebate", "monitoring")},
}
_MARKET_PATHS = {"spot": "market.spot", "dividend_yield": "market.dividend_yield", "rate": "market.curve"}
_PATHS = {"quantity": "quantity", **_OPTION_PATHS, **_MARKET_PATHS}
_WORDS = {
    "type": TYPES,
    "payoff": {kind: kind for kind in ("vanilla", "cash_or_nothing", "asset_or_nothing", "cash")},
    "exercise": EXERCISE_STYLES,
    "knock": {"out": "out", "in": "in", "knock_out": "out", "knock_in": "in", "ko": "out", "ki": "in"},
}
_STEPS = {column: path.split(".") for column, path in (_OPTION_PATHS | _MARKET_PATHS).items()}
_BLANK_FOR_STOCK = {"_", "–", "—", "n/a", "na", "nan", "none", "0"}  # as `as_word` gives them


class TradeFile:
    """`multiplier` is for every option, where the file has no such column."""

    def __init__(
        self, name: str, data: bytes, dialect: Dialect, *, time_unit: str | None = None, multiplier: float | None = None
    ) -> None:
        self.table: Table = read_book(name, data, dialect)
        if multiplier is not None and not 0 < multiplier < math.inf:
            raise InputError("--multiplier", f"got {multiplier:g}, but it must be a number above 0")
        table, self._multiplier = self.table, multiplier or 1.0
        stocks = [row for row in table.rows if _is_stock(row)]
        if not table.headings.keys() & {"maturity", "symbol"} and (not stocks or len(stocks) < len(table.rows)):
            raise InputError(name, "has no maturity column")
        if multiplier and "multiplier" in table.headings:
            raise InputError("--multiplier", f"{name} has a column {table.headings['multiplier']!r}: give only one")
        self._cells = Cells(table, {*_PATHS, "multiplier"} - _WORDS.keys(), dialect)
        self._time_units = {
            column: units.time_unit_of(
                table, self._cells, table.places(column), table.headings[column], time_unit, warn_up_to=math.inf
            )
            for column in ("maturity", "exercise_start")
            if column in table.headings
        }
        self._list_unit = time_unit or "years"
        warn_of_symbols(table, has_multiplier=bool(multiplier) or "multiplier" in table.headings)
        if priced := [row.number for row in stocks if "strike" in row.cells]:
            table.say(
                f"stock is priced at the spot, so {table.headings['strike']!r} is not used in {rows_text(priced)}."
            )

    def name_of(self, index: int) -> str | int:
        cells = self.table.rows[index].cells
        return cells.get("id") or cells.get("symbol", index)

    def trade(self, index: int, market: Json | None, today: str | None = None) -> Json:
        """A row as a trade of /v1/batch. Its market columns change the book's `market`."""
        row = self.table.rows[index]
        self.table.require(row, ())
        stock = _is_stock(row)
        self._check_instrument(row, stock)
        trade: Json = {"id": self.name_of(index), "quantity": self._quantity(row, stock)}
        if stock:
            trade["stock"] = True
        else:
            trade["option"] = {}
        for column in _MARKET_PATHS if stock else _STEPS:
            if column in row.cells:
                *parents, leaf = _STEPS[column]
                node = trade
                for parent in parents:
                    node = node.setdefault(parent, {})
                node[leaf] = self._value(row, column)
        if not stock:
            trade["option"] = with_terms_of_symbol(self.table, row, trade["option"])
            self._check_maturity(row, trade["option"].get("maturity"), today)
        if "market" in trade:
            trade["market"] = changed_market(market or {}, trade["market"])
        return trade

    def doubts(self, index: int) -> list[str]:
        """The warnings about how a row was read."""
        return [doubt.message for doubt in self.table.doubts if self.table.rows[index].number in doubt.rows]

    def locate(self, index: int, problem: Json) -> str:
        """A trade's error from the service, with the row and column that it stems from."""
        row, columns = self.table.rows[index], {path: column for column, path in _PATHS.items()}
        errors = problem.get("errors") or [{"field": "", "message": problem["detail"]}]
        located = []
        for error in errors:
            column = columns.get(error["field"].partition("[")[0])
            message = error["message"] if column or not error["field"] else f"{error['field']}: {error['message']}"
            located.append(str(self.table.error(row, column, message)))
        return " ".join(located)

    def _check_maturity(self, row: Row, maturity: float | str | None, today: str | None) -> None:
        column = "maturity" if "maturity" in row.cells else "symbol"
        if isinstance(maturity, str) and isinstance(today, str) and maturity < today:
            raise self.table.error(row, column, f"expired on {maturity}, before the valuation date, {today}")
        if isinstance(maturity, float) and maturity > LONGEST and self._time_units["maturity"] == "years":
            message = f"got {row.cells['maturity']!r}, but it must be at most {LONGEST:g} years"
            raise self.table.error(row, "maturity", f"{message}. If the column counts days, give --time-unit days.")

    def _check_instrument(self, row: Row, stock: bool) -> None:
        if "instrument" in row.cells:
            self._cells.word(row, "instrument", INSTRUMENTS)
        if stock and (terms := _option_terms(row)):
            raise self.table.error(row, terms[0], f"got {row.cells[terms[0]]!r}, but the row is stock: leave it empty")

    def _quantity(self, row: Row, stock: bool) -> float:
        """Signed units of the underlying or the option: contracts × multiplier, negative if sold."""
        needed = {"quantity": "the number of units", "side": "buy or sell"}
        if not stock:
            needed["multiplier"] = "the units in one contract"
        for column, content in needed.items():
            if column in self.table.headings and column not in row.cells:
                raise self.table.error(row, column, f"is empty: give {content}")
        quantity = self._cells.number(row, "quantity") if "quantity" in row.cells else 1.0
        if "side" in row.cells:
            sign = self._cells.word(row, "side", SIDES)
            if quantity < 0 < sign:
                message = f"got {row.cells['quantity']!r}, but the side is {row.cells['side']!r}: make them agree"
                raise self.table.error(row, "quantity", message)
            quantity = sign * abs(quantity)
        if "multiplier" not in row.cells:
            return quantity if stock else quantity * self._multiplier
        if (multiplier := self._cells.number(row, "multiplier")) <= 0:
            raise self.table.error(row, "multiplier", f"got {row.cells['multiplier']!r}, but it must be above 0")
        return quantity * multiplier

    def _value(self, row: Row, column: str) -> Any:
        if column in _WORDS:
            return self._cells.word(row, column, _WORDS[column])
        if column in self._time_units:
            return self._cells.time(row, column, self._time_units[column])
        if column == "monitoring" and as_word(row.cells[column]) == "daily":
            return "daily"
        if column in ("exercise_times", "monitoring"):
            return self._cells.times(row, column, self._list_unit)
        return self._cells.number(row, column, percent=column in ("dividend_yield", "rate"))


def changed_market(market: Json, changes: Json) -> Json:
    """A yield takes the place of the market's forwards. A spot carries them along, or the yield would undo its move."""
    changed = market | changes
    if forwards := market.get("forwards"):
        if "dividend_yield" in changes:
            del changed["forwards"]
        elif SMALLEST_AMOUNT <= changes.get("spot", 0) <= LARGEST_AMOUNT:  # any other is refused under its own name
            ratio = changes["spot"] / market["spot"]
            changed["forwards"] = forwards | {"prices": [price * ratio for price in forwards["prices"]]}
    return changed


def _is_stock(row: Row) -> bool:
    kinds = {INSTRUMENTS.get(as_word(row.cells.get(column, ""))) for column in ("instrument", "type")}
    return "stock" in kinds or ("equity" in kinds and not _option_terms(row))


def _option_terms(row: Row) -> list[str]:
    """The columns in which a row has something that only an option can. Books put a stock's cost under the strike."""
    spelt = ["symbol"] if symbols.terms_of(row.cells.get("symbol", "")) else []
    return spelt + [
        column
        for column in _OPTION_PATHS
        if column != "strike" and as_word(row.cells.get(column, "0")) not in {*_BLANK_FOR_STOCK, *INSTRUMENTS}
    ]
