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
from hhw.pricing.readout import Derivatives, Points, along_first_axis, reading

UnitPut = Callable[[Array, Array], Array]  # (forwards, variances) -> [6, forward, variance]


class Europeans:
    """Options of one maturity and kind of payoff. Each is a line in the forward plus a multiple of the unit put."""

    def __init__(self, options: Sequence[Option]) -> None:
        first = options[0]
        self.maturity, self.kind = first.maturity, first.payoff.kind
        self.strikes = np.array([option.strike or 1.0 for option in options])
        self.intercepts, self.slopes = np.array([paying_line(option) for option in options]).T
        self.puts = np.array([option.type == "put" for option in options])
        pays_cash = first.payoff.cash is not None
        self.sizes = self.intercepts * (self.kind != "cash") if pays_cash else self.strikes
        self.multiples = self.sizes * np.where(self.puts | (self.kind == "vanilla"), 1, -1)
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
        if inside.all():
            unit = unit_put(ratios, points.variances)
        else:
            unit, (intercept, slope) = np.zeros((6, len(ratios), len(points.variances))), paying_line(self.unit)
            paying = in_the_money(self.unit, ratios)[:, None]
            unit[0], unit[1] = paying * (intercept + slope * ratios[:, None]), paying * slope
            if inside.any():
                unit[:, inside] = unit_put(ratios[inside], points.variances)
        unit = unit.reshape(6, *forwards.shape, -1).swapaxes(2, 3) * self.multiples[points.which, None, None]
        forwards, strikes = forwards[:, None], strikes[:, None]
        intercepts, slopes = (~self.puts * np.array([self.intercepts, self.slopes]))[:, points.which, None, None]
        w, w_f = unit[0] + intercepts + slopes * forwards, unit[1] / strikes + slopes
        w_ff, w_v, w_yy, w_fv = unit[2] / strikes**2, unit[3], unit[4], unit[5] / strikes
        carry, duration = math.exp(-dynamics.market.dividend_yield * self.maturity), dynamics.duration(self.maturity)
        borrowed = forwards * w_f - w
        d = Derivatives(
            u=bonds * w,
            s=carry * w_f,
            ss=carry**2 / bonds * w_ff,
            v=bonds * w_v,
            yy=bonds * w_yy,
            sv=carry * w_fv,
            r=duration * bonds * borrowed,
            rr=duration**2 * bonds * (forwards**2 * w_ff - borrowed),
            sr=duration * carry * forwards * w_ff,
            vr=duration * bonds * (forwards * w_fv - w_v),
        )
        return reading(d, dynamics, points.spots, points.variances, points.shifts)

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
    both = along_first_axis(np.moveaxis(by_variance, 2, 0), mesh.forwards, forwards)
    return both[[0, 1, 2, 0, 0, 1], :, [0, 0, 0, 1, 2, 1]]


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
