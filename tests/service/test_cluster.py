"""A real Dask scheduler and real worker processes, on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks.server import free_port, serving
from tests.models import request
from tests.service.test_operation import wait_for

pytest.importorskip("distributed")
TRADES = [
    {
        "id": n,
        "quantity": n - 20,
        "option": {"type": "put", "strike": 85 + n / 3, "maturity": 1, "exercise": {"style": "american"}},
    }
    for n in range(64)
]
BOOK = {"market": {"spot": 100}, "model": request()["model"], "trades": [*TRADES, {"id": "bad", "option": {}}]}


def essentials(lines):
    return sorted(
        (line["index"], line["id"], line.get("price"), line.get("greeks"), line.get("error")) for line in lines
    )


def test_a_book_survives_the_death_of_a_worker_and_of_the_scheduler(server, tmp_path):
    expected, port = server.client.post("/v1/batch", json=BOOK).json(), free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            command = [Path(sys.executable).with_name("dask"), *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"HHW_THREADS": "1"}
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        running = stack.enter_context(serving(until="/healthz", dask_scheduler=address))
        scheduler = dask("scheduler", "--port", str(port))
        wait_for(lambda: "no workers" in running.client.get("/readyz").text, 60)
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(lambda: "2 Dask worker" in running.client.get("/v1/info").json()["cluster"], 60)
        assert running.client.get("/readyz").status_code == 200

        def priced_while_killing(victim):
            with running.client.stream(
                "POST", "/v1/batch", json=BOOK, headers={"Accept": "application/x-ndjson"}
            ) as response:
                lines = []
                for line in response.iter_lines():
                    lines.append(json.loads(line))
                    if len(lines) == 9:
                        victim.kill()
            assert essentials(lines[:-1]) == essentials(expected["results"])
            return lines[-1]["totals"]

        assert priced_while_killing(workers[0]) == expected["totals"]  # so with no warning: the cluster did it all
        assert "1 Dask worker" in running.client.get("/v1/info").json()["cluster"]
        assert "priced in the server itself" in priced_while_killing(scheduler)["warnings"][0]
        wait_for(lambda: running.client.get("/readyz").json().get("detail") == "the Dask scheduler can't be reached")
