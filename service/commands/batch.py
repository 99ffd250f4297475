"""hhw batch"""

import copy
import io
import json
import math
import sys
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from http import HTTPStatus
from itertools import islice
from operator import itemgetter

import numpy as np
from pydantic_core import from_json
from tqdm import tqdm

from hhw.errors import InputError
from hhw.pricing.book import slices
from hhw.pricing.engine import PRICE_ALONE
from hhw.pricing.request import Request
from hhw.pricing.shortcut import Shortcut
from hhw.solver import registry
from hhw.solver.control import Control
from service import views
from service.books import Book, BookPricer, Lines
from service.commands.batch_risk import add_risk, write_risk_tables, writes_json
from service.commands.common import (
    check_writable,
    notify,
    read_bytes,
    read_object,
    wants_table,
    write_text,
)
from service.commands.remote_book import price_remotely
from service.files import book_columns
from service.files.book_rows import BookRows
from service.files.options import dialect, valuation_date
from service.files.results import write_results
from service.files.trades import TradeFile, changed_market
from service.pool import processes
from service.pool.calls import Crew
from service.pool.pool import in_background
from service.pool.threads import Threads
from service.schemas.books import BookHeader
from service.schemas.calibration import CalibrateAnswer
from service.schemas.fields import Json
from service.settings import Settings

_NOT_SHARED = ("option", "note", "solve_for_price", "trades", "surface", "exercise_boundary")
_SOLVES_FOR_PROCESSES = 32  # of a few milliseconds each, which repay the twentieth of a second that forking takes


def run(options: Namespace, settings: Settings) -> int:
    """Exits with 1 if any trade failed, or lacks its sensitivities. The others are written all the same."""
    tables = options.totals_output, options.scenarios_output
    check_writable(options.output, *tables, inputs=(options.trades, options.request))
    base, how = read_object(options.request, settings), dialect(options, book_columns.COLUMNS)
    warnings = _warnings_of_fit(options.request, base)
    base = _shared_part(base, options)
    data = read_bytes(options.trades)
    file = TradeFile(options.trades, data, how, time_unit=options.time_unit, multiplier=options.multiplier)
    notify(*file.table.notices)
    rows = BookRows(file, base)
    if options.dry_run:
        notify(*map(str, rows.unread.values()))
        trades = [trade for index, trade in enumerate(rows.trades) if index not in rows.unread]
        write_text(options.output, json.dumps(base | {"trades": trades}, indent=2) + "\n")
        return int(bool(rows.unread))
    results, totals = _price(base, rows, options.url, settings)
    totals["warnings"] += warnings
    _write(options, file, results, totals)
    untold = totals["warnings"][len(file.table.doubts) :]
    notify(*_failures(results), *untold)
    if cut_short := sum(PRICE_ALONE in line.get("warnings", ()) for line in results):
        notify(
            f"the deadline passed before the sensitivities of {cut_short} trade(s) were found: raise numerics.deadline."
        )
    notify(f"{totals['priced']} of {len(results)} trades priced, worth {totals['price']:.8g} in all.")
    return int(totals["failed"] > 0 or cut_short > 0)


def _failures(results: list[Json]) -> Iterator[str]:
    """A cause outside the rows, such as the deadline, is told once, lest it bury the rows that need mending."""
    by_code = defaultdict(list)
    for error in (line["error"] for line in results if "error" in line):
        if error["status"] < HTTPStatus.INTERNAL_SERVER_ERROR:
            yield error["detail"]
        else:
            by_code[error["code"]].append(error["detail"])
    for code, (first, *others) in by_code.items():
        yield first
        if others:
            yield f"{len(others)} more trade(s) failed with {code}: the results have the error of each."


def _price(base: Json, rows: BookRows, url: str | None, settings: Settings) -> tuple[list[Json], Json]:
    """Each row's result, and the totals."""
    request, count = base | {"trades": rows.trades}, len(rows.trades)
    with (  # the bar comes second: it starts a thread, and a process with threads can't fork
        nullcontext(price_remotely(request, url)) if url else _locally(request, settings) as priced,
        tqdm(priced, total=count + 1, desc="pricing", unit=" trades", leave=False, disable=None) as bar,
    ):
        *results, last = map(rows.placed, bar)
    return sorted(results, key=itemgetter("index")), last["totals"]


