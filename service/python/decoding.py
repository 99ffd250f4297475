"""From JSON to the API's objects. An answer is read by its class's annotations, so a new field needs no code."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass, replace
from functools import cache, partial
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

import hhw
from hhw._types import Array
from hhw.pricing.request import FIELDS
from service.schemas import to_core
from service.schemas.calibration import CalibrateRequest, FitInputs, to_quotes, to_select, to_swaptions
from service.schemas.contracts import HoldsContract, to_contract
from service.schemas.dates import Calendar
from service.schemas.fields import Json, Schema
from service.schemas.market import to_market, to_model
from service.schemas.parsing import validate
from service.schemas.requests import SurfaceAxes
from service.schemas.risk import Calibration, to_scenarios

#: The fields of requests that become objects. Any other is the same in Python as in JSON.
_PARTS: dict[str, Callable[[Any, Calendar], Any]] = {
    "market": lambda schema, calendar: replace(to_market(schema, calendar), valuation_date=calendar.today),
    "model": to_model,
    "numerics": lambda schema, _: to_core.numerics(schema),
    "surface": lambda axes, _: hhw.SurfaceAxes(**vars(axes)) if isinstance(axes, SurfaceAxes) else axes,
    "maturities": lambda times, calendar: calendar.each("maturities", times),
    "quotes": to_quotes,
    "swaptions": to_swaptions,
    "select": to_select,
    "scenarios": lambda schema, _: to_scenarios(schema),
    "calibration": lambda schema, calendar: _fitted_to(schema, calendar),
}
_Reader = Callable[[Any], Any]  # from a value in JSON


def arguments(schema: Schema, calendar: Calendar) -> dict[str, Any]:
    """The fields that a request gives, as keyword arguments."""
    found: dict[str, Any] = {}
    for name, value in schema:
        if name in schema.model_fields_set and value is not None and name not in HoldsContract.model_fields:
            if name in _PARTS:
                found[name] = _PARTS[name](value, calendar)
            elif name != "valuation_date":
                found[name] = arguments(value, calendar) if isinstance(value, Schema) else value
    if isinstance(schema, HoldsContract):
        found["option"] = to_contract(schema, calendar)
    return found


def fit_arguments(request: Json) -> dict[str, Any]:
    """`hhw.calibrate` takes the back end and the deadline by themselves."""
    schema = validate(CalibrateRequest, request)
    return _fit_keywords(schema, Calendar(schema.valuation_date))


def _fitted_to(schema: Calibration, calendar: Calendar) -> dict[str, Any]:
    """A request's `calibration`, in years from the day of the fit."""
    found = _fit_keywords(schema, Calendar(schema.valuation_date) if schema.valuation_date else calendar)
    return found | ({"market": replace(found["market"], valuation_date=None)} if "market" in found else {})


def _fit_keywords(schema: FitInputs, calendar: Calendar) -> dict[str, Any]:
    found = arguments(schema, calendar)
    found.pop("numerics", None)
    return found | (schema.numerics.model_dump(exclude_unset=True) if schema.numerics else {})


def calibration(body: Json) -> hhw.Calibration:
    shared = {name: body.get(name) for name in ("valuation_date", "market", "model")}
    inputs = fit_arguments(shared | body["calibration"])
    return answer(
        hhw.Calibration,
        body | body["diagnostics"] | {"residuals_swaptions": body["residuals_swaptions"] or None},
        market=inputs.pop("market"),
        model=inputs.pop("model"),
        arguments=inputs,
    )


def answer(kind: Any, body: Json, **known: Any) -> Any:
    """Fields that the class doesn't have, as from a newer server, are passed over."""
    if kind is hhw.Surface:
        body = body | {"fields": {name: values for name, values in body.items() if name in FIELDS}}
    elif kind is hhw.Ladder:
        body = {"error_estimate": None} | body
    readers = _readers(kind)
    found = {name: readers[name](value) for name, value in body.items() if name in readers and name not in known}
    return kind(**found, **known)


@cache
def _readers(kind: Any) -> dict[str, _Reader]:
    """For each field. Looking into annotations takes far longer than reading a value, so it is done once."""
    return {name: _reader(hint) for name, hint in get_type_hints(kind).items()}


def _reader(kind: Any) -> _Reader:
    if kind is float:
        return lambda value: np.nan if value is None else value
    read = _reader_of_given(kind)
    return read if read is _as_it_is else lambda value: None if value is None else read(value)


def _reader_of_given(kind: Any) -> _Reader:
    """Of a value that isn't null."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        choices = [part for part in parts if part is not NoneType]
        return _reader_of_given(choices[0]) if len(choices) == 1 else _as_it_is
    if kind == Array:
        return partial(np.array, dtype=float)
    if origin is Sequence or origin is Mapping:
        read = _reader(parts[-1])
        if origin is Sequence:
            return lambda entries: list(map(read, entries))
        return lambda entries: {name: read(entry) for name, entry in entries.items()}
    return partial(answer, kind) if is_dataclass(kind) or hasattr(kind, "_fields") else _as_it_is


def _as_it_is(value: Any) -> Any:
    return value
