"""European options by the closed form, where the rate is uncorrelated or deterministic."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hhw._loops import helper
from hhw._types import Array
from hhw.analytic import closed_form
from hhw.analytic.characteristic import Law, exponents
from hhw.grids import domain
from hhw.market.dynamics import Coefficients, Dynamics
from hhw.methods.exposure import Exposure, european_exposure
from hhw.methods.method import Errors, Method, Readings, Sites
from hhw.methods.readout import DELTA, PRICE, Points
from hhw.methods.unit_put import Europeans, Reader, options_reading
from hhw.solver import registry
from hhw.solver.control import Control
from hhw.solver.driver import Job

_MANY = 10_000  # points, which take as long to read uncompiled as the compiler takes to load


class ClosedFormMethod(Method):
    name, solves_a_pde = "closed_form", False

    def __init__(self, europeans: Europeans, dynamics: Dynamics, points: Sites[Points], control: Control) -> None:
        self._europeans, self._control, maturity = europeans, control, europeans.maturity
        self._dynamics = dynamics
        registry.compile_loop(exponents, control, small=True)
        registry.compile_loop(options_reading, control, small=sum(math.prod(some.shape) for some in points) < _MANY)
        variances = np.concatenate([some.variances for some in points])
        horizon = dynamics.horizon(maturity)
        reach = sum(domain.log_spot_range(dynamics.coefficients, horizon, float(variances.max()), 1e-15, 1.0))
        self._ends = (math.exp(-reach), math.exp(reach)) if europeans.kind != "cash" else (1.0, 1.0)
        ratios = np.concatenate([europeans.forwards(dynamics, some).ratios.ravel() for some in points])
        ratios = ratios[(ratios > self._ends[0]) & (ratios < self._ends[1])]
        self.quadrature = closed_form.Quadrature.fit(
            dynamics, maturity, ratios, variances, control.check, digital=europeans.kind != "vanilla"
        )

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        def read(dynamics: Dynamics, some: Points) -> Array:
            return Reader(self._europeans, dynamics, self._ends, some)(partial(self._unit_put, dynamics))

        yield from ()
        return [points.map(partial(read, variant)) for variant in variants]

    def exposure(self, level: int, point: Points, reading: Array) -> Job[Exposure | None]:
        yield from ()
        return european_exposure(self._dynamics, self._europeans.maturity, reading[PRICE], reading[DELTA], None)

    def formula_errors(self, points: Sites[Points]) -> Errors:
        errors = points.map(self.price_error)
        price = errors.today[:, 0, 0]
        return Errors(price, self._greek_factors()[:, None] * price, errors.surface)

    def price_error(self, points: Points) -> Array:
        """A bound at each point: the quadrature's error, and rounding."""
        forwards = self._europeans.forwards(self._dynamics, points)
        ratios, bonds = forwards.ratios, forwards.bonds
        integral = self.quadrature.error * np.sqrt(ratios) * ((ratios > self._ends[0]) & (ratios < self._ends[1]))
        sizes, highs = self._europeans.sizes[points.which, None], self._europeans.bounds(self._dynamics, points)[1]
        error = price_error(integral, bonds * sizes, highs[:, 0])
        return error[:, None].repeat(len(points.variances), axis=1)

    def _greek_factors(self) -> Array:
        dynamics, maturity, last = self._dynamics, self._europeans.maturity, self.quadrature.nodes[-1:]
        law, model = Law.of(dynamics, maturity), dynamics.coefficients
        node, loading = float(last.sum()), float(np.abs(exponents(law, last)[1]).sum())
        return np.array(greek_factors(model, dynamics.market.spot, law.v0, dynamics.duration(maturity), node, loading))

    def _unit_put(self, dynamics: Dynamics, forwards: Array, variances: Array) -> Array:
        maturity, kind = self._europeans.maturity, self._europeans.kind
        put = partial(
            closed_form.unit_put, dynamics, maturity, self.quadrature, forwards, variances, self._control.check
        )
        return put(digital=True) - put(digital=False) if kind == "asset_or_nothing" else put(digital=kind != "vanilla")


@helper
def price_error(unit_error: Any, size: Any, most: Any) -> Any:
    """Of `size` unit puts in today's money, with the rounding of a price that is at `most`. For numbers or arrays."""
    return size * (unit_error + 1e-14) + 1e-14 * most


@helper
def greek_factors(
    model: Coefficients, spot: float, v0: float, duration: float, last_node: float, last_loading: float
) -> tuple[float, ...]:
    """The most that each Greek multiplies the integrand by, which it does at the quadrature's last node."""
    by_log, by_variance, rate = 1 + last_node, last_loading, model.short_rate
    by_spot, by_rate, by_root = by_log / spot, duration * by_log, 2 * math.sqrt(v0) * by_variance
    spread = math.sqrt(v0) * (by_log + model.sigma * by_variance) + model.rate_sigma * by_rate
    drifts = abs(rate - model.short_yield) * by_log + model.kappa * abs(model.theta - v0) * by_variance
    by_time = spread * spread / 2 + drifts + abs(rate) + abs(model.rate_drift) * by_rate
    volga = 2 * by_variance + by_root * by_root
    return by_spot, by_spot * by_spot, by_root, by_root * by_spot, volga, by_rate, by_time
