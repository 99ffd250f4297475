"""A real `hhw serve` on loopback, for benchmarks and tests."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import httpx
import psutil

HHW = str(Path(sys.executable).with_name("hhw"))
#: A start with no cache compiles the kernels, which can take over three minutes on a busy host.
_LONGEST_START_SECONDS = 600


@dataclass(frozen=True)
class Running:
    url: str
    process: subprocess.Popen[bytes]
    client: httpx.Client
    log: Path
    start_seconds: float

    @property
    def port(self) -> int:
        return int(self.url.rpartition(":")[2])

    def post(self, route: str, body: bytes) -> bytes:
        """For timing: the standard library's client adds less time of its own."""
        with closing(HTTPConnection(self.url.removeprefix("http://"), timeout=120)) as connection:
            connection.request("POST", route, body)
            response = connection.getresponse()
            if response.status != 200:
                raise RuntimeError(response.read())
            return response.read()


def resident_bytes(pid: int) -> int:
    """Of a server with its pricing processes. What they share counts once."""
    server = psutil.Process(pid)
    if children := server.children(recursive=True):
        return sum(process.memory_full_info().pss for process in (server, *children))
    return int(server.memory_info().rss)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def serving(
    *, until: str = "/readyz", cores: Collection[int] = (), tree: Path | None = None, **settings: object
) -> Iterator[Running]:
    """Settings are named as in the environment, less HHW_. Waits until the route `until` answers 200.

    With `cores`, the server may run on those alone. With a `tree`, it is the version that is checked out there.
    """
    port = free_port()
    environment = os.environ | {f"HHW_{name.upper()}": str(value) for name, value in settings.items()}
    if tree is not None:
        environment["PYTHONPATH"] = str(tree)
    url = f"http://127.0.0.1:{port}"
    with tempfile.NamedTemporaryFile() as log, httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
        start = time.perf_counter()
        pin = partial(os.sched_setaffinity, 0, cores) if cores else None
        command = [HHW, "serve", "--port", str(port)]
        process = subprocess.Popen(command, cwd=tree, env=environment, stdout=log, stderr=log, preexec_fn=pin)
        try:
            while not _answers(client, until):
                if process.poll() is not None or time.perf_counter() - start > _LONGEST_START_SECONDS:
                    raise RuntimeError(f"the server didn't come up:\n{Path(log.name).read_text()}")
                time.sleep(0.02)
            yield Running(url, process, client, Path(log.name), time.perf_counter() - start)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
            process.wait()


def _answers(client: httpx.Client, route: str) -> bool:
    try:
        return client.get(route).status_code == 200
    except httpx.TransportError:
        return False
