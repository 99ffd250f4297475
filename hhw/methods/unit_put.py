"""From one function of the forward, the put of strike 1, to European options of every strike."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hhw._loops import Indices, Loop, Table, Tables, Vector, each, helper
from hhw._types import Array
from hhw.contracts.payoffs import European, Payoff, UnitPut, paying_line, payoff
from hhw.market.dynamics import Coefficients, Dynamics
from hhw.methods.readout import ROWS, Derivatives, Points, reading_rows

PutValues = Callable[[Array, Array], Array]  # (forwards, variances) -> [6, forward, variance]
_LARGEST_EXPONENT = 709.0  # past which `math.exp` raises


class Forwards(NamedTuple):
    """Of some `Europeans`, at some points."""

    lines: Table  # the column of `Europeans.lines` for each spot
    prices: Table  # [spot, rate]
    bonds: Vector  # [rate]
    ratios: Table  # of the prices to the strikes: the unit put's forwards
    lowest: float  # ratio
    highest: float


class Europeans:
    """Options of one maturity and kind of payoff. Each is a line in the forward plus a multiple of the unit put."""

    def __init__(self, options: Sequence[European]) -> None:
        first = options[0]
        self.maturity, self.kind = first.maturity, first.payoff.kind
        pays_cash = first.payoff.cash is not None
        rows = []
        for option in options:  # by parity, a call is its paying line plus or minus the put
            strike, (intercept, slope), call = option.strike or 1.0, paying_line(option), option.type != "put"
            size = intercept * (self.kind != "cash") if pays_cash else strike
            multiple = -size if call and self.kind != "vanilla" else size
            rows.append((strike, multiple, call * intercept, call * slope, size, intercept, slope))
        table = np.array(rows).T
        self.lines, self.strikes, self.multiples = table[:4], table[0], table[1]  # the multiples are of the unit put
        self.sizes, self.intercepts, self.slopes = table[4], table[5], table[6]
        self.amounts = np.abs(self.intercepts) if pays_cash else self.strikes
        kind = "cash_or_nothing" if pays_cash else self.kind
        self.unit = UnitPut(self.maturity, first.payoff if kind == "vanilla" else Payoff(kind=kind))

    def forwards(self, dynamics: Dynamics, points: Points) -> Forwards:
        time = self.maturity
        to_maturity = dynamics.carry(time), dynamics.bond(time), dynamics.duration(time)
        return Forwards._make(_forwards(self.lines, points.which, points.spots, points.shifts, *to_maturity))

    def bounds(self, dynamics: Dynamics, points: Points) -> tuple[Array, Array]:
        """The no-arbitrage bounds, each [spot, 1, rate]."""
        forwards, digital = self.forwards(dynamics, points), self.kind not in ("vanilla", "cash")
        return _bounds(self.intercepts, self.slopes, points.which, forwards.prices, forwards.bonds, digital)


@Loop
def _forwards(
    lines: Table, which: Indices, spots: Vector, shifts: Vector, carry: float, bond: float, duration: float
) -> tuple[Any, ...]:
    """The fields of a `Forwards`."""
    own, bonds = np.empty((len(lines), len(spots))), np.empty(len(shifts))
    prices, ratios = np.empty((len(spots), len(shifts))), np.empty((len(spots), len(shifts)))
    for row in range(len(lines)):
        for i in each(len(spots)):
            own[row, i] = lines[row, which[i]]
    for k in range(len(shifts)):
        exponent = -duration * shifts[k]
        bonds[k] = bond * (math.inf if exponent > _LARGEST_EXPONENT else math.exp(exponent))
        for i in each(len(spots)):
            prices[i, k] = spots[i] * carry / bonds[k]
            ratios[i, k] = prices[i, k] / own[0, i]
    return own, prices, bonds, ratios, ratios.min(), ratios.max()


@Loop
def _bounds(
    intercepts: Vector, slopes: Vector, which: Indices, forwards: Table, bonds: Vector, digital: bool
) -> tuple[Array, Array]:
    lows, highs = np.empty((len(forwards), 1, len(bonds))), np.empty((len(forwards), 1, len(bonds)))
    for k in range(len(bonds)):
        for i in each(len(forwards)):
            low, high = forward_bounds(intercepts[which[i]], slopes[which[i]], forwards[i, k])
            lows[i, 0, k], highs[i, 0, k] = 0.0 if digital else bonds[k] * low, bonds[k] * high
    return lows, highs


class Reader:
    """Turns a unit put into the options' reading at some points. Outside `ends` that put has no time value."""

    def __init__(self, europeans: Europeans, dynamics: Dynamics, ends: tuple[float, float], points: Points) -> None:
        self._unit, self._model, self._points = europeans.unit, dynamics.coefficients, points
        lines, forwards, bonds, ratios, lowest, highest = europeans.forwards(dynamics, points)
        self._market = lines, forwards, bonds, dynamics.carry(europeans.maturity), dynamics.duration(europeans.maturity)
        self._ratios = ratios = ratios.ravel()
        self._inside = None if ends[0] < lowest and highest < ends[1] else (ratios > ends[0]) & (ratios < ends[1])

    def __call__(self, unit_put: PutValues) -> Array:
        ratios, inside, points = self._ratios, self._inside, self._points
        if inside is None:
            unit = unit_put(ratios, points.variances)
        else:
            unit, (intercept, slope) = np.zeros((6, len(ratios), len(points.variances))), paying_line(self._unit)
            paying = payoff(self._unit).where.holds(ratios)[:, None]
            unit[0], unit[1] = paying * (intercept + slope * ratios[:, None]), paying * slope
            if inside.any():
                unit[:, inside] = unit_put(ratios[inside], points.variances)
        return options_reading(unit, *self._market, self._model, points.spots, points.variances, points.shifts)


