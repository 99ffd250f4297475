"""Sensitivities, market vega and scenarios of books, over HTTP and in `hhw batch`."""

import csv
import json

import numpy as np
import pytest

from hhw.errors import DeadlineError
from hhw.risk import sensitivities
from service.cli import main
from service.schemas.books import BatchAnswer
from tests.risk.test_market_vega import quotes

MARKET = {"spot": 100, "curve": {"times": [1, 3], "zero_rates": [0.03, 0.03]}}
CALL, PUT = ({"option": {"type": kind, "strike": 100, "maturity": 1.5}} for kind in ("call", "put"))


@pytest.fixture(scope="module")
def fit(server):
    body = {"market": MARKET, "quotes": [vars(quote) for quote in quotes(hump=0)]}
    return server.client.post("/v1/calibrate", json=body).raise_for_status().json()


@pytest.fixture
def shared(fit):
    return {name: fit[name] for name in ("market", "model", "calibration")}


def post(server, route, body):
    return server.client.post(route, json=body).raise_for_status().json()


def test_totals_are_sums_of_single_requests(server, shared):
    base = shared | {"sensitivities": ["market_vega", "market.curve"]}
    trades = [CALL | {"quantity": 3}, PUT | {"quantity": -2}, {"option": {"type": "call"}}]
    body = base | {"trades": trades, "scenarios": {"spot": [-0.1, 0]}}
    totals = (answer := post(server, "/v1/batch", body))["totals"]
    BatchAnswer.model_validate(answer)

    def total(read, **changes):
        call, put = (np.array(read(post(server, "/v1/price", base | trade | changes))) for trade in (CALL, PUT))
        return pytest.approx(3 * call - 2 * put, abs=1e-5)

    assert totals["market_vega"]["vega"] == total(lambda one: one["market_vega"]["vega"])
    assert totals["sensitivities"]["market.curve"] == total(lambda one: one["sensitivities"]["market.curve"])
    fallen = {"market": MARKET | {"spot": 90}, "sensitivities": None}
    assert totals["scenarios"]["value"][0][0][0] == total(lambda one: one["price"], **fallen)
    assert (totals["pillars"], totals["failed"]) == ({"market.curve": [1, 3]}, 1)
    stream = server.client.post("/v1/batch", json=body, headers={"Accept": "application/x-ndjson"})
    assert json.loads(stream.text.splitlines()[-1])["totals"] == totals


def test_trades_with_their_own_market_or_model_are_told_of(server, shared):
    other_model = shared["model"] | {"correlation": {"spot_variance": 0}}
    trades = [CALL, CALL | {"market": {"spot": 100, "curve": 0.03}}, CALL | {"model": other_model}]
    answer = post(server, "/v1/batch", shared | {"sensitivities": ["market_vega", "market.curve"], "trades": trades})
    results, totals = answer["results"], answer["totals"]
    assert "market_vega" not in results[2] and "no market_vega" in results[2]["warnings"][0]
    assert totals["market_vega"]["total"] == pytest.approx(2 * results[0]["market_vega"]["total"], rel=1e-4)
    parallel = sum(sum(result["sensitivities"]["market.curve"]) for result in results)
    assert totals["sensitivities"] == {"market.curve": pytest.approx(parallel)}
    assert "1 trade(s) were priced without market_vega" in totals["warnings"][0]
    assert "pillars of market.curve differ" in totals["warnings"][1]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"calibration": None}, "calibration"),
        ({"calibration": {}}, "calibration.quotes"),
        ({"calibration": {"quotes": [{"strike": 100, "maturity": 1}]}}, "calibration.quotes[0]"),
        ({"market": MARKET | {"spot": 120}}, "calibration"),
        ({"sensitivities": ["market_vegas"]}, "sensitivities[0]"),
    ],
)
def test_refusals_name_their_field(server, shared, changes, field):
    base = shared | {"sensitivities": ["market_vega"]} | changes
    for route, body in (("/v1/price", base | CALL), ("/v1/batch", base | {"trades": [CALL]})):
        assert server.client.post(route, json=body).json()["errors"][0]["field"] == field


