"""Who gets in, and for how long they are waited on."""

import asyncio
import hashlib
import hmac
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from starlette.requests import ClientDisconnect, Request

from hhw.errors import CancelledError
from hhw.solver.control import Control
from service.problems import Problem

_UPLOAD_SECONDS = 30  # for a body to arrive, since it holds a place in the queue


class Keys:
    def __init__(self, keys: Sequence[str]) -> None:
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    def check(self, request: Request) -> None:
        """In constant time: digests have one length, and all are compared."""
        if not self._digests:
            return
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        given = hashlib.sha256(key.strip().encode("latin-1")).digest()
        matches = [hmac.compare_digest(given, digest) for digest in self._digests]
        if scheme.lower() != "bearer" or not any(matches):
            raise Problem("unauthorized", "this server needs a valid key: send the header Authorization: Bearer KEY")


class Lane:
    """Room for requests that run or wait. It is used from the event loop alone, so it needs no lock."""

    def __init__(self, name: str, room: int) -> None:
        self.name, self.admitted, self._room = name, 0, room

    @contextmanager
    def place(self) -> Iterator[None]:
        if self.admitted >= self._room:
            raise Problem("queue_full", f"the server is busy with {self.admitted} {self.name}: try again shortly")
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1


async def read_body(request: Request, limit: int) -> bytes:
    _check_size(int(request.headers.get("content-length", 0)), limit)
    chunks, size = [], 0
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            async for chunk in request.stream():
                size += len(chunk)
                _check_size(size, limit)
                chunks.append(chunk)
    except TimeoutError:
        raise Problem("request_timeout", f"the body didn't arrive within {_UPLOAD_SECONDS} s") from None
    except ClientDisconnect:
        raise CancelledError("the client went away") from None
    return b"".join(chunks)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise Problem("body_too_large", f"the body is larger than this route's limit of {limit:,} bytes")


@contextmanager
def until_disconnect(request: Request, control: Control) -> Iterator[None]:
    """Cancel the solve if the client goes away, and in any case on leaving. The body must have been read."""

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        control.cancelled.set()

    watcher = asyncio.ensure_future(watch())
    try:
        yield
    finally:
        watcher.cancel()
        control.cancelled.set()
