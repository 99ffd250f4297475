"""Runs the application under uvicorn."""

import gc
import ipaddress
import logging
import signal
import sys

import uvicorn

from service.http.app import create_app
from service.http.observation import JsonFormatter, log
from service.settings import Settings


def serve(settings: Settings) -> None:
    """On SIGTERM, stop listening, finish the requests that were admitted, and return."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.captureWarnings(True)
    if not settings.keys and not _is_loopback(settings.host):
        log.warning(f"listening on {settings.host} without HHW_API_KEYS: anyone who can reach the port can use it")
    sys.setswitchinterval(0.001)  # the event loop waits this long for each solver thread that holds the GIL
    gc.set_threshold(20_000)  # a book makes thousands of objects at once, and none of them is garbage yet
    signal.signal(signal.SIGTERM, lambda *_: None)  # uvicorn raises the signal again once it has drained
    uvicorn.run(
        create_app(settings),
        host=settings.host,
        port=settings.port,
        log_config=None,
        access_log=False,
        ws="none",
        timeout_graceful_shutdown=round(settings.drain),
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