def _warnings_of_fit(name: str, base: Json) -> list[str]:
    """A book that is priced with a poor fit, or with a stand-in for one, must say so. Quotes left out are routine."""
    warnings = base.get("warnings") if "rmse_volatility" in base else None
    if not isinstance(warnings, list):
        return []
    return [f"{name}: {text}" for text in warnings if not str(text).startswith("Left out")]


def _shared_part(base: Json, options: Namespace) -> Json:
    of_the_fit = copy.deepcopy({name: base[name] for name in ("market", "valuation_date") if base.get(name)})
    is_fit = "rmse_volatility" in base
    if is_fit:  # a calibration's answer: what it says of the fit is no part of a request
        for name in CalibrateAnswer.model_fields.keys() - BookHeader.model_fields.keys():
            base.pop(name, None)
        if options.spot is None and isinstance(market := base.get("market"), dict) and "spot" not in market:
            raise InputError("--spot", f"is missing, and {options.request} has no spot: give it")
    for name in _NOT_SHARED:  # a file for `hhw price` serves
        if base.pop(name, None):
            notify(f"{options.request}: {name} is not used; the trades come from {options.trades}.")
    if today := valuation_date(options):
        if (stated := base.get("valuation_date")) and stated != today:
            notify(f"{options.request} is of {stated}; its market and model are used on {today}.")
        base["valuation_date"] = today
    if options.spot is not None and not 0 < options.spot < math.inf:
        raise InputError("--spot", f"got {options.spot:g}, but it must be a number above 0")
    if options.spot and isinstance(market := base.get("market") or {}, dict):
        base["market"] = {"spot": options.spot} | market  # a fit to swaptions alone has none
    add_risk(base, options, is_fit=is_fit)
    if (options.spot or today) and isinstance(base.get("calibration"), dict):  # its quotes stay those of their day
        base["calibration"] = of_the_fit | base["calibration"]
    Book(base | {"trades": []}, 0)  # fail now, and once, if the shared part is bad
    if options.spot:
        base["market"] = changed_market(base["market"], {"spot": options.spot})
    return base


@contextmanager
def _locally(request: Json, settings: Settings) -> Iterator[Iterator[Json]]:
    """The book's lines, as a server would stream them."""
    book, control = Book(request, sys.maxsize), settings.control()
    if processes.can_help(settings) and not settings.dask_scheduler and _has_many_solves(book, control):
        crew: Crew = processes.Processes(settings)
    else:
        crew = Threads(settings, warm_up=False)
        registry.started(control, book.numerics.deadline)
    with in_background(crew) as pool, closing(BookPricer(settings, pool)) as pricer:
        try:
            size = pricer.slice_size(book, control)  # the kernels are loaded by now, so the deadline can start
            timed = control.within(book.numerics.deadline)
            pricer.find_response(book, timed)
            yield _decoded(book, pricer.price(book, size, timed))
        finally:
            control.cancelled.set()


def _has_many_solves(book: Book, control: Control) -> bool:
    """The closed form doesn't count: it takes less time than reading a trade does."""

    def needs_a_solve(request: Request) -> bool:
        shortcut = Shortcut.open(request.market, request.model, book.numerics, control)
        return shortcut is None or bool(request.sensitivities) or not shortcut.takes(request.contracts[0])

    with np.errstate(all="ignore"):
        groups = slices(book.first_window.good, book.numerics, 1, book.risk)
        solves = filter(needs_a_solve, (group.request for [group] in groups))
        return len(list(islice(solves, _SOLVES_FOR_PROCESSES))) == _SOLVES_FOR_PROCESSES


def _decoded(book: Book, finished: Iterator[Lines]) -> Iterator[Json]:
    for lines in finished:
        yield from map(from_json, lines.texts.values())
    yield {"totals": book.totals.summary()}


def _write(options: Namespace, file: TradeFile, results: list[Json], totals: Json) -> None:
    text = io.StringIO()
    if wants_table(options):
        print(views.as_text(views.book({"results": results, "totals": totals})), file=text)
    elif writes_json(options):
        print(json.dumps({"results": results, "totals": totals}, indent=2), file=text)
    else:
        write_results(file.table, results, text)
    write_text(options.output, text.getvalue())
    write_risk_tables(options, totals)
