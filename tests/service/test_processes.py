"""A server with two pricing processes, which are really frozen and killed."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from http.client import HTTPResponse
from pathlib import Path

import psutil
import pytest

from benchmarks.server import HHW, serving
from service.cli import main
from tests.models import request
from tests.service.test_operation import ENDLESS, gauge, left_hanging, wait_for, wait_until_idle

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere one process does the pricing")
MATURITIES = [1 + n / 100 for n in range(40)]
TRADES = [{"option": {"type": "put", "strike": 100, "maturity": years}} for years in MATURITIES]
BOOK = {"market": {"spot": 100}, "model": request()["model"], "trades": TRADES}
PLAIN_HESTON = request(market__curve=0.03, model__hull_white=..., model__correlation={"spot_variance": -0.7})
ADMITTED = 'hhw_admitted{lane="requests"}'


@pytest.fixture(scope="module")
def started():
    with serving(threads=2, max_queue=0, memory_mb=30, backend="numba") as running:
        yield running


@pytest.fixture
def two(started):
    """With both processes counted, so each test also shows that it recovers from the one before."""
    wait_for(lambda: gauge(started, "hhw_processes") == 2 == len(pricers(started.process)), 120)
    wait_until_idle(started)
    return started


def pricers(process):
    """They are the children of the template."""
    with suppress(psutil.NoSuchProcess):
        return [one for child in psutil.Process(process.pid).children() for one in child.children() if is_alive(one)]
    return []


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def send(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def kill_pricers(running):
    lost, victims = gauge(running, "hhw_processes_lost_total"), pricers(running.process)
    send(victims, signal.SIGSTOP)  # so that the work of the first can't start on the second
    send(victims, signal.SIGKILL)
    wait_for(lambda: gauge(running, "hhw_processes_lost_total") >= lost + len(victims))


def answer_on(connection):
    with HTTPResponse(connection) as response:
        response.begin()
        return response.status, json.loads(response.read())


def prices(lines):
    return sorted((line["index"], line["price"]) for line in lines)


def test_the_queue_and_the_memory_are_the_whole_servers(two):
    """No two of these solves fit together, and the second goes to the other process."""
    with left_hanging(two, "/v1/price", ENDLESS):
        wait_for(lambda: gauge(two, "hhw_reserved_bytes") > 0)
        one_solve = gauge(two, "hhw_reserved_bytes")
        brief = {"grid": ENDLESS["numerics"]["grid"] | {"time": 2}, "deadline": 0.3}
        assert two.client.post("/v1/price", json=ENDLESS | {"numerics": brief}).status_code == 504
        with (
            left_hanging(two, "/v1/price", ENDLESS),
            left_hanging(two, "/v1/price", ENDLESS),
            left_hanging(two, "/v1/price", ENDLESS),
        ):
            wait_for(lambda: gauge(two, ADMITTED) == 4)
            assert two.client.post("/v1/price", json=request()).json()["code"] == "queue_full"
            assert gauge(two, "hhw_reserved_bytes") == one_solve
    wait_until_idle(two)


def test_the_metrics_count_the_work_of_every_process(two):
    name = 'hhw_prices_total{backend="numba",converged="true",method="%s"}'
    name %= two.client.post("/v1/price", json=request()).json()["diagnostics"]["method"]
    before = gauge(two, name)
    assert two.client.post("/v1/batch", json=BOOK).json()["totals"]["converged"]
    assert gauge(two, name) == before + len(TRADES)
    server = psutil.Process(two.process.pid)
    used = sum(sum(process.cpu_times()[:2]) for process in pricers(server))
    wait_for(lambda: gauge(two, "process_cpu_seconds_total") - sum(server.cpu_times()[:2]) > used / 2)
    assert gauge(two, "process_resident_memory_bytes") > server.memory_info().rss
    assert "llvmlite" not in Path(f"/proc/{server.pid}/maps").read_text()  # it has started no back end itself


def test_a_request_outlives_its_process(two):
    expected = two.client.post("/v1/price", json=request()).json()["price"]
    send(pricers(two.process), signal.SIGSTOP)
    with left_hanging(two, "/v1/price", request()) as connection:
        kill_pricers(two)
        assert answer_on(connection)[1]["price"] == expected


def test_a_book_outlives_its_processes_and_has_each_trade_once(two):
    expected = two.client.post("/v1/batch", json=BOOK).json()
    with two.client.stream("POST", "/v1/batch", json=BOOK, headers={"Accept": "application/x-ndjson"}) as response:
        stream = map(json.loads, response.iter_lines())
        first = next(stream)
        kill_pricers(two)
        *lines, last = first, *stream
    assert (prices(lines), last["totals"]) == (prices(expected["results"]), expected["totals"])


def test_a_request_that_keeps_losing_its_process_is_a_503_and_holds_no_memory(two):
    with left_hanging(two, "/v1/price", ENDLESS) as connection, ThreadPoolExecutor(1) as pool:
        answer = pool.submit(answer_on, connection)
        while not answer.done():
            wait_for(lambda: answer.done() or gauge(two, "hhw_reserved_bytes") > 0)
            kill_pricers(two)
    status, problem = answer.result()
    assert (status, problem["code"]) == (503, "backend_unavailable")
    assert "3 pricing processes in turn were lost" in problem["detail"]
    wait_until_idle(two)


def test_frozen_processes_are_killed_and_their_requests_answered(two):
    frozen = pricers(two.process)
    send(frozen, signal.SIGSTOP)
    with left_hanging(two, "/v1/price", request()) as patient:
        assert two.client.post("/v1/price", json=request(numerics__deadline=0.1)).status_code in (503, 504)
        assert answer_on(patient)[0] == 200
    wait_for(lambda: not any(map(is_alive, frozen)))


def test_signals_to_the_whole_group_leave_the_processes_to_the_drain(two):
    before = psutil.Process(two.process.pid).children(recursive=True)
    send(before, signal.SIGTERM)
    send(before, signal.SIGINT)
    assert two.client.post("/v1/price", json=request()).status_code == 200
    assert all(map(is_alive, before))


def test_without_processes_it_is_not_ready_until_it_has_a_new_template(two):
    template = pricers(two.process)[0].parent()
    template.suspend()
    kill_pricers(two)
    assert two.client.get("/readyz").json()["detail"] == "the pricing processes are being replaced"
    with left_hanging(two, "/v1/price", request()) as patient:
        template.kill()
        assert answer_on(patient)[0] == 200
    assert all("level" in json.loads(line) for line in two.log.read_text().splitlines())


def test_no_process_outlives_a_killed_server(two):
    """It is the last to use the server."""
    family = psutil.Process(two.process.pid).children(recursive=True)
    pricers(two.process)[0].suspend()
    two.process.kill()
    wait_for(lambda: not any(map(is_alive, family)))


def test_the_system_counts_the_time_of_every_pricing_process_as_the_servers():
    """As `time` reports it: of the processes that were lost, and of those that were there at the end."""

    def seconds_of(processes):
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    with serving(threads=2, backend="numba") as running:
        server, used = psutil.Process(running.process.pid), 0.0
        for is_last in (False, True):
            wait_for(lambda: gauge(running, "hhw_processes") == 2 == len(pricers(running.process)), 120)
            with left_hanging(running, "/v1/price", ENDLESS):
                wait_for(lambda: seconds_of(pricers(running.process)) > 1)
            used += seconds_of([server, *server.children(recursive=True)] if is_last else pricers(running.process))
            if not is_last:
                kill_pricers(running)
        wait_until_idle(running)
        running.process.terminate()
        usage = os.wait4(server.pid, 0)[2]
    assert usage.ru_utime + usage.ru_stime >= used


def batch_arguments(folder, base, maturities):
    (folder / "base.json").write_text(json.dumps(base))
    (folder / "book.csv").write_text("type,strike,maturity\n" + "".join(f"put,100,{years}\n" for years in maturities))
    return ["batch", str(folder / "book.csv"), "--request", str(folder / "base.json")]


def test_a_large_batch_has_a_process_for_each_core_until_it_is_interrupted(tmp_path):
    command = [HHW, *batch_arguments(tmp_path, ENDLESS, MATURITIES)]
    interruptible = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
    with subprocess.Popen(command, env=os.environ | {"HHW_THREADS": "2"}, preexec_fn=interruptible) as batch:
        try:
            wait_for(lambda: len(pricers(batch)) == 2, 120)
            family = psutil.Process(batch.pid).children(recursive=True)
            batch.send_signal(signal.SIGINT)
            assert batch.wait(30) == 130
        finally:
            batch.kill()
    wait_for(lambda: not any(map(is_alive, family)))


@pytest.mark.parametrize(
    ("base", "maturities"), [(request(), MATURITIES[:3]), (PLAIN_HESTON, MATURITIES)], ids=["short", "closed form"]
)
def test_a_batch_with_few_solves_starts_no_process(tmp_path, monkeypatch, base, maturities):
    monkeypatch.setattr("service.pool.processes.can_help", lambda _: True)
    monkeypatch.setattr("service.pool.processes.Processes", None)
    assert main(batch_arguments(tmp_path, base, maturities)) == 0


def test_the_first_price_waits_for_no_import(monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    with serving(threads=2, backend="numba") as running:
        wait_for(lambda: gauge(running, "hhw_processes") == 2)
        at_start = running.log.read_text()
        assert "import time:" in at_start
        assert "hhw_prices_total{" not in running.client.get("/metrics").text
        assert running.client.post("/v1/price", json=request()).json()["converged"]
        assert "import time:" not in running.log.read_text().removeprefix(at_start)


def test_limits_that_refuse_every_default_grid_still_let_the_server_start():
    with serving(threads=2, backend="numba", max_grid_nodes=200) as running:
        small = request(numerics__grid={"spot": 8, "variance": 4, "time": 2})
        assert running.client.post("/v1/price", json=small).status_code == 200
        assert running.client.post("/v1/price", json=request()).json()["code"] == "limit_exceeded"
        assert "pricing failed" not in running.log.read_text()
