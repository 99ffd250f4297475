"""A short way for the commonest request: today's value of European calls and puts that have a closed form.

It answers only where all is well. Whatever calls for an error, a warning about precision or another method is left
to the engine, which has those rules.
"""

import time
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple, Self

import numpy as np

from hhw._types import Array
from hhw.analytic import closed_form
from hhw.analytic.characteristic import Law
from hhw.contracts.claim import Contract
from hhw.errors import HHWError
from hhw.market import cautions
from hhw.market.dynamics import Dynamics
from hhw.market.market import Market
from hhw.market.model import Model
from hhw.methods import vanillas
from hhw.methods.closed_form import ClosedFormMethod
from hhw.methods.readout import DELTA, PRICE
from hhw.methods.vanillas import ERRORS, VOLATILITY, Expiry
from hhw.pricing.choice import allows_closed_form, shared_solve
from hhw.pricing.request import Numerics, Request
from hhw.pricing.resolved import EUROPEAN_TOLERANCE
from hhw.pricing.result import Diagnostics, Result, greeks_of, plain_result
from hhw.pricing.sizes import check_sizes
from hhw.pricing.vanilla_ladder import vanilla_ladders
from hhw.risk.scenarios import Scenarios
from hhw.solver import registry
from hhw.solver.control import Control
from hhw.solver.driver import Route

_BLOCK = 2_000  # strikes between two looks at the deadline
_TROUBLE = HHWError, ArithmeticError, ValueError  # the engine will meet it too, and say what it is


class Table(NamedTuple):
    rows: Array  # [option, column], as in `methods/vanillas.py`
    diagnostics: Diagnostics


class Shortcut:
    """For one market and model. Use it where NumPy's floating-point warnings are off, as they are in a job."""

    def __init__(self, dynamics: Dynamics, numerics: Numerics, control: Control) -> None:
        self._dynamics, self._numerics, self._control = dynamics, numerics, control
        self._coefficients = dynamics.coefficients
        self._tolerance = numerics.tolerance or dynamics.market.spot / EUROPEAN_TOLERANCE
        self.warnings = list(cautions.about_model(dynamics))

    @classmethod
    def open(cls, market: Market, model: Model, numerics: Numerics, control: Control) -> Self | None:
        """None unless the closed form is exact and wanted."""
        try:
            return cls.of(Dynamics(market, model), numerics, control)
        except _TROUBLE:
            return None

    @classmethod
    def of(cls, dynamics: Dynamics, numerics: Numerics, control: Control) -> Self | None:
        """As `open`."""
        is_exact = dynamics.model.leverage is None and closed_form.is_exact(dynamics)
        if not is_exact or not allows_closed_form(numerics):
            return None
        try:
            check_sizes(dynamics.market, dynamics.model, control.limits)
            return cls(dynamics, numerics, control)
        except _TROUBLE:
            return None

    def takes(self, contract: Contract) -> bool:
        """If so, it takes every European of the same maturity and kind of payoff."""
        shared = shared_solve(contract, self._dynamics.market, self._dynamics.model, self._numerics)
        return shared is not None and shared[1] == "vanilla"

    def tables(self, maturities: Sequence[float], strikes: Array, signs: Array) -> list[Table | None]:
        """For each maturity; None unless its prices are within the tolerance. A call's sign is 1, and a put's −1."""
        dynamics = self._dynamics
        registry.compile_loop(vanillas.table, self._control, small=len(maturities) == len(strikes) == 1)
        try:
            if len(maturities) == 1:  # NumPy is slow on so short an array
                bonds, carries = [float(dynamics.bond(maturities[0]))], [float(dynamics.carry(maturities[0]))]
            else:
                times = np.array(maturities)
                bonds, carries = dynamics.bond(times).tolist(), dynamics.carry(times).tolist()
            return [self._table(*expiry, strikes, signs) for expiry in zip(maturities, bonds, carries, strict=True)]
        except _TROUBLE:
            return [None] * len(maturities)

    def results(self, contracts: Sequence[Contract], scenarios: Scenarios | None = None) -> list[Result] | None:
        """For contracts that could share a solve."""
        if not self.takes(contracts[0]):
            return None
        options = [european for contract in contracts if (european := contract.european) is not None]
        strikes = np.array([option.strike for option in options])
        signs = np.array([1.0 if option.type == "call" else -1.0 for option in options])
        [table] = self.tables([options[0].maturity], strikes, signs)
        if table is None:
            return None
        market, columns = self._dynamics.market, table.rows.T.tolist()
        volatilities = [volatility if volatility > 0 else None for volatility in columns[VOLATILITY]]
        numbers = columns[PRICE], columns[ERRORS + PRICE], repeat(True), volatilities
        greeks = map(greeks_of, *columns[DELTA:ERRORS]), map(greeks_of, *columns[ERRORS + DELTA : VOLATILITY])
        warnings = [[*self.warnings, *contract.cautions(market)] for contract in contracts]
        found = list(map(plain_result, *numbers, *greeks, warnings, repeat(table.diagnostics)))
        if scenarios is None:
            return found
        try:
            maturity, tolerance = options[0].maturity, self._tolerance
            ladders = vanilla_ladders(self._dynamics, maturity, strikes, signs, scenarios, tolerance, self._control)
        except _TROUBLE:
            return None
        if ladders is None:
            return None
        for result, ladder in zip(found, ladders, strict=True):
            vars(result)["scenarios"] = ladder
        return found

    def _table(self, maturity: float, bond: float, carry: float, strikes: Array, signs: Array) -> Table | None:
        start, dynamics, blocks = time.perf_counter(), self._dynamics, []
        law, expiry = Law.of(dynamics, maturity), Expiry(dynamics.market.spot, bond, carry, dynamics.duration(maturity))
        for first in range(0, len(strikes), _BLOCK):
            self._control.check()
            some = slice(first, first + _BLOCK)
            rows, error = vanillas.table(law, self._coefficients, expiry, strikes[some], signs[some])
            if not error <= self._tolerance:
                return None
            blocks.append(rows)
        diagnostics = Diagnostics(
            backend=Route.used,
            method=ClosedFormMethod.name,
            scheme=None,
            grid=None,
            tolerance=self._tolerance,
            observed_order=None,
            seconds=time.perf_counter() - start,
        )
        return Table(blocks[0] if len(blocks) == 1 else np.concatenate(blocks), diagnostics)


def results(request: Request, dynamics: Dynamics, control: Control) -> list[Result] | None:
    """None if the request is for the engine."""
    asks_for_more = request.sensitivities or request.surface or request.exercise_boundary or request.response
    if asks_for_more or isinstance(request.sensitivities, str) or request.contracts[0].european is None:
        return None
    shortcut = Shortcut.of(dynamics, request.numerics, control)
    if shortcut is None:
        return None
    shortcut.warnings[:0] = request.warnings
    return shortcut.results(request.contracts, request.scenarios)
