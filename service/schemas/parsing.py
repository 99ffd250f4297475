"""From bytes to a checked schema, with errors that name the field."""

import json
import re
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError

from hhw._checks import suggestion
from hhw.errors import InputError, LimitError
from service.problems import Problem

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


class _Repeated:
    """Stands for the values of a key that is given twice. No schema takes it, so the error has the field's path."""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        found = {}
        for key, value in pairs:
            found[key] = _Repeated() if key in found else value
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)


def validate(schema: type[S], data: Any) -> S:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        errors = sorted(error.errors(include_url=False), key=lambda one: one["type"] != "extra_forbidden")
        raise Problem.of_fields([_translate(schema, one) for one in errors[:_MOST_ERRORS]]) from None


def _translate(schema: type[BaseModel], error: Any) -> InputError:
    steps = [step for step in error["loc"] if not (isinstance(step, str) and step in _TAGS)]
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
    field, value = path.removeprefix(".") if steps else "body", error["input"]
    if error["type"] == "missing":
        return InputError(field, "is missing: this field is required")
    if error["type"] == "extra_forbidden":
        known = list(_schema_at(schema, steps[:-1]).model_fields)
        return InputError(
            field, f"is not a known field.{suggestion(steps[-1], known)} The fields here are {', '.join(known)}."
        )
    if isinstance(value, _Repeated):
        return InputError(field, "is given twice: give it once")
    shown = "an object" if isinstance(value, dict) else "a list" if isinstance(value, list) else json.dumps(value)[:60]
    if error["type"] == "model_type":
        return InputError(field, f"got {shown}, but it must be an object{_form(_schema_at(schema, steps), value)}")
    rule = error["msg"].replace("Input should", "must")
    options = re.findall(r"'(\w+)'", rule) if error["type"] == "literal_error" else []
    return InputError(field, f"got {shown}, but it {rule}.{suggestion(value, options)}")


_TAGS = {"<flag>", "<number>", "<text>", "<list>", "<object>"}


def _form(schema: type[BaseModel], value: Any) -> str:
    """How an object is written. A bare word is most likely the value of one of its fields."""
    for name, field in schema.model_fields.items():
        if isinstance(value, str) and value.lower() in get_args(field.annotation):
            return f", such as {json.dumps({name: value.lower()})}."
    return f". Its fields are {', '.join(schema.model_fields)}."


def _schema_at(schema: type[BaseModel], steps: list[Any]) -> type[BaseModel]:
    for step in steps:
        if isinstance(step, str):
            schema = _schemas_in(schema.model_fields[step].annotation)[0]
    return schema


def _schemas_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [schema for part in get_args(annotation) for schema in _schemas_in(part)]
