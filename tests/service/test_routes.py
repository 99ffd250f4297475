"""Each route, against a real server."""

import json
import re

import pytest

import hhw
from service.schemas import examples, responses
from service.schemas.books import BatchAnswer
from service.schemas.calibration import CalibrateAnswer
from service.schemas.uploads import BookFileAnswer, FitFilesAnswer
from tests.models import A, request

ANSWERS = {
    "/v1/price": responses.PriceAnswer,
    "/v1/chain": responses.ChainAnswer,
    "/v1/batch": BatchAnswer,
    "/v1/calibrate": CalibrateAnswer,
    "/v1/files/calibrate": FitFilesAnswer,
    "/v1/files/batch": BookFileAnswer,
}


@pytest.mark.parametrize(
    ("route", "name"), [(route, name) for route, named in examples.BY_ROUTE.items() for name in named]
)
def test_the_openapi_examples_run_as_they_stand(server, route, name):
    body = server.client.get("/openapi.json").json()["paths"][route]["post"]["requestBody"]
    response = server.client.post(route, json=body["content"]["application/json"]["examples"][name]["value"])
    assert response.status_code == 200, response.text
    ANSWERS[route].model_validate_json(response.content, strict=True)
    assert response.json().get("warnings", []) == []


def test_a_price_with_its_surface(server):
    answer = server.client.post(
        "/v1/price", json=request(surface={"spot": [90, 100], "rate": [0.04, 0.05, 0.06]})
    ).json()
    assert abs(answer["price"] - 15.6612694) <= answer["error_estimate"] <= 1e-3  # a Fourier-spectral solution
    assert answer["surface"]["variance"] == [0.12]
    assert [len(by_variance[0]) for by_variance in answer["surface"]["price"]] == [3, 3]
    assert answer["surface"]["price"][1][0][0] == pytest.approx(answer["price"])


def test_dates_are_actual_365_from_the_valuation_date(server):
    def priced(first, second, **extra):
        option = {"type": "put", "strike": 100, "maturity": second, "exercise": {"style": "bermudan", "times": [first]}}
        option["barrier"] = {"knock": "out", "upper": 130, "monitoring": [first]}
        market = {"spot": 100, "curve": {"times": [first, second], "zero_rates": [0.02, 0.03]}}
        market["dividends"] = [{"time": first, "amount": 1}]
        return server.client.post(
            "/v1/price", json=request(option=option, market=market, model__hull_white=..., **extra)
        ).json()["price"]

    assert priced("2028-03-01", "2029-01-01", valuation_date="2028-01-01") == priced(60 / 365, 366 / 365)


def test_a_calibrated_model_can_be_posted_unchanged(server):
    body = examples.BY_ROUTE["/v1/calibrate"]["Plain Heston"]
    fit, quote = server.client.post("/v1/calibrate", json=body).json(), body["quotes"][4]
    option = {"type": "call", "strike": quote["strike"], "maturity": quote["maturity"]}
    answer = server.client.post(
        "/v1/price", json={"market": body["market"], "model": fit["model"], "option": option}
    ).json()
    assert answer["implied_volatility"] - quote["implied_volatility"] == pytest.approx(fit["residuals"][4], abs=1e-8)


def test_info_health_and_metrics(server):
    info = responses.Info.model_validate(server.client.get("/v1/info").json())
    assert info.version == hhw.__version__
    assert [backend.name for backend in info.backends] == ["cuda", "numba", "numpy"]
    assert sum(backend.in_use for backend in info.backends) == 1
    assert all(backend.reason for backend in info.backends)
    assert info.limits["trades"] == 100_000
    assert server.client.get("/healthz").json() == {"status": "alive"}

    def count():
        found = re.search(
            r'hhw_requests_total{route="/v1/price",status="200"} (\S+)', server.client.get("/metrics").text
        )
        return float(found[1]) if found else 0

    before = count()
    server.client.post("/v1/price", json=request())
    server.client.get("/healthz")
    assert count() == before + 1


def test_a_named_back_end_that_is_absent_is_a_503(server):
    if server.client.get("/v1/info").json()["backends"][0]["available"]:
        pytest.skip("this machine has a GPU")
    book = {"market": {"spot": 100}, "model": request()["model"], "trades": [{"option": request()["option"]}]}
    for route, body in (("/v1/price", request()), ("/v1/batch", book)):
        response = server.client.post(route, json=body | {"numerics": {"backend": "cuda"}})
        assert (response.status_code, response.json()["code"], response.headers["Retry-After"]) == (
            503,
            "backend_unavailable",
            "1",
        )


