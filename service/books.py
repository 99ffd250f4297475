"""Pricing a book: each trade is checked on its own, and slices of the rest are dealt to a pool or a cluster."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from pydantic_core import to_json as encode

import hhw
from hhw import _checks as check
from hhw.contracts.claim import Contract
from hhw.errors import HHWError, InputError, LimitError
from hhw.pricing import book
from hhw.risk.market_vega import QuoteResponse
from hhw.solver.control import Control
from hhw.solver.registry import FEW_SOLVES
from service import jobs, problems
from service.cluster import Cluster
from service.dealing import Chores, Dealer
from service.jobs import Priced, Way
from service.pool.calls import Call, Job
from service.pool.pool import Pool
from service.schemas import to_core
from service.schemas.books import BookHeader, Trade
from service.schemas.contracts import to_contract
from service.schemas.dates import Calendar
from service.schemas.fields import together
from service.schemas.market import to_market, to_model
from service.schemas.parsing import validate
from service.settings import Settings
from service.totals import Totals

_WINDOW = 10_000  # trades that are checked and grouped at a time, which bounds a book's working memory
_MOST_EUROPEANS = 500  # in one solve. Their answers take three times as long as it does, so workers should share them.
_OWN: dict[str, Callable[[Any, Calendar], Any]] = {"market": to_market, "model": to_model}
_CHECK_SECONDS = 0.05  # between looks at whether a book is still wanted


class Window(NamedTuple):
    good: list[tuple[int, hhw.Market, hhw.Model, Contract]]
    bad: Priced


class Lines(NamedTuple):
    """Trades that have finished."""

    texts: dict[int, bytes]  # the JSON of each, by its index
    ways: Counter[Way]


class _TradeReader:
    """Most trades' own markets and models repeat an earlier one's, and checking one takes longer than a price does."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._known: dict[tuple[str, str], Any] = {}  # by the field's name and its text

    def read(self, raw: Any) -> tuple[Trade, dict[str, Any]]:
        """The trade, checked; and whichever of a market and a model it has of its own, by name."""
        keys = [(name, repr(raw[name])) for name in _OWN if isinstance(raw, dict) and raw.get(name) is not None]
        if not keys:
            return validate(Trade, raw), {}
        trade = validate(Trade, raw | {name: None for name, text in keys if (name, text) in self._known})
        for name, text in keys:
            if (name, text) not in self._known:
                self._known[name, text] = _OWN[name](getattr(trade, name), self._calendar)
        return trade, {name: self._known[name, text] for name, text in keys}


def _finish(chores: Chores) -> None:
    for _ in chores:
        pass


