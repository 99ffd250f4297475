"""From the API's inputs to the JSON of a request. Fields have the same names in both, so a new one needs no code."""

import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from datetime import date
from numbers import Integral, Real
from typing import Any

import numpy as np

import hhw
from hhw import _checks as check
from hhw.contracts.claim import Contract
from hhw.market.curve import ParCurve
from hhw.market.market import NO_YIELD
from hhw.risk.parameters import field_names
from service.schemas.fields import Json

_CONTRACTS = {hhw.Option: "option", hhw.Note: "note", hhw.Stock: "stock"}
_AS_THEY_ARE = str, int, bool  # which spares the slow tests for abstract types


class Encoder:
    """A request has one valuation date, where in Python a market, a note and a schedule each have their own."""

    def __init__(self) -> None:
        self.today: date | None = None

    def dated(self, body: Json) -> Json:
        """With the valuation date of all that has been encoded."""
        return body if self.today is None else {"valuation_date": self.today.isoformat()} | body

    def members(self, values: Mapping[str, Any], path: str = "") -> Json:
        """What isn't given is left out, and a contract goes under the name of its kind."""
        body: Json = {}
        for name, value in values.items():
            if value is None or value is NO_YIELD or (isinstance(value, tuple) and not value):
                continue
            if name == "valuation_date":
                self._note_date(path + name, value)
            elif isinstance(value, Contract):
                kind = self._kind(path + name, value)
                body[kind] = self.value(path + kind, value) or True  # a stock has no terms
            else:
                body[name] = self.value(path + name, value)
        return body

    def value(self, field: str, value: Any) -> Any:
        if type(value) in _AS_THEY_ARE or (type(value) is float and math.isfinite(value)):
            return value
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | str):
            return value
        if isinstance(value, Real):
            if not np.isfinite(float(value)):
                raise hhw.InputError(field, f"got {value}, but it must be a finite number")
            return int(value) if isinstance(value, Integral) else float(value)
        if isinstance(value, date):
            check.day(field, value)
            return value.isoformat()
        if is_dataclass(value):
            return self.members(_terms(field, value), f"{field}.")
        if isinstance(value, Mapping):
            return self.members(value, f"{field}.")
        if isinstance(value, np.ndarray) or check.is_list(value):
            return [self.value(f"{field}[{n}]", entry) for n, entry in enumerate(value)]
        raise hhw.InputError(field, f"got {check.shown(value)}, which has no form in JSON")

    def _note_date(self, field: str, day: date) -> None:
        check.day(field, day)
        if self.today not in (None, day):
            raise hhw.InputError(field, f"is {day}, but another part of the request has {self.today}")
        self.today = day

    @staticmethod
    def _kind(field: str, contract: Contract) -> str:
        if type(contract) not in _CONTRACTS:
            raise hhw.InputError(
                field, f"got a {type(contract).__name__}, but JSON holds only options, notes and stock"
            )
        return _CONTRACTS[type(contract)]


def _terms(path: str, value: Any) -> dict[str, Any]:
    terms = {name: getattr(value, name) for name in field_names(value.__class__)}
    if isinstance(value, ParCurve):  # a yield can't be given by par rates
        for name in ("par_rates", "frequency") if path.endswith("dividend_yield") else ("zero_rates",):
            del terms[name]
    return terms
