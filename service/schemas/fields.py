"""What all schemas are made of."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from hhw.errors import InputError
from service.problems import Problem

SHAPE_TAGS = {bool: "<flag>", int: "<number>", float: "<number>", str: "<text>", list: "<list>", dict: "<object>"}


def about(description: str, default: Any = ..., **range_: float) -> Any:
    return Field(default, description=description, json_schema_extra=dict(range_) or None)


def by_shape(message: str, word: str | None = None) -> Discriminator:
    """Choose a union's branch by the JSON type given, so that an error speaks of that branch alone.

    If one `word` is all the text that it takes, other text gets the `message`, which has the other choices too.
    """

    def branch(value: Any) -> str | None:
        return None if word and isinstance(value, str) and value != word else SHAPE_TAGS.get(type(value))

    return Discriminator(branch, custom_error_type="shape", custom_error_message=message)


Number = Annotated[float, Tag("<number>")]
Date = Annotated[str, Field(json_schema_extra={"format": "date"})]
Time = Annotated[Number | Annotated[Date, Tag("<text>")], by_shape("must be a number of years or an ISO date")]
Count = Annotated[
    int, BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)
]
DATES = "With it, any time may be an ISO date; years are then Actual/365 Fixed."


Json = dict[str, Any]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, protected_namespaces=())


class Answer(BaseModel):
    model_config = ConfigDict(extra="forbid")


def together(*builders: Callable[[], Any]) -> list[Any]:
    """Build every part, so that one answer names the faults in all of them."""
    parts, errors = [], []
    for build in builders:
        try:
            parts.append(build())
        except InputError as error:
            errors.append(error)
        except Problem as problem:
            errors += problem.errors
    if errors:
        raise Problem.of_fields(errors)
    return parts
