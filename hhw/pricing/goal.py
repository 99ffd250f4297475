"""What refinement is to reach for a request, in prices and in Greeks."""

import math
from operator import le
from typing import NamedTuple, Self

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.market.horizon import Horizon
from hhw.methods.method import Valuation
from hhw.methods.readout import DELTA, RHO, VEGA
from hhw.pricing.points import ProbeSteps
from hhw.pricing.request import FIELDS
from hhw.pricing.resolved import ResolvedRequest

_TRUNCATION = 0.005  # the share of the tolerance set aside for the ends of the domain; see docs/accuracy.md
_GREEK_SHARE, _DELTA_FLOOR, _OTHER_FLOOR = 0.02, 0.002, 0.0005  # the aim: of a Greek; for delta; of the spot


class Goal(NamedTuple):
    tolerances: list[float]  # for each contract, in the terms of the one that is solved for
    floors: Array  # [price or Greek, contract]: the error that refinement can't see
    steps: ProbeSteps
    rough: bool  # the contract has barriers, exercise or dividends, or the model a leverage
    reserve: float  # solves to keep time for, as a multiple of the last one
    delta_floor: float  # an error that is always good enough
    other_floors: list[float]  # the same in vega and rho, for each contract
    is_strict: bool  # Greeks are wanted, and the tolerance is no looser than the default one

    @classmethod
    def of(cls, resolved: ResolvedRequest, steps: ProbeSteps, reserve: float) -> Self:
        spot, tolerances = resolved.request.market.spot, resolved.tolerances
        unit = resolved.claim.unit or spot
        is_strict = bool(resolved.request.greeks) and max(tolerances) <= 1e-4 * unit
        other_floors = [_OTHER_FLOOR * unit] * len(tolerances)
        if resolved.scales is not None:
            tolerances, other_floors = (np.divide(one, resolved.scales).tolist() for one in (tolerances, other_floors))
        floors = _floors(resolved.horizon, spot, resolved.payoff_size, np.array(tolerances, float))
        rough = resolved.needs_spot_axis
        return cls(tolerances, floors, steps, rough, reserve, _DELTA_FLOOR * unit / spot, other_floors, is_strict)

    def is_met_by(self, errors: Array, share: float = 1.0) -> bool:
        """Whether each contract's error is within this share of its tolerance."""
        return all(map(le, (errors if share == 1 else errors / share).tolist(), self.tolerances))

    def uncertain_greeks(self, valuation: Valuation, slack: float = 1.0) -> list[list[str]]:
        """For each contract, those of delta, vega and rho whose error is past `slack` times what we aim for."""
        assert valuation.errors is not None
        values, errors = valuation.readings.today[:, :, 0, 0].tolist(), valuation.errors.greeks.tolist()
        return [
            [
                FIELDS[row]
                for row, floor in ((DELTA, self.delta_floor), (VEGA, other), (RHO, other))
                if errors[row - DELTA][n] > slack * (_GREEK_SHARE * abs(values[row][n]) + floor)
            ]
            for n, other in enumerate(self.other_floors)
        ]


@Loop
def _floors(horizon: Horizon, spot: float, size: float, tolerances: Vector) -> Array:
    """An error from the domain's ends changes over a deviation of each factor, which gives the Greeks' floors."""
    maturity, width = horizon.time, horizon.core_width
    by_spot, by_volatility, by_rate = (
        1 / (spot * min(width, 1.0)),
        math.sqrt(maturity) / width,
        maturity * (1 + 1 / width),
    )
    of_volatility = by_volatility, by_spot * by_volatility, by_volatility * by_volatility
    factors = 1.0, by_spot, by_spot * by_spot, *of_volatility, by_rate, 1 / maturity
    floors = np.empty((len(factors), len(tolerances)))
    for n in range(len(tolerances)):
        at_ends = _TRUNCATION * min(max(tolerances[n], 1e-10 * size), 1e-4 * size)
        for row, factor in enumerate(factors):
            floors[row, n] = factor * at_ends
    return floors
