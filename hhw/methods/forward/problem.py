"""The exact two-dimensional problem of a European option, under the forward measure of its maturity.

With B the bond's duration and F the forward, the price is P·w(F, v), where ln F has the variance rate
v + 2·ρ13·σ2·B·√v + σ2²·B², its covariance with v gains ρ23·σ1·σ2·B·√v, and v's drift loses as much.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hhw._loops import Loop, Tables, Vector, helper
from hhw._types import Array
from hhw.contracts.payoffs import European, paying_line
from hhw.grids import domain
from hhw.grids.averaging import averaged
from hhw.grids.meshes import GRADING, Focus, SinhAxis, SpotAxis, graded_times
from hhw.grids.operators import V_SLOPE, VarianceStencils, fill_spot_stencils, variance_bands, variance_profiles
from hhw.market.dynamics import Coefficients, Dynamics
from hhw.solver.cells import Cells
from hhw.solver.problem import DIFFUSION, SR, SV, VR, Layer, Problem, no_events
from hhw.solver.program import Outline, timeline
from hhw.solver.schemes import Scheme

_GAUSS = 0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)
# At level 1: along the forward, along the variance, and steps. The error grows with the log spot's deviation. Past
# this one, most random Europeans would need a fourth level, which costs more than a slightly finer start.
_CELLS, _CELLS_IF_WIDE, _WIDE = (13, 7, 10), (16, 9, 12), 0.7


class ForwardAxes(NamedTuple):
    forward: SpotAxis
    volatility: SinhAxis

    @classmethod
    def fit(
        cls, dynamics: Dynamics, maturity: float, forwards: Sequence[float], variances: Sequence[float], tail: float
    ) -> Self:
        """For a strike of 1, to be read at these forwards and variances. Beyond the axis, the price is linear."""
        model, horizon, starts = dynamics.coefficients, dynamics.horizon(maturity), (min(variances), max(variances))
        below, above = domain.log_spot_range(model, horizon, starts[1], tail, 1.0)
        low, high = math.log(min(forwards)), math.log(max(forwards))
        low, high = min(max(low, -above), below), min(max(high, -above), below)
        width = 0.8 * horizon.core_width
        foci = [Focus(0.0, width), Focus((low + high) / 2, max(width, (high - low) / 3), 0.7)]
        ends = math.exp(min(low, 0) - below), math.exp(max(high, 0) + above)
        return cls(SpotAxis(ends, foci), SinhAxis(*domain.volatility_range(model, horizon, *starts, tail)))


class ForwardMesh(NamedTuple):
    forwards: Array
    variance: VarianceStencils
    steps: int

    @classmethod
    def on(cls, axes: ForwardAxes, dynamics: Dynamics, cells: Cells) -> Self:
        variance = VarianceStencils.on(axes.volatility.nodes(cells.variance), dynamics)
        return cls(axes.forward.nodes(cells.spot), variance, cells.time)


def forward_cells(level: int, scheme: Scheme, deviation: float = 0.0) -> Cells:
    """A first-order scheme takes steps as the level squared, so that every error falls as 1/level²."""
    forward, variance, steps = _CELLS_IF_WIDE if deviation > _WIDE else _CELLS
    return Cells(forward * level, variance * level, 0, steps * level ** (3 - scheme.order))


def forward_problems(
    variants: Sequence[Dynamics], option: European, mesh: ForwardMesh, scheme: Scheme
) -> list[Problem]:
    """One problem for each variant of the model, all on one mesh. The option is a put of strike 1."""
    forwards = mesh.forwards
    times, initial = _times_and_payoff(option.maturity, mesh.steps, *paying_line(option), forwards)
    line, events = timeline(Outline(scheme), (mesh.steps,), times), no_events(len(forwards), 1).values()
    problems = []
    for variant in variants:
        tables = _tables(variant.coefficients, forwards, *mesh.variance, line.times)
        problems.append(Problem([Layer._make((initial, initial, *tables, *events))], line.program))
    return problems


@Loop
def _times_and_payoff(
    maturity: float, steps: int, intercept: float, slope: float, forwards: Vector
) -> tuple[Array, Array]:
    """Of a put that pays a line below a forward of 1."""
    leg, lines = np.zeros((1, 4)), np.zeros((2, 1, 2))
    leg[0, 1], leg[0, 2], leg[0, 3] = maturity, GRADING, 1.0
    lines[0, 0, 0], lines[0, 0, 1] = intercept, slope
    return graded_times(leg, np.full(1, float(steps))), averaged(forwards, np.ones(1), lines).reshape(len(forwards))


def variance_tables(dynamics: Dynamics, mesh: ForwardMesh, times: Array) -> tuple[Array, Array]:
    """The bands and the profiles along v, for steps between these times to maturity. They hold all of the model."""
    *_, bands, profiles, _, _, _ = _tables(dynamics.coefficients, mesh.forwards, *mesh.variance, times)
    return bands, profiles


@Loop
def _tables(model: Coefficients, forwards: Vector, roots: Vector, stencils: Tables, times: Vector) -> tuple[Array, ...]:
    """A layer's `dt`, and its tables along s, v and r in their order. Nothing is held, and nothing moves along r."""
    size, steps = len(forwards), len(times) - 1
    dt, s_stencils = np.empty(steps), np.zeros((1, 4, 5, size))
    for step in range(steps):
        dt[step] = times[step + 1] - times[step]
    fill_spot_stencils(s_stencils[0], forwards, False, False, False)
    durations, profiles = _profiles(model, roots, times)
    along_s = s_stencils, np.ones((1, size)), np.zeros((1, 2, size))
    along_v = np.ones(len(roots)), stencils[V_SLOPE], variance_bands(model, roots, stencils, durations), profiles
    return dt, *along_s, *along_v, np.zeros((5, 1)), np.zeros((steps, 5, 1)), np.zeros((steps, 2, 1))


@helper
def _profiles(model: Coefficients, volatilities: Array, times: Array) -> tuple[Array, Array]:
    """The mean of B over each step, and the profiles along v. Means are by Gauss's two-point rule."""
    steps, reversion, plain = len(times) - 1, model.reversion, variance_profiles(model, volatilities)[0]
    durations, table = np.zeros(steps), np.zeros((steps, 4, len(volatilities)))
    for step in range(steps):
        duration = squared = 0.0
        for share in _GAUSS:
            time = times[step] + share * (times[step + 1] - times[step])
            value = -math.expm1(-reversion * time) / reversion if reversion > 1e-100 else time
            duration, squared = duration + value / 2, squared + value * value / 2
        durations[step], of_bond = duration, model.rate_sigma * model.rate_sigma / 2 * squared
        for j in range(len(volatilities)):
            table[step, DIFFUSION, j] = plain[DIFFUSION, j] + duration * plain[SR, j] + of_bond
            table[step, SV, j] = plain[SV, j] + duration * plain[VR, j]
    return durations, table
