"""Which workers are counted, on a clock that the tests move; and how a book's slices are dealt."""

import threading
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from hhw.errors import DeadlineError
from hhw.pricing import book
from hhw.solver.control import Control
from service import cluster_roster, jobs
from service.books import Book
from service.dealing import Dealer
from service.pool.calls import Call
from service.pool.pool import in_background
from service.pool.threads import Threads
from service.settings import Settings
from tests.models import request


@pytest.fixture
def watched(monkeypatch):
    """A roster with one ready worker, and a function that lets time pass."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(cluster_roster, "time", clock)
    roster = cluster_roster.Roster(stuck_seconds=65)

    def wait(seconds, *, beating):
        clock.now += seconds
        if beating:
            roster.update({"one": {"nthreads": 1, "status": "running", "last_seen": 1e9 + clock.now}}, 0.5)

    wait(0, beating=True)
    roster.workers["one"].not_ready = None
    return roster, roster.workers["one"], wait


@pytest.mark.parametrize(
    ("silence", "patience", "trouble"),
    [(0.9, 0.1, None), (1.1, 0.1, "silent"), (1.9, 2, None), (2.1, 2, "silent"), (2.9, 99, None), (3.1, 99, "silent")],
)
def test_a_book_in_a_hurry_gives_up_sooner_on_a_silent_worker(watched, silence, patience, trouble):
    roster, worker, wait = watched
    wait(silence, beating=False)
    assert roster.trouble(worker, patience) == trouble


def test_a_worker_that_returns_nothing_is_not_counted_until_it_does(watched):
    roster, worker, wait = watched
    wait(100, beating=True)
    worker.take_slice()
    wait(60, beating=True)
    assert (roster.usable(), worker.needs_probe) == ([worker], False)
    worker.slices -= 1  # taken back at its book's deadline
    wait(6, beating=True)
    assert (roster.describe(), worker.needs_probe) == ("no Dask worker can take work: 1 stuck", True)
    worker.note_answer()
    assert (roster.usable(), worker.needs_probe) == ([worker], False)


def test_a_book_ends_at_its_deadline_while_another_holds_every_thread():
    trades = [{"option": {"type": "put", "strike": 100, "maturity": years}} for years in (1, 2, 3)]
    late = Book({"market": {"spot": 100}, "model": request()["model"], "trades": trades}, 3)
    settings, released = Settings(threads=1), threading.Event()
    with in_background(Threads(settings, warm_up=False)) as pool:
        other_book = Future()
        pool.send(Call("slice", lambda *_: released.wait(20), Control(), other_book.set_result))
        dealer = Dealer(pool, None, settings, Control().within(0.1), [])
        slices = book.slices(late.first_window.good, late.numerics, 1)
        priced = [pair for pairs in dealer.deal(slices) for pair in pairs]
        assert not other_book.done()
        released.set()
    assert sorted((index, type(result)) for index, result in priced) == [(n, DeadlineError) for n in range(3)]


def test_a_slice_that_is_run_again_gives_each_trade_once():
    class Repeating:
        def send(self, call):
            call.on_part(call.job(settings.control(), call.on_part).priced)
            call.end(call.job(settings.control(), call.on_part))

    trades = [{"option": {"type": "put", "strike": strike, "maturity": 1}} for strike in (90, 100)]
    some, settings = Book({"market": {"spot": 100}, "model": request()["model"], "trades": trades}, 2), Settings()
    dealer = Dealer(Repeating(), None, settings, Control(), [])
    dealt = dealer.deal(book.slices(some.first_window.good, some.numerics, 4))
    assert [index for priced in dealt for index, _ in priced] == [0, 1]


def bundles_of(count, threads, seconds_a_slice):
    """The slices of each call, in the order in which they were sent."""
    sent = []

    def send(call):
        sent.append(call.job.args[0])
        call.end(jobs.Report([], seconds_a_slice))

    slices = [[SimpleNamespace(positions=[[n]])] for n in range(count)]
    list(Dealer(SimpleNamespace(send=send), None, Settings(threads=threads), Control(), []).deal(slices))
    assert [one for bundle in sent for one in bundle] == slices
    return sent


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
@pytest.mark.parametrize("count", [1, 7, 50, 333])
def test_workers_finish_within_a_slice_of_one_another(count, threads):
    loads = [0] * threads
    for bundle in bundles_of(count, threads, 1e-3):
        loads[loads.index(min(loads))] += len(bundle)
    assert max(loads) - min(loads) <= 1


def test_only_quick_slices_share_a_call():
    assert len(bundles_of(50, 2, 1e-3)) <= 50 / 3
    assert len(bundles_of(50, 2, 1.0)) == 50


def test_a_finished_trade_is_told_while_the_rest_of_its_slice_runs(monkeypatch):
    monkeypatch.setattr(jobs, "_TELLING_SECONDS", -1)
    put = {"type": "put", "strike": 100, "maturity": 1}
    trades = [{"stock": True}, {"option": put}]
    some, told = Book({"market": {"spot": 100}, "model": request()["model"], "trades": trades}, 2), []
    slices = list(book.slices(some.first_window.good, some.numerics, 4))
    report = jobs.price_slices(slices, 600, Control(), told.extend)
    assert ([index for index, _ in told], [index for index, _ in report.priced]) == ([0], [1])