BOOK = {"market": {"spot": 100}, "model": request()["model"]}
CALL = {"type": "call", "strike": 100, "maturity": 1}


def test_a_book_prices_its_good_trades_and_names_the_rest(server):
    trades = [
        {"id": "call", "quantity": 2, "option": CALL},
        {"id": "typo", "option": CALL | {"strke": 1}},
        {"id": 7, "quantity": -3, "option": CALL | {"type": "put", "exercise": {"style": "american"}}},
        "not a trade",
        {"id": "both", "option": CALL, "market": {"spot": 100, "curve": 0.03}},
        {"option": CALL, "market": {"spot": 110}},
        {"id": "call", "option": CALL},
    ]
    answer = server.client.post("/v1/batch", json=BOOK | {"trades": trades}).json()
    BatchAnswer.model_validate(answer)
    results, totals = answer["results"], answer["totals"]
    assert [result["id"] for result in results] == ["call", "typo", 7, 3, "both", 5, "call"]
    assert [results[n]["error"]["errors"][0]["field"] for n in (1, 3, 4)] == ["option.strke", "body", "market.curve"]
    assert results[5]["price"] == hhw.price(hhw.Market(spot=110), A.model, A.option).price
    good = [result for result in results if "error" not in result]
    assert totals["price"] == pytest.approx(sum(r["quantity"] * r["price"] for r in good))
    assert totals["greeks"]["vega"] == pytest.approx(sum(r["quantity"] * r["greeks"]["vega"] for r in good))
    assert totals["error_estimate"] == pytest.approx(sum(abs(r["quantity"]) * r["error_estimate"] for r in good))
    assert (totals["priced"], totals["left_out"], totals["converged"]) == (4, ["typo", 3, "both"], True)

    streamed = server.client.post(
        "/v1/batch", json=BOOK | {"trades": trades}, headers={"Accept": "application/x-ndjson"}
    )
    *lines, last = map(json.loads, streamed.text.splitlines())
    assert streamed.headers["content-type"] == "application/x-ndjson"
    assert last == {"totals": totals}
    assert {line["index"]: line.get("price") for line in lines} == {r["index"]: r.get("price") for r in results}


def test_trades_that_repeat_a_market_or_a_model_are_each_priced_or_refused(server):
    model = request()["model"]
    markets = [{"spot": 1}, {"spot": True}, {"spot": -1}, {"spot": 2}, model]  # in Python, True == 1
    trades = [{"stock": True, "model": model, "market": market} for market in 2 * markets]
    trades.append({"stock": True, "model": model, "market": markets[0], "quantity": "many"})
    results = server.client.post("/v1/batch", json={"trades": trades}).json()["results"]
    found = [one["error"]["errors"][0]["field"] if "error" in one else one["price"] for one in results]
    assert found == [*2 * [1, "market.spot", "market.spot", 2, "market.heston"], "quantity"]


def test_an_empty_book(server):
    answer = server.client.post("/v1/batch", json=BOOK | {"trades": []}).json()
    assert (answer["results"], answer["totals"]["price"]) == ([], 0)


def test_a_server_shares_out_many_europeans_and_still_prices_equal_ones_once(server):
    options = [{"type": "call", "strike": 100 + n / 15, "maturity": 1} for n in range(700)]
    trades = [{"option": option, "quantity": quantity} for quantity in (1, -1) for option in options]
    answer = server.client.post("/v1/batch", json=BOOK | {"trades": trades}).json()
    first = answer["results"][0]
    assert abs(first["price"] - 15.6612694) <= first["error_estimate"]
    assert len({result["diagnostics"]["seconds"] for result in answer["results"]}) == 2  # one for each solve
    assert (answer["totals"]["price"], answer["totals"]["priced"]) == (0, 1400)


def test_europeans_of_one_maturity_share_their_solves(solved):
    options = [hhw.Option(type=("call", "put")[n % 2], strike=70 + n / 15, maturity=1) for n in range(1000)]
    results = hhw.price_book(A.market, A.model, options)
    assert 3 <= len(solved) <= 5  # the levels of one refinement
    assert abs(results[450].price - 15.6612694) <= results[450].error_estimate
    assert all(result.converged for result in results)