class Book:
    """A request whose shared part has been checked."""

    def __init__(self, data: Any, most_trades: int) -> None:
        header = validate(BookHeader, data)
        if len(header.trades) > most_trades:
            raise LimitError(
                "trades", f"has {len(header.trades):,} trades, but the limit is {most_trades:,}: split the book"
            )
        self._calendar = calendar = Calendar(header.valuation_date)
        self._market, self._model, self.numerics, self.risk = together(
            lambda: header.market and to_market(header.market, calendar),
            lambda: header.model and to_model(header.model, calendar),
            lambda: to_core.numerics(header.numerics),
            lambda: to_core.book_risk(header),
        )
        if self.risk.scenarios is not None and self._model is not None:
            self.risk.scenarios.variances(self._model)  # a move that this model can't make is refused once
        self.fit_inputs = to_core.book_fit_inputs(header, self._market, self._model)
        self._raw, self.totals = header.trades, Totals(self.risk)
        self._labels: dict[int, tuple[str | int, float]] = {}

    def __len__(self) -> int:
        return len(self._raw)

    def take_response(self, response: QuoteResponse) -> None:
        """Of `fit_inputs`, before any trade is priced."""
        self.risk = replace(self.risk, response=response)
        self.totals = Totals(self.risk)

    @cached_property
    def first_window(self) -> Window:
        window = Window([], [])
        _finish(self._checks(0, window))
        return window

    def windows(self) -> Iterator[tuple[Window, Chores]]:
        """Each with the checks of the next, which may be done while it is priced. It can be done once."""
        window = self.first_window
        del self.first_window
        for start in range(0, len(self), _WINDOW):
            following = Window([], [])
            checks = self._checks(start + _WINDOW, following)
            yield window, checks
            _finish(checks)
            window = following

    def _checks(self, start: int, window: Window) -> Chores:
        """They fill the window."""
        good, bad = window
        reader = _TradeReader(self._calendar)
        for index in range(start, min(start + _WINDOW, len(self._raw))):
            raw, self._raw[index] = self._raw[index], None
            try:
                trade, own = reader.read(raw)
                self._labels[index] = (
                    index if trade.id is None else trade.id,
                    check.number("quantity", trade.quantity, -1e15, 1e15),
                )
                market, model = own.get("market", self._market), own.get("model", self._model)
                if market is None or model is None:
                    raise InputError(
                        "market" if market is None else "model", "is missing: give it for the book or the trade"
                    )
                good.append((index, market, model, to_contract(trade, self._calendar)))
            except HHWError as error:
                name = raw.get("id") if isinstance(raw, dict) else None
                name = name.encode(errors="replace").decode() if isinstance(name, str) else name
                self._labels[index] = name if type(name) in (str, int) else index, 0.0  # type: ignore[assignment]
                bad.append((index, error))
            yield

    def lines(self, priced: Priced) -> Lines:
        """They are added to the totals."""
        texts, ways = {}, []
        for index, answer in priced:
            name, quantity = self._labels.pop(index)
            if isinstance(answer, HHWError):
                texts[index] = encode({"id": name, "index": index, "error": problems.document(answer)})
                self.totals.leave_out(index, name)
            else:
                label = encode({"id": name, "index": index, "quantity": quantity})
                texts[index] = b"%b,%b" % (label[:-1], answer.text[1:])  # one object, with the members of both
                self.totals.add(quantity, answer.figures, answer.way.converged, answer.risk)
                ways.append(answer.way)
        return Lines(texts, Counter(ways))


class BookPricer:
    """Slices of all books wait in one queue, so books take turns, and never take the threads for quotes."""

    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._settings, self._pool = settings, pool
        self.cluster = Cluster(settings) if settings.dask_scheduler else None

    def close(self) -> None:
        if self.cluster is not None:
            self.cluster.close()

    def slice_size(self, some: Book, control: Control) -> int:
        """It waits for a worker to have started, and refuses a book that names an absent back end."""
        if self.cluster is not None and self._settings.slice_size:
            return self._settings.slice_size
        size: int = self._in_a_worker(partial(jobs.slice_size, some.numerics, self.cluster is None), control)
        if self.cluster is None:  # the workers share the GPUs, and so what these add to a slice
            size = FEW_SOLVES + (size - FEW_SOLVES) // max(len(self._pool.crew.workers), 1)
        return self._settings.slice_size or size

    def find_response(self, some: Book, control: Control) -> None:
        """For market vega, once for the whole book. It refuses a calibration that isn't the book's."""
        if some.fit_inputs is not None:
            some.take_response(self._in_a_worker(partial(jobs.response, some.fit_inputs), control))

    def _in_a_worker(self, job: Job, control: Control) -> Any:
        ended: Future[Any] = Future()
        self._pool.send(Call("bulk", job, control, ended.set_result))
        while not wait([ended], _CHECK_SECONDS).done:
            if control.cancelled.is_set():  # the pool may have stopped
                control.check()
        if isinstance(outcome := ended.result(), Exception):
            raise outcome
        return outcome

    def price(self, some: Book, size: int, control: Control) -> Iterator[Lines]:
        """Trades' lines as they finish. No new work starts while the reader is behind."""
        dealer = Dealer(self._pool, self.cluster, self._settings, control, some.totals.warnings)
        for (good, bad), next_checks in some.windows():
            if bad:
                yield some.lines(bad)
            slices = list(book.slices(good, some.numerics, size, some.risk, most_europeans=_MOST_EUROPEANS))
            for priced in dealer.deal(self._for_every_worker(slices), next_checks):
                yield some.lines(priced)

    def _for_every_worker(self, slices: list[book.Slice]) -> list[book.Slice]:
        """Smaller slices, where there are too few to go round."""
        parts = math.ceil(len(self._pool.crew.workers) / max(len(slices), 1))
        if parts <= 1 or self._settings.slice_size:
            return slices
        return [groups[n::parts] for groups in slices for n in range(min(parts, len(groups)))]
