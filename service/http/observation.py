"""JSON logs and Prometheus metrics. Neither holds a key, or anything from a request's body."""

import json
import logging
import re
import time
import traceback
import uuid
from collections import Counter as Tally
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hhw.errors import HHWError
from service import problems

log = logging.getLogger("hhw")
_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:  # an exception's own text may quote a trade
            frames = traceback.extract_tb(record.exc_info[2])
            entry |= {"exception": record.exc_info[0].__name__, "frames": [f"{f.filename}:{f.lineno}" for f in frames]}
        return json.dumps(entry)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        buckets = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
        self.requests = Counter("hhw_requests", "Requests answered.", ["route", "status"], registry=registry)
        self.seconds = Histogram(
            "hhw_request_seconds", "Time to answer.", ["route"], buckets=buckets, registry=registry
        )
        self.prices = Counter("hhw_prices", "Contracts priced.", ["backend", "method", "converged"], registry=registry)
        self.admitted = Gauge("hhw_admitted", "Requests running or waiting.", ["lane"], registry=registry)
        self.reserved = Gauge("hhw_reserved_bytes", "Memory reserved by running solves.", registry=registry)
        self.ready = Gauge("hhw_ready", "1 while /readyz says so.", registry=registry)

    def count(self, answers: Iterable[dict[str, Any]]) -> None:
        kinds = Tally(
            (a["diagnostics"]["backend"], a["diagnostics"]["method"], a["converged"]) for a in answers if "greeks" in a
        )
        for (backend, method, converged), number in kinds.items():
            self.prices.labels(backend, method, json.dumps(converged)).inc(number)


def problem_response(error: HHWError) -> Response:
    body = problems.document(error)
    headers = {503: {"Retry-After": "1"}, 401: {"WWW-Authenticate": "Bearer"}}.get(body["status"])
    return JSONResponse(body, body["status"], headers, media_type="application/problem+json")


class Observed:
    """Gives each request an id, logs and counts it, and answers an unexpected exception with a problem document."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = dict(scope["headers"]).get(b"x-request-id", b"")
        request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex.encode()
        fields: dict[str, Any] = {"request_id": request_id.decode()}
        start = time.perf_counter()

        async def tagged(message: Message) -> None:
            if message["type"] == "http.response.start":
                fields["status"] = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id)]
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:
            log.exception("request failed", extra={"fields": fields})
            if "status" in fields:
                raise
            error = HHWError(f"the server failed; its log has the details under request id {request_id.decode()}")
            await problem_response(error)(scope, receive, tagged)
        finally:
            route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - start
            self._metrics.requests.labels(route, fields.setdefault("status", 499)).inc()
            self._metrics.seconds.labels(route).observe(seconds)
            fields |= {"method": scope["method"] if scope["method"] in _METHODS else "other", "route": route}
            log.log(
                logging.DEBUG if route in _PROBES else logging.INFO,
                "request",
                extra={"fields": fields | {"seconds": round(seconds, 6)}},
            )
