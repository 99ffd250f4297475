"""Bad input gets a problem document that names the field."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.server import serving
from service.schemas import responses
from tests.models import request

CURVED = {"model__hull_white": {"a": 0.1, "sigma": 0.01}}
GRID = {"spot": 20, "variance": 10, "rate": 10, "time": 10}
AMERICAN = {"option__exercise": {"style": "american"}}


def refusal(response, status=422):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    return responses.ProblemDocument.model_validate(response.json())


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"market__spot": math.nan}, "market.spot", "got NaN, but it must be a finite number"),
        ({"market__spot": math.inf}, "market.spot", "finite"),
        ({"market__spot": 10**400}, "market.spot", "number"),
        ({"market__spot": "100"}, "market.spot", "number"),
        ({"market__spot": True}, "market.spot", "number"),
        ({"market__spot": 0}, "market.spot", "got 0"),
        ({"market__dividend_yeild": 0.02}, "market.dividend_yeild", "Did you mean 'dividend_yield'?"),
        ({"market__dividends": [{"time": 1, "amout": 2}]}, "market.dividends[0].amout", "Did you mean 'amount'?"),
        ({"market__dividends": [{"time": 1, "amount": -2}]}, "market.dividends[0].amount", "-2"),
        ({"market__dividends": [{"time": 0.5, "amount": 0}] * 4001}, "market.dividends", "limit is 4,000"),
        ({"market__curve": 0.03}, "market.curve", "both"),
        (CURVED, "market.curve", "neither"),
        (CURVED | {"market__curve": "flat"}, "market.curve", "flat zero rate"),
        (CURVED | {"market__curve": {"times": [1, 1], "zero_rates": [0, 0]}}, "market.curve.times", "twice"),
        (CURVED | {"market__curve": {"times": [1, 2], "zero_rates": [0]}}, "market.curve.zero_rates", "one for each"),
        (
            CURVED | {"market__curve": {"times": [1], "discount_factors": [-1]}},
            "market.curve.discount_factors[0]",
            "-1",
        ),
        (CURVED | {"market__curve": {"times": [1]}}, "market.curve", "zero_rates or discount_factors"),
        (CURVED | {"market__curve": {"times": [1], "zero_rate": [0]}}, "market.curve.zero_rate", "'zero_rates'"),
        ({"model__heston__v0": -0.04}, "model.heston.v0", "-0.04"),
        ({"model__heston__kappa": ...}, "model.heston.kappa", "missing"),
        ({"model__hull_white__r0": ...}, "model.hull_white.r0", "together"),
        ({"model__correlation__spot_rate": -0.9}, "model.correlation", "variance_rate must be from"),
        ({"option__maturity": -1}, "option.maturity", "-1"),
        ({"option__maturity": "2027-01-01"}, "option.maturity", "valuation_date"),
        ({"option__maturity": "2027-02-30", "valuation_date": "2026-01-01"}, "option.maturity", "YYYY-MM-DD"),
        ({"option__type": "Call"}, "option.type", "Did you mean 'call'?"),
        ({"option__strike": ...}, "option.strike", "missing"),
        ({"option__payoff": {"kind": "cash"}}, "option.type", "leave it out"),
        ({"option__payoff": {"cash": 2}}, "option.payoff.cash", "leave it out"),
        ({"option__exercise": "American"}, "option.exercise", 'an object, such as {"style": "american"}'),
        ({"option__barrier": 120}, "option.barrier", "an object. Its fields are knock, lower, upper"),
        ({"market__dividends": [2.5]}, "market.dividends[0]", "an object. Its fields are time, amount, fraction"),
        ({"market__dividends": 2}, "market.dividends", "a list of objects. Their fields are time, amount"),
        ({"surface": {"spot": 100}}, "surface.spot", "a list, in [brackets]"),
        ({"strike": 100}, "strike", "belongs inside option or note"),
        ({"model__v0": 0.04}, "model.v0", "belongs inside heston"),
        ({"scenarios": {"spot": [0.1]}}, "scenarios", "/v1/batch"),
        (CURVED | {"market__curve": {"times": [1], "rates": [0]}}, "market.curve.rates", "'zero_rates' or 'par_rates'"),
        ({"option__maturity": "1Y"}, "option.maturity", "a number of years, without quotes"),
        ({"option__maturity": "6m"}, "option.maturity", "A tenor serves only in a schedule"),
        ({"valuation_date": 20260105}, "valuation_date", "in quotes, written as YYYY-MM-DD"),
        ({"valuation_date": "5 Jan 2026"}, "valuation_date", "must be a real date"),
        ({"option__exercise": {"style": "bermudan", "times": {"every": 1}}}, "option.exercise.times.every", "`3M`"),
        ({"sensitivities": "vega"}, "sensitivities", '"all" or a list of paths'),
        ({"option__exercise": {"style": "american", "times": [1]}}, "option.exercise.times", "Bermudan"),
        ({"option__exercise": {"style": "bermudan", "times": [2]}}, "option.exercise.times", "after the maturity"),
        ({"option__barrier": {"knock": "out", "lower": 120, "upper": 80}}, "option.barrier", "below upper"),
        ({"option__barrier": {"knock": "out", "lower": 80, "monitoring": []}}, "option.barrier.monitoring", "empty"),
        ({"numerics__grid": dict.fromkeys(GRID, 10_000)}, "numerics.grid", "limit"),
        ({"numerics__grid": GRID, "numerics__tolerance": 0.1}, "numerics.tolerance", "only one"),
        ({"numerics__grid": GRID, "numerics__method": "adi_forward"}, "numerics.grid.rate", "no rate axis"),
        (AMERICAN | {"numerics__grid": GRID | {"rate": 0}}, "numerics.grid.rate", "three dimensions"),
        ({"numerics__method": "closed_form"}, "numerics.method", "closed_form is not exact"),
        (AMERICAN | {"numerics__method": "adi_forward"}, "numerics.method", "early exercise"),
        (AMERICAN | {"numerics__mesh": "reference"}, "numerics.mesh", "early exercise"),
        ({"market__spot": 2000, "numerics__mesh": "reference"}, "numerics.mesh", "outside the paper's domain"),
        ({"sensitivities": ["model.heston.kapa"]}, "sensitivities[0]", "'model.heston.kappa'?"),
        ({"sensitivities": ["market.curve"]}, "sensitivities[0]", "one of"),
        ({"sensitivities": ["kappa"]}, "sensitivities[0]", "Did you mean 'model.heston.kappa'?"),
        ({"sensitivities": ["market.spot", "all"]}, "sensitivities[1]", "must stand alone"),
        ({"sensitivities": ["market.forwards"]}, "sensitivities[0]", "Ask for market.dividend_yield"),
        ({"surface": {"variance": [-1]}}, "surface.variance[0]", "-1"),
        ({"surface": dict.fromkeys(["spot", "variance", "rate"], [1] * 100)}, "surface", "limit is 250,000"),
        ({"exercise_boundary": True}, "exercise_boundary", "American or Bermudan"),
    ],
)
def test_the_field_is_named(server, changes, field, words):
    problem = refusal(server.client.post("/v1/price", content=json.dumps(request(**changes))))
    assert problem.errors[0].field == field
    assert words in problem.errors[0].message


def test_faults_in_several_parts_are_all_named(server):
    body = request(market__spot=-1, model__heston__v0=-1, model__correlation__spot_rate=2, option__strike=-1)
    fields = [error.field for error in refusal(server.client.post("/v1/price", json=body)).errors]
    assert fields == ["market.spot", "model.heston.v0", "model.correlation.spot_rate", "option.strike"]


@pytest.mark.parametrize(
    ("body", "status", "code", "words"),
    [
        (b"", 400, "invalid_json", "not valid JSON"),
        (b'{"market": \xff}', 400, "invalid_json", "not valid JSON"),
        (b"[1]", 422, "invalid_input", "must be an object"),
        (b"[" * 100_000, 422, "limit_exceeded", "nested 100000 deep"),
        (b'{"\\"[[[[[[[[[[[[[[[[[[[[\\\\": 1}', 422, "invalid_input", "not a known field"),
        (
            json.dumps(request()).replace('"spot": 100.0', '"spot": 1, "spot": 2').encode(),
            422,
            "invalid_input",
            "market.spot: is given twice",
        ),
        (b'{"\\ud800": 1}', 422, "invalid_input", ""),
        (b" " * 2**22, 413, "body_too_large", "limit"),
        (iter([b" " * 2**20] * 3), 413, "body_too_large", "limit"),
    ],
    ids=range(9),
)
def test_bodies_that_are_not_requests(server, body, status, code, words):
    problem = refusal(server.client.post("/v1/price", content=body), status)
    assert problem.code == code
    assert words in problem.detail


def test_inputs_that_overflow_are_an_error_and_no_answer(server):
    body = request(option__maturity=100, model__hull_white={"a": 0, "sigma": 50, "r0": 0, "mean_level": 0})
    assert refusal(server.client.post("/v1/price", json=body)).code == "numerical_failure"


def test_wrong_routes_and_a_passed_deadline(server):
    assert refusal(server.client.get("/v1/prices"), 404).code == "not_found"
    assert refusal(server.client.get("/v1/price"), 405).code == "method_not_allowed"
    assert (
        refusal(server.client.post("/v1/price", json=request(numerics__deadline=1e-9)), 504).code == "deadline_exceeded"
    )


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # 503 and 504 are documented answers: for a back end that is absent, and for a deadline that has passed.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "4xx", 503, 504]\n'
    )
    with serving(deadline=0.5) as running:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{running.url}/openapi.json",
            "--checks",
            checks,
        ]
        options = [
            "--seed",
            "1",
            "--max-examples",
            "25",
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]
        finished = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True, check=False)
        assert finished.returncode == 0, finished.stdout[-4000:]
        assert '"status": 200' in running.log.read_text()
        assert '"status": 500' not in running.log.read_text()
