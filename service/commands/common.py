"""Files in and JSON out."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from hhw.errors import InputError
from service.files.table import Dialect
from service.problems import Problem
from service.schemas.parsing import load_json
from service.settings import Settings


def read_bytes(name: str) -> bytes:
    return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()


def read_object(name: str, settings: Settings) -> dict[str, Any]:
    try:
        data = load_json(read_bytes(name), settings.max_nesting)
    except Problem as problem:
        raise InputError(name, problem.errors[0].message) from None
    if not isinstance(data, dict):
        raise InputError(name, "must hold a JSON object")
    return data


def dialect(options: Namespace) -> Dialect:
    return Dialect(
        encoding=options.encoding, decimal=options.decimal, date_order=options.date_order, extra=options.extra
    )


def notify(*messages: str) -> None:
    for message in messages:
        print(f"hhw: {message}", file=sys.stderr)


def print_json(answer: Any) -> None:
    print(json.dumps(answer, indent=2))
