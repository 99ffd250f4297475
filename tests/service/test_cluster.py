"""A real Dask scheduler and real worker processes, on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.server import free_port, serving
from tests.models import request
from tests.service.test_operation import wait_for

distributed = pytest.importorskip("distributed")
TRADES = [
    {
        "id": n,
        "quantity": n - 20,
        "option": {"type": "put", "strike": 85 + n / 3, "maturity": 1 + n / 50, "exercise": {"style": "american"}},
    }
    for n in range(32)  # of different maturities, so that each is a solve and a slice of its own
]
BOOK = {"market": {"spot": 100}, "model": request()["model"], "trades": [*TRADES, {"id": "bad", "option": {}}]}
SMALL_BOOK = BOOK | {"trades": [{"option": {"type": "put", "strike": 100, "maturity": years}} for years in (1, 2)]}


def essentials(lines):
    return sorted(
        (line["index"], line["id"], line.get("price"), line.get("greeks"), line.get("error")) for line in lines
    )


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("dask"), free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            command = [Path(sys.executable).with_name("dask"), *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"HHW_THREADS": "1", "HHW_MEMORY_MB": "2000"}
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        scheduler = dask("scheduler", "--port", str(port))
        running = stack.enter_context(serving(until="/healthz", dask_scheduler=address, slice_size=1))
        wait_for(lambda: "no workers" in running.client.get("/readyz").text, 60)
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny", "--memory-limit", "1GB") for _ in range(2)]
        yield SimpleNamespace(http=running.client, address=address, scheduler=scheduler, workers=workers)


@pytest.fixture
def cluster(started):
    """With both workers counted, so each test also shows that they recover from the one before."""
    wait_for(lambda: state(started) == "connected to 2 Dask worker(s)", 120)
    assert started.http.get("/readyz").status_code == 200
    return started


@pytest.fixture
def dask_client(cluster):
    with distributed.Client(cluster.address, set_as_default=False) as client:
        yield client


def state(cluster):
    return cluster.http.get("/v1/info").json()["cluster"]


@contextmanager
def frozen(*processes):
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


def small_book(cluster, deadline=None):
    """Its totals, having checked that they came in time."""
    response = cluster.http.post("/v1/batch", json=SMALL_BOOK | {"numerics": {"deadline": deadline}}, timeout=30)
    assert response.elapsed.total_seconds() < (deadline or 30)
    return response.json()["totals"]


def assert_priced_in_the_server(totals, reason):
    assert (totals["priced"], totals["failed"]) == (2, 0)
    assert "priced in the server itself" in totals["warnings"][0]
    assert reason in totals["warnings"][0]


def test_a_worker_has_loaded_its_kernels_before_it_is_counted(dask_client):
    assert list(dask_client.run(lambda: "cpu_fallback" in sys.modules).values()) == [True, True]


def test_solves_get_half_of_a_workers_dask_limit(cluster):
    grid = {"spot": 1200, "variance": 100, "rate": 100, "time": 1}
    answer = cluster.http.post("/v1/batch", json=SMALL_BOOK | {"numerics": {"grid": grid, "deadline": 5}}).json()
    assert f"the limit is {10**9 // 2 // 48:,}" in answer["results"][0]["error"]["detail"]


def test_a_books_risk_is_the_same_on_a_cluster(server, cluster):
    asked = SMALL_BOOK | {"sensitivities": "all", "scenarios": {"spot": [-0.1, 0.1]}}
    there, here = (client.post("/v1/batch", json=asked).json()["totals"] for client in (cluster.http, server.client))
    assert there == here
    assert (there["priced"], there["warnings"]) == (2, [])


def test_a_frozen_workers_slices_go_to_another(cluster):
    with frozen(cluster.workers[0]):
        totals = small_book(cluster)
        assert (totals["priced"], totals["warnings"]) == (2, [])
        assert state(cluster) == "connected to 1 Dask worker(s), not counting 1 silent"


def test_with_every_worker_frozen_a_book_is_priced_within_its_deadline(cluster):
    with frozen(*cluster.workers):
        assert_priced_in_the_server(small_book(cluster, deadline=6), "2 silent")
        wait_for(lambda: "2 silent" in cluster.http.get("/readyz").json().get("detail", ""))


def test_with_the_scheduler_frozen_a_book_is_priced_within_its_deadline(cluster):
    with frozen(cluster.scheduler):
        assert_priced_in_the_server(small_book(cluster, deadline=6), "2 silent")
        # A book in a hurry stops waiting sooner than the state does. The next test would inherit that silence.
        wait_for(lambda: "2 silent" in state(cluster))


def test_with_every_worker_paused_a_book_is_priced_within_its_deadline(cluster, dask_client):
    def pause_at(fraction, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    dask_client.run(pause_at, 0.001)
    try:
        wait_for(lambda: not dask_client.sync(dask_client.scheduler.ncores_running))
        assert_priced_in_the_server(small_book(cluster, deadline=6), "2 paused")
        assert_priced_in_the_server(small_book(cluster), "2 paused")
        refused = cluster.http.get("/readyz")
        assert (refused.status_code, refused.json()["detail"]) == (503, "no Dask worker can take work: 2 paused")
    finally:
        dask_client.run(pause_at, 0.8)


def test_slices_expire_on_workers_that_answer_heartbeats_but_run_nothing(cluster, dask_client, tmp_path):
    def block(name):
        (tmp_path / name).touch()
        while not (tmp_path / "released").exists():
            time.sleep(0.05)

    blocks = [dask_client.submit(block, str(n), workers=[address]) for n, address in enumerate(dask_client.nthreads())]
    try:
        wait_for(lambda: len(list(tmp_path.iterdir())) == len(blocks))
        answer = cluster.http.post("/v1/batch", json=SMALL_BOOK | {"numerics": {"deadline": 0.5}}, timeout=30).json()
    finally:
        (tmp_path / "released").touch()
    assert [line["error"]["code"] for line in answer["results"]] == ["deadline_exceeded"] * 2
    assert "not priced by the deadline" in answer["totals"]["warnings"][0]


def test_a_book_survives_the_death_of_a_worker_and_of_the_scheduler(server, cluster):
    """It comes last, since it leaves no cluster."""
    expected = server.client.post("/v1/batch", json=BOOK).json()

    def priced_while_killing(victim):
        with cluster.http.stream(
            "POST", "/v1/batch", json=BOOK, headers={"Accept": "application/x-ndjson"}
        ) as response:
            lines = []
            for line in response.iter_lines():
                lines.append(json.loads(line))
                if len(lines) == 9:
                    victim.kill()
        assert essentials(lines[:-1]) == essentials(expected["results"])
        return lines[-1]["totals"]

    assert priced_while_killing(cluster.workers[0]) == expected["totals"]  # so with no warning: the cluster did it all
    wait_for(lambda: "1 Dask worker" in state(cluster))
    assert "priced in the server itself" in priced_while_killing(cluster.scheduler)["warnings"][0]
    wait_for(lambda: cluster.http.get("/readyz").json().get("detail") == "the Dask scheduler can't be reached")
