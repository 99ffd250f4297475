"""A book of several windows, which are made small here."""

import csv
import json
import threading
from types import SimpleNamespace

import pytest

from hhw.errors import DeadlineError, HHWError
from hhw.solver.control import Control
from service import books, dealing, jobs
from service.books import Book, BookPricer
from service.cli import main
from service.pool.pool import in_background
from service.pool.threads import Threads
from service.settings import Settings
from tests.models import request

WINDOW, SPOT, SETTINGS = 5, 80, Settings(threads=1)


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(books, "_WINDOW", WINDOW)


def book_of(trades):
    return Book({"market": {"spot": SPOT}, "model": request()["model"], "trades": trades}, len(trades))


def answers(pool, some, control):
    finished = BookPricer(SETTINGS, pool).price(some, 4, control)
    return [json.loads(text) for lines in finished for text in lines.texts.values()]


def held_pool(on_send):
    """Its calls end only when `on_send` sees to it."""
    return SimpleNamespace(send=on_send, crew=SimpleNamespace(workers=[]))


@pytest.mark.parametrize("count", [0, 1, WINDOW, WINDOW + 1, 2 * WINDOW, 4 * WINDOW - 1])
@pytest.mark.parametrize("bad", [range(0), range(0, 99, 3), range(WINDOW, 2 * WINDOW)], ids=["none", "some", "window"])
def test_every_trade_is_answered_once_and_counted(count, bad):
    some = book_of([{"id": f"T{n}", "quantity": n + 1, "stock": n not in bad} for n in range(count)])
    with in_background(Threads(SETTINGS, warm_up=False)) as pool:
        found = answers(pool, some, Control())
    seen = sorted((one["index"], one["id"], "error" in one) for one in found)
    assert seen == [(n, f"T{n}", n in bad) for n in range(count)]
    totals = some.totals.summary()
    assert totals["price"] == pytest.approx(SPOT * sum(n + 1 for n in range(count) if n not in bad))
    assert totals["left_out"] == [f"T{n}" for n in range(count) if n in bad]


def test_the_next_window_and_no_more_is_checked_while_one_is_priced(monkeypatch):
    checked, checked_by_each_end, to_contract = [], [], books.to_contract
    progress = threading.Condition()

    def noting(trade, calendar):
        with progress:
            checked.append(trade.id)
            progress.notify_all()
        return to_contract(trade, calendar)

    def end_after_the_next_window(call):
        wanted = min(len(checked_by_each_end) + 2, 3) * WINDOW
        with progress:
            progress.wait_for(lambda: len(checked) >= wanted, 10)
        outcome = call.job(SETTINGS.control(), call.on_part)
        checked_by_each_end.append(len(checked))
        call.end(outcome)

    monkeypatch.setattr(books, "to_contract", noting)
    pool = held_pool(lambda call: threading.Thread(target=end_after_the_next_window, args=[call]).start())
    found = answers(pool, book_of([{"id": n, "stock": True} for n in range(3 * WINDOW)]), Control())
    assert checked_by_each_end == [2 * WINDOW, 3 * WINDOW, 3 * WINDOW]
    assert checked == [one["id"] for one in found] == list(range(3 * WINDOW))


def test_a_cancelled_book_leaves_the_next_window_unchecked(monkeypatch):
    control, checked, to_contract = Control(), [], books.to_contract
    monkeypatch.setattr(books, "to_contract", lambda *given: checked.append(given) or to_contract(*given))
    monkeypatch.setattr(dealing, "_CHECK_SECONDS", -1)
    with pytest.raises(HHWError, match="cancelled"):
        answers(held_pool(lambda _: control.cancelled.set()), book_of([{"stock": True}] * 3 * WINDOW), control)
    assert len(checked) == WINDOW + 1


def test_batch_tells_each_bad_row_but_a_deadline_once(tmp_path, monkeypatch, capsys):
    def too_late(*_):
        raise DeadlineError("the deadline passed")

    monkeypatch.setattr(jobs, "answers", too_late)
    strikes = [90, -1, *range(100, 110), -2]
    (tmp_path / "base.json").write_text(json.dumps({"market": {"spot": SPOT}, "model": request()["model"]}))
    (tmp_path / "book.csv").write_text("type,strike,maturity\n" + "".join(f"put,{strike},1\n" for strike in strikes))
    files = [tmp_path / "book.csv", "--request", tmp_path / "base.json", "-o", tmp_path / "out.csv"]
    assert main(["batch", *map(str, files)]) == 1
    told = capsys.readouterr().err
    assert (told.count("column 'strike'"), told.count("the deadline passed")) == (2, 1)
    assert "10 more trade(s) failed with deadline_exceeded" in told
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert ["the deadline passed" in row["error"] for row in rows] == [strike > 0 for strike in strikes]
