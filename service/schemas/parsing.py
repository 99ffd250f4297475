"""From bytes to a checked schema, with errors that name the field."""

import json
import re
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from hhw.errors import InputError, LimitError
from service.problems import Problem
from service.schemas.field_errors import Repeated, field_error

S = TypeVar("S", bound=BaseModel)
_STRING = re.compile(rb'"[^"]*"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NOT_STRUCTURE = _NOT_BRACKETS.replace(b'"', b"")
_MOST_ERRORS = 20


def load_json(data: bytes, most_nesting: int) -> Any:
    try:
        text = data.decode(json.detect_encoding(data))
        if text.count("{") + text.count("[") > most_nesting and (depth := _nesting(text.encode())) > most_nesting:
            raise LimitError("body", f"is nested {depth} deep, but the limit is {most_nesting}")
        return _DECODER.decode(text)
    except InputError:
        raise
    except ValueError as error:
        message = f"is not valid JSON: {error}"
        raise Problem("invalid_json", f"the body {message}", [InputError("body", message)]) from None


def _nesting(data: bytes) -> int:
    """Found without parsing, since the parser recurses."""
    structure = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = np.frombuffer(_STRING.sub(b"", structure).translate(None, _NOT_BRACKETS), np.int8)
    return int(((brackets & 2) - 1).cumsum(dtype=np.int32).max(initial=0))  # bit 1 is set in [ and {, clear in ] and }


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        found = {}
        for key, value in pairs:
            found[key] = Repeated() if key in found else value
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def validate(schema: type[S], data: Any) -> S:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        errors = sorted(error.errors(include_url=False), key=lambda one: one["type"] != "extra_forbidden")
        raise Problem.of_fields([field_error(schema, one) for one in errors[:_MOST_ERRORS]]) from None