@Loop
def options_reading(
    unit: Tables,
    lines: Table,
    forwards: Table,
    bonds: Vector,
    carry: float,
    duration: float,
    model: Coefficients,
    spots: Vector,
    variances: Vector,
    shifts: Vector,
) -> Array:
    """From the unit put's rows [6, spot × rate, variance]."""
    result = np.empty((ROWS, len(spots), len(variances), len(shifts)))
    for i in range(len(spots)):
        for j in range(len(variances)):
            for k in range(len(shifts)):
                put = unit[:, i * len(shifts) + k, j]
                d = spot_derivatives(put, lines[:, i], forwards[i, k], bonds[k], carry, duration)
                for row, value in enumerate(reading_rows(d, model, spots[i], variances[j], shifts[k])):
                    result[row, i, j, k] = value
    return result


@helper
def forward_bounds(intercept: Any, slope: Any, forward: Any) -> tuple[Any, Any]:
    """On the forward value of what pays a line wherever that is positive. For numbers or arrays."""
    low = np.maximum(intercept + slope * forward, 0.0)
    return low, np.maximum(intercept, 0.0) + np.maximum(slope, 0.0) * forward


@helper
def spot_derivatives(unit: Any, line: Any, f: float, bond: float, carry: float, duration: float) -> Derivatives:
    """From the unit put's six rows, and the option's column of `Europeans.lines`.

    w is the option's forward value, as a function of the forward f.
    """
    strike, multiple, intercept, slope = line
    w, w_f = multiple * unit[0] + intercept + slope * f, multiple * unit[1] / strike + slope
    w_ff, w_fv = multiple * unit[2] / (strike * strike), multiple * unit[5] / strike
    w_v, w_yy, borrowed = multiple * unit[3], multiple * unit[4], f * w_f - w
    return Derivatives(
        u=bond * w,
        s=carry * w_f,
        ss=carry * carry / bond * w_ff,
        v=bond * w_v,
        yy=bond * w_yy,
        sv=carry * w_fv,
        r=duration * bond * borrowed,
        rr=duration * duration * bond * (f * f * w_ff - borrowed),
        sr=duration * carry * f * w_ff,
        vr=duration * bond * (f * w_fv - w_v),
    )
