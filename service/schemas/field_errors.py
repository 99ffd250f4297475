"""Pydantic's complaints, reworded to name the field and show how it is written."""

import json
import re
from typing import Any, get_args

from pydantic import BaseModel

from hhw._checks import suggestion
from hhw.errors import InputError
from service.schemas.fields import SHAPE_TAGS

_OF_BOOKS = {"scenarios", "trades"}
#: The least likeness of a misspelt name to the one meant; and the same if it is also the name of a field further in.
_ALIKE, _MUCH_ALIKE = 0.6, 0.8


class Repeated:
    """Stands for the values of a key that is given twice. No schema takes it, so the error has the field's path."""


def field_error(schema: type[BaseModel], error: Any) -> InputError:
    steps = [step for step in error["loc"] if step not in SHAPE_TAGS.values()]
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
    field, value = path.removeprefix(".") if steps else "body", error["input"]
    if error["type"] == "missing":
        return InputError(field, "is missing: this field is required")
    if error["type"] == "extra_forbidden":
        [holder] = _schemas_at(schema, steps[:-1])
        hint, known = _for_unknown(steps[-1], holder), ", ".join(holder.model_fields)
        return InputError(field, f"is not a known field.{hint} The fields here are {known}.")
    if isinstance(value, Repeated):
        return InputError(field, "is given twice: give it once")
    shown = "an object" if isinstance(value, dict) else "a list" if isinstance(value, list) else json.dumps(value)[:60]
    return InputError(field, f"got {shown}, but it {_rule(schema, steps, error)}")


def _for_unknown(name: str, holder: type[BaseModel]) -> str:
    """A sentence on what was probably meant, or nothing."""
    fields = holder.model_fields
    if name in _OF_BOOKS and "market" in fields:
        return " Only a book has it, at the top of a request to /v1/batch."
    if endings := [known for known in fields if known.endswith(f"_{name}")]:
        return f" Did you mean {' or '.join(map(repr, endings))}?"
    parts = [part for part in fields if any(name in inner.model_fields for inner in _schemas_at(holder, [part]))]
    inside = f" It belongs inside {' or '.join(parts)}." if parts else ""
    return inside + suggestion(name, fields, _MUCH_ALIKE if parts else _ALIKE)


def _rule(schema: type[BaseModel], steps: list[Any], error: Any) -> str:
    kind, value = error["type"], error["input"]
    if kind == "model_type":
        return f"must be an object{_form(_schemas_at(schema, steps)[0], value)}"
    if kind == "list_type":
        items = _schemas_at(schema, steps)
        of_what = f" of objects. Their fields are {', '.join(items[0].model_fields)}" if items else ", in [brackets]"
        return f"must be a list{of_what}."
    if kind == "string_type" and steps and isinstance(name := steps[-1], str):
        if name.endswith("date"):
            return "must be a date in quotes, written as YYYY-MM-DD."
        about = _schemas_at(schema, steps[:-1])[0].model_fields[name].description
        return f"must be text, in quotes. {about or ''}".rstrip()
    rule = error["msg"].replace("Input should", "must")
    options = re.findall(r"'(\w+)'", rule) if kind == "literal_error" else []
    return f"{rule}.{suggestion(value, options)}"


def _form(schema: type[BaseModel], value: Any) -> str:
    """How an object is written. A bare word is most likely the value of one of its fields."""
    for name, field in schema.model_fields.items():
        if isinstance(value, str) and value.lower() in get_args(field.annotation):
            return f", such as {json.dumps({name: value.lower()})}."
    return f". Its fields are {', '.join(schema.model_fields)}."


def _schemas_at(schema: type[BaseModel], steps: list[Any]) -> list[type[BaseModel]]:
    """That of the object or objects at the end of a path, if it holds any."""
    found = [schema]
    for step in steps:
        if found and isinstance(step, str):
            found = _schemas_in(found[0].model_fields[step].annotation)[:1]
    return found


def _schemas_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [schema for part in get_args(annotation) for schema in _schemas_in(part)]