@pytest.mark.parametrize("remote", [False, True])
def test_batch_writes_tables(server, fit, shared, tmp_path, remote):
    (tmp_path / "fit.json").write_text(json.dumps(fit))
    (tmp_path / "book.csv").write_text("type,strike,maturity,quantity\ncall,100,1.5,3\nstock,,,-2\n")
    files = [tmp_path / "book.csv", "--request", tmp_path / "fit.json", "-o", tmp_path / "out.csv"]
    flags = ["--sensitivities", "all", "--spot-moves", "-0.1", "0", "--totals-output", tmp_path / "totals.csv"]
    assert main(["batch", *map(str, files + flags), *(["--url", server.url] if remote else [])]) == 0
    rows, totals, ladder = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("out.csv", "totals.csv", "out.scenarios.csv")
    )
    vega = post(server, "/v1/price", shared | CALL | {"sensitivities": ["market_vega"]})["market_vega"]["total"]
    assert [float(row["market_vega"]) for row in rows] == pytest.approx([vega, 0])
    assert {row["figure"]: float(row["total"]) for row in totals}["market_vega"] == pytest.approx(3 * vega)
    fallen = post(server, "/v1/price", {"market": MARKET | {"spot": 90}, "model": fit["model"]} | CALL)["price"]
    assert float(ladder[0]["value"]) == pytest.approx(3 * fallen - 2 * 90)
    assert float(ladder[1]["change"]) == pytest.approx(0, abs=1e-6)
    assert not any(row["warnings"] for row in totals + ladder)


@pytest.mark.parametrize("table", ["totals", "scenarios"])
def test_every_row_of_an_incomplete_books_tables_says_so(server, shared, table):
    book = {"name": "book.csv", "text": "type,strike,maturity\ncall,100,1\nput,-90,1\n"}
    body = shared | {"book": book, "sensitivities": ["market_vega"], "scenarios": {"spot": [-0.1, 0]}}
    rows = csv.DictReader(post(server, "/v1/files/batch", body)["tables"][table].splitlines())
    assert {row["warnings"] for row in rows} == {"The totals leave out 1 trade(s) that failed."}


def test_batch_fails_if_the_deadline_leaves_a_trade_without_its_sensitivities(shared, tmp_path, monkeypatch, capsys):
    def too_late(*_):
        raise DeadlineError("the deadline passed")

    monkeypatch.setattr(sensitivities, "of_europeans", too_late)
    (tmp_path / "fit.json").write_text(json.dumps(shared))
    (tmp_path / "book.csv").write_text("type,strike,maturity\ncall,100,1\nput,90,1\nput,90,2\n")
    files = [tmp_path / "book.csv", "--request", tmp_path / "fit.json", "-o", tmp_path / "out.csv"]
    assert main(["batch", *map(str, files), "--sensitivities", "market_vega"]) == 1
    assert "the deadline passed before the sensitivities of 2 trade(s)" in capsys.readouterr().err
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(bool(row["price"]), bool(row["market_vega"])) for row in rows] == [(True, False)] * 2 + [(True, True)]


def test_the_totals_count_the_trades_that_miss_the_tolerance(server, shared):
    body = shared | {"calibration": None, "numerics": {"tolerance": 1e-16}, "trades": [CALL, PUT]}
    totals = post(server, "/v1/batch", body)["totals"]
    assert totals["converged"] is False
    assert totals["warnings"][0].startswith("2 trade(s) stopped short of the tolerance")


@pytest.mark.parametrize("spot", ["0", "-3", "1e30"])
def test_a_rows_bad_spot_is_not_blamed_on_the_forwards_that_follow_it(server, shared, spot):
    market = MARKET | {"forwards": {"times": [1], "prices": [102]}}
    book = {"name": "book.csv", "text": f"type,strike,maturity,spot\ncall,100,1,{spot}\n"}
    [line] = post(server, "/v1/files/batch", {"market": market, "model": shared["model"], "book": book})["results"]
    assert line["error"]["detail"].startswith("book.csv, row 2, column 'spot'")
