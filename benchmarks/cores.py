"""A server that may use two cores, against one that is held to one. The client runs on whatever core is free.

Two virtual cores are not always worth two of one. So a pair of separate servers, with a core each, shows what the
machine had to give in the same rounds.
"""

import argparse
import json
import os
import selectors
import socket
import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from benchmarks.server import Running, serving
from benchmarks.timing import Target, header, report, row, seconds
from service.schemas.examples import PAPER

EUROPEAN = json.dumps(PAPER["A"]).encode()
REQUESTS, CLIENTS, TRADES = 120, 8, 200


def book() -> bytes:
    """No two trades can share a solve."""
    options = [PAPER["A"]["option"] | {"maturity": 0.5 + 1.5 * (n * 0.618034 % 1)} for n in range(TRADES)]
    shared = {name: PAPER["A"][name] for name in ("market", "model")}
    return json.dumps(shared | {"trades": [{"option": option} for option in options]}).encode()


def crowd(server: Running) -> None:
    """Each client asks again once it has its answer. Bare sockets take the least from the server's cores."""
    request = b"POST /v1/price HTTP/1.1\r\nHost: hhw\r\nContent-Length: %d\r\n\r\n%b" % (len(EUROPEAN), EUROPEAN)
    with selectors.DefaultSelector() as clients, ExitStack() as stack:
        for _ in range(CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
            clients.register(client, selectors.EVENT_READ, bytearray())
            client.sendall(request)
        answered = 0
        while answered < REQUESTS:
            for key, _ in clients.select():
                if not (data := key.fileobj.recv(2**16)):
                    raise RuntimeError("the server closed a connection")
                key.data.extend(data)
                if _is_whole(key.data):
                    key.data.clear()
                    answered += 1
                    if answered + CLIENTS <= REQUESTS:
                        key.fileobj.sendall(request)


def _is_whole(response: bytearray) -> bool:
    head, blank_line, body = response.partition(b"\r\n\r\n")
    if not blank_line or len(body) < int(head.partition(b"content-length: ")[2].split()[0]):
        return False
    if not head.startswith(b"HTTP/1.1 200"):
        raise RuntimeError(body)
    return True


def price_book(body: bytes, server: Running) -> None:
    if b'"failed":0,' not in server.post("/v1/batch", body):
        raise RuntimeError("some trades failed")


def seconds_at_joint_rate(work: Callable[[Running], None], servers: Sequence[Running]) -> float:
    """Each does all of the work, at the same time."""
    with ThreadPoolExecutor(len(servers)) as clients:
        return 1 / sum(1 / taken for taken in clients.map(seconds, [partial(work, server) for server in servers]))


def targets(rounds: int = 7) -> list[Target]:
    """Each ratio is the median over rounds in which the servers take turns."""
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(allowed) < 2:
        print("\nTwo cores against one: SKIPPED, since this needs Linux and two cores.")
        return []
    works = [
        ("Small requests", REQUESTS, crowd),
        ("A book of Europeans of different maturities", TRADES, partial(price_book, book())),
    ]
    found = []
    with (
        serving(cores=allowed[:1], threads=1, backend="numba") as one,
        serving(cores=allowed[1:2], threads=1, backend="numba") as other,
        serving(cores=allowed[:2], threads=2, backend="numba") as two,
    ):
        header("Prices a second", "One core", "Two cores", "Two separate servers", "Ratio", "Ratio of separate servers")
        for label, count, work in works:
            _, *turns = (
                (seconds(partial(work, one)), seconds(partial(work, two)), seconds_at_joint_rate(work, [one, other]))
                for _ in range(1 + rounds)
            )
            ratio, separate = (statistics.median(turn[0] / turn[n] for turn in turns) for n in (1, 2))
            rates = (f"{count / statistics.median(times):.0f}" for times in zip(*turns, strict=True))
            row(label, *rates, f"{ratio:.2f}×", f"{separate:.2f}×")
            found.append((f"{label}, two cores against one", ratio, 1.6, 1.9))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    raise SystemExit(int(not report(targets(parser.parse_args().rounds))))
