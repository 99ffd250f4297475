"""European options without barrier or cash dividends. One function of the forward prices every strike."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hhw._types import Array
from hhw.analytic import closed_form
from hhw.contracts.option import Option
from hhw.contracts.payoffs import in_the_money, paying_line
from hhw.market.dynamics import Dynamics
from hhw.pde import domain
from hhw.pde.control import Control
from hhw.pde.driver import Job, Route, Solve
from hhw.pde.forward import ForwardAxes, ForwardMesh, forward_cells, forward_problems
from hhw.pde.meshes import Cells
from hhw.pde.schemes import Scheme
from hhw.pricing.method import Readings
from hhw.pricing.readout import ORDERS, Derivatives, Points, along_first_axis, greeks, pointwise

UnitPut = Callable[[Array, Array], Array]  # (forwards, variances) -> [6, forward, variance]


class Europeans:
    """Options of one maturity and kind of payoff. Each is a line in the forward plus a multiple of the unit put."""

    def __init__(self, options: Sequence[Option]) -> None:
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
        self._lines, self.strikes, (self.sizes, self.intercepts, self.slopes) = table[:4], table[0], table[4:]
        kind = "cash_or_nothing" if pays_cash else self.kind
        self.unit = Option(type="put", strike=1.0, maturity=self.maturity, payoff=type(first.payoff)(kind=kind))

    def forwards(self, dynamics: Dynamics, points: Points) -> tuple[Array, Array]:
        """Forwards [spot, rate] and bonds [rate]."""
        bonds = dynamics.bond(self.maturity) * np.exp(-dynamics.duration(self.maturity) * points.shifts)
        return points.spots[:, None] * math.exp(-dynamics.market.dividend_yield * self.maturity) / bonds, bonds

    def moneyness(self, dynamics: Dynamics, points: Sequence[Points]) -> Array:
        ratios = [(self.forwards(dynamics, some)[0] / self.strikes[some.which, None]).ravel() for some in points]
        return np.maximum(np.concatenate(ratios), 1e-300)

    def read(self, dynamics: Dynamics, unit_put: UnitPut, ends: tuple[float, float], points: Points) -> Array:
        """Outside `ends` the unit put has no time value."""
        forwards, bonds = self.forwards(dynamics, points)
        strikes = self.strikes[points.which, None]
        ratios = (forwards / strikes).ravel()
        inside = (ratios > ends[0]) & (ratios < ends[1])
        if np.count_nonzero(inside) == len(ratios):
            unit = unit_put(ratios, points.variances)
        else:
            unit, (intercept, slope) = np.zeros((6, len(ratios), len(points.variances))), paying_line(self.unit)
            paying = in_the_money(self.unit, ratios)[:, None]
            unit[0], unit[1] = paying * (intercept + slope * ratios[:, None]), paying * slope
            if inside.any():
                unit[:, inside] = unit_put(ratios[inside], points.variances)
        states = points.spots[:, None, None], points.variances[:, None], points.shifts, forwards[:, None], bonds
        lines = self._lines.take(points.which, 1)[:, :, None, None]
        unit = unit.reshape(6, *forwards.shape, -1).swapaxes(2, 3)
        return pointwise(partial(self._greeks, dynamics), *states, *lines, *unit)

    def _greeks(self, dynamics: Dynamics, *operands: Array) -> tuple[Array, ...]:
        """w is the forward value, as a function of the forward f."""
        spot, variance, shift, f, bond, strike, multiple, intercept, slope, *unit = operands
        w, w_f = multiple * unit[0] + intercept + slope * f, multiple * unit[1] / strike + slope
        w_ff, w_fv = multiple * unit[2] / (strike * strike), multiple * unit[5] / strike
        w_v, w_yy = multiple * unit[3], multiple * unit[4]
        carry, duration = math.exp(-dynamics.market.dividend_yield * self.maturity), dynamics.duration(self.maturity)
        borrowed = f * w_f - w
        d = Derivatives(
            u=bond * w,
            s=carry * w_f,
            ss=carry**2 / bond * w_ff,
            v=bond * w_v,
            yy=bond * w_yy,
            sv=carry * w_fv,
            r=duration * bond * borrowed,
            rr=duration**2 * bond * (f * f * w_ff - borrowed),
            sr=duration * carry * f * w_ff,
            vr=duration * bond * (f * w_fv - w_v),
        )
        return greeks(d, dynamics, spot, variance, shift)

    def bounds(self, dynamics: Dynamics, points: Points) -> tuple[Array, Array]:
        """The no-arbitrage bounds, each [spot, 1, rate]."""
        forwards, bonds = self.forwards(dynamics, points)
        intercepts, slopes = self.intercepts[points.which, None], self.slopes[points.which, None]
        line = intercepts + slopes * forwards
        high = np.maximum(intercepts, 0) + np.maximum(slopes, 0) * forwards
        low = np.maximum(line, 0) if self.kind in ("vanilla", "cash") else np.zeros_like(line)
        return (bonds * low)[:, None], (bonds * high)[:, None]


class ForwardMethod:
    """The two-dimensional solve under the forward measure."""

    name, smooth, layers = "adi_forward", True, 1

    def __init__(
        self,
        europeans: Europeans,
        dynamics: Dynamics,
        points: Sequence[Points],
        tail: float,
        scheme: Scheme,
        route: Route,
        grid: Cells | None,
    ) -> None:
        self._europeans, self._dynamics, self._scheme, self._route, self._grid = (
            europeans,
            dynamics,
            scheme,
            route,
            grid,
        )
        variances = np.concatenate([some.variances for some in points])
        self._axes = ForwardAxes.fit(
            dynamics, europeans.maturity, europeans.moneyness(dynamics, points), variances, tail
        )

    def cells(self, level: int) -> Cells:
        return self._grid or forward_cells(level, self._scheme)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sequence[Points]) -> Job[list[Readings]]:
        mesh = ForwardMesh.on(self._axes, self._dynamics, self.cells(level))
        ends = mesh.forwards[0], mesh.forwards[-1]

        def read(n: int, state: Array) -> Readings:
            return [
                self._europeans.read(variants[n], partial(interpolated, mesh, state[0, 0]), ends, some)
                for some in points
            ]

        problems = forward_problems(variants, self._europeans.unit, mesh, self._scheme)
        return [states[0] for states in (yield Solve(problems, read, self._route))]


def interpolated(mesh: ForwardMesh, state: Array, forwards: Array, variances: Array) -> Array:
    by_variance = along_first_axis(state, mesh.variance.volatilities, np.sqrt(variances), even=True)
    both = along_first_axis(by_variance.transpose(2, 0, 1), mesh.forwards, forwards)
    return both[ORDERS[0], :, ORDERS[1]]


class ClosedFormMethod:
    name, smooth, layers = "closed_form", True, 1

    def __init__(self, europeans: Europeans, dynamics: Dynamics, points: Sequence[Points], control: Control) -> None:
        self._europeans, self._control, maturity = europeans, control, europeans.maturity
        variances = np.concatenate([some.variances for some in points])
        reach = sum(domain.log_spot_range(dynamics, maturity, float(variances.max()), 1e-15))
        self._ends = (math.exp(-reach), math.exp(reach)) if europeans.kind != "cash" else (1.0, 1.0)
        ratios = europeans.moneyness(dynamics, points)
        ratios = ratios[(ratios > self._ends[0]) & (ratios < self._ends[1])]
        self.quadrature = closed_form.Quadrature.fit(
            dynamics, maturity, ratios, variances, digital=europeans.kind != "vanilla"
        )

    def cells(self, level: int) -> None:
        return None

    def error(self, dynamics: Dynamics, points: Points) -> Array:
        """A bound on the price's error at each point: the quadrature's, and rounding."""
        forwards, bonds = self._europeans.forwards(dynamics, points)
        ratios = forwards / self._europeans.strikes[points.which, None]
        integral = self.quadrature.error * np.sqrt(ratios) * ((ratios > self._ends[0]) & (ratios < self._ends[1]))
        error = bonds * self._europeans.sizes[points.which, None] * (integral + 1e-14)
        error += 1e-14 * self._europeans.bounds(dynamics, points)[1][:, 0]
        return error[:, None].repeat(len(points.variances), axis=1)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sequence[Points]) -> Job[list[Readings]]:
        yield from ()
        return [
            [self._europeans.read(variant, partial(self._unit_put, variant), self._ends, some) for some in points]
            for variant in variants
        ]

    def _unit_put(self, dynamics: Dynamics, forwards: Array, variances: Array) -> Array:
        maturity, kind = self._europeans.maturity, self._europeans.kind
        put = partial(
            closed_form.unit_put, dynamics, maturity, self.quadrature, forwards, variances, self._control.check
        )
        return put(digital=True) - put(digital=False) if kind == "asset_or_nothing" else put(digital=kind != "vanilla")
