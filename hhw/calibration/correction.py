"""What the rate's correlations add to the closed form's volatilities.

`adi_forward` solves the model with and without them on one mesh. Most of the grid's error cancels in the difference,
so coarse grids serve, and far strikes stay within reach.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hhw._types import Array
from hhw.analytic import black
from hhw.calibration.quotes import Quotes
from hhw.calibration.smiles import Smiles
from hhw.contracts.option import Option
from hhw.errors import HHWError
from hhw.grids.stencils import interpolation
from hhw.market.dynamics import Dynamics
from hhw.methods.forward.problem import ForwardAxes, ForwardMesh, forward_cells, forward_problems
from hhw.risk.parameters import with_value
from hhw.solver import driver
from hhw.solver.control import Control
from hhw.solver.driver import Job, Route, Solve
from hhw.solver.schemes import Scheme, default_theta

_LEVELS = (2, 3, 4, 6, 8, 12, 16)
_SLOPE_LEVEL = 3  # the slopes only steer the search
_SCHEME = Scheme("modified_craig_sneyd", default_theta("modified_craig_sneyd", 1.0))
_TAPS = 6  # nodes along each axis that a value is interpolated from
_CORE = 2.5  # standard deviations from the forward, within which the goal applies
_WING_GOAL = 3e-4  # of volatility, beyond the core


@dataclass(frozen=True)
class Correction:
    volatilities: Array  # to add to the closed form's
    errors: Array
    changes: Array  # [bump, quote]: of `volatilities`, under each bump


def correct(
    quotes: Quotes,
    variants: Sequence[Dynamics],
    smiles: Smiles,
    goal: float,
    route: Route,
    control: Control,
    *,
    correlated: bool,
) -> Correction:
    """`variants` are the model of `smiles` and then any bumps. Grids are refined until the error is within `goal`.

    Unless `correlated`, the closed form is exact, and the correction is what the PDE's answer differs from it by.
    """
    formula = np.vstack([smiles.volatilities, smiles.nearby(variants[1:])])
    forwards, groups = smiles.forwards_of(variants), list(quotes.by_maturity.values())
    uncorrelated = [_uncorrelated(variant) for variant in variants] if correlated else []
    jobs = [
        _Expiry(maturity, variants, uncorrelated, forwards[:, rows], formula[:, rows], route).solve(goal)
        for maturity, rows in quotes.by_maturity.items()
    ]
    whole = Correction(np.empty(len(quotes)), np.empty(len(quotes)), np.empty_like(formula[1:]))
    for n, part in driver.run_all(jobs, control):
        if isinstance(part, HHWError):
            raise part
        rows = groups[n]
        whole.volatilities[rows], whole.errors[rows] = part.volatilities, part.errors
        whole.changes[:, rows] = part.changes
    return whole


class _Expiry:
    """The correction at the quotes of one maturity.

    `forwards` are over the strikes, and `formula` has the closed form's volatilities; both are [variant, quote].
    `uncorrelated` has each variant without the rate's correlations, or is empty if they have none.
    """

    def __init__(
        self,
        maturity: float,
        variants: Sequence[Dynamics],
        uncorrelated: Sequence[Dynamics],
        forwards: Array,
        formula: Array,
        route: Route,
    ) -> None:
        self._maturity, self._variants, self._uncorrelated = maturity, variants, uncorrelated
        self._forwards, self._formula, self._route = forwards, formula, route
        self._unit = Option(type="put", strike=1.0, maturity=maturity)
        self._deviations = formula[0] * np.sqrt(self._maturity)
        smallest = black.time_value(self._forwards[0], self._deviations).min()
        tail = float(np.clip(smallest / 1000, 1e-12, 1e-7))
        self._axes = ForwardAxes.fit(variants[0], maturity, forwards[0].tolist(), [variants[0].model.heston.v0], tail)

    def solve(self, goal: float) -> Job[Correction]:
        wings = np.abs(np.log(self._forwards[0])) > _CORE * self._deviations
        goals = np.where(wings, _WING_GOAL, goal)
        rough, rough_errors = np.array([self._first_order(variant) for variant in self._variants]), self._bound()
        solved: dict[int, Array] = {}
        for level in _LEVELS:
            solved[level] = yield from self._on_grid(level, len(self._variants) if level == _SLOPE_LEVEL else 1)
            if len(solved) < 3:
                continue
            earlier, latest = _extrapolations({one: solved[one][0] for one in list(solved)[-3:]})
            distrusted = np.where(wings, np.abs(latest - solved[level][0]), 0)  # the order is unsure in a thin tail
            errors = np.nan_to_num(np.abs(latest - earlier) + distrusted, nan=np.inf)
            if (np.minimum(errors, rough_errors) <= goals).all():
                break
        by_grid, coarse = errors <= np.maximum(rough_errors, goal), solved[_SLOPE_LEVEL]
        steady = by_grid & np.isfinite(coarse).all(axis=0) & (np.abs(coarse[0] - latest) < rough_errors)
        return Correction(
            np.where(by_grid, latest, rough[0]),
            np.where(by_grid, errors, rough_errors),
            np.where(steady, coarse[1:] - coarse[0], (rough[1:] - rough[0])[:, None]),
        )

    def _on_grid(self, level: int, count: int) -> Job[Array]:
        """The corrections [variant, quote] of the first `count` variants; NaN where the grid gives no volatility."""
        models = [*self._variants[:count], *self._uncorrelated[:count]]
        mesh = ForwardMesh.on(self._axes, models[0], forward_cells(level, _SCHEME))
        problems = forward_problems(models, self._unit, mesh, _SCHEME)
        states: Array = np.array((yield Solve(problems, lambda _, state: state[0, 0].copy(), self._route)))[:, 0]
        copies = len(models) // count
        variances = np.array([model.model.heston.v0 for model in models])
        values = _time_values(mesh, states, np.tile(self._forwards[:count], (copies, 1)), variances)
        deviations = black.implied_deviation(
            self._forwards[:count], values.reshape(copies, count, -1), self._deviations
        )
        volatilities = deviations / np.sqrt(self._maturity)
        return volatilities[0] - (volatilities[1] if self._uncorrelated else self._formula[:count])

    def _bond_volatility(self, dynamics: Dynamics) -> float:
        """Its mean over the option's life."""
        times = self._maturity * (np.arange(8) + 0.5) / 8
        return dynamics.rate_volatility * float(dynamics.duration(times).mean())

    def _first_order(self, dynamics: Dynamics) -> float:
        """The correction if the variance stayed at the implied one. It stands in where the grids can't reach."""
        return dynamics.model.correlation.spot_rate * self._bond_volatility(dynamics)

    def _bound(self) -> Array:
        """On the error of `_first_order`: somewhat over its size, and what ρ23 does to v's drift and to the skew."""
        dynamics = self._variants[0]
        rho, distances = dynamics.model.correlation, np.abs(np.log(self._forwards[0]))
        through_variance = dynamics.model.heston.sigma * (self._maturity + distances / self._formula[0] ** 2) / 2
        return self._bond_volatility(dynamics) * (1.5 * abs(rho.spot_rate) + abs(rho.variance_rate) * through_variance)


def _time_values(mesh: ForwardMesh, states: Array, forwards: Array, variances: Array) -> Array:
    """Of the puts `states` [model, v, F], each at its own variance and `forwards` [model, quote]; 0 off the mesh."""
    models, inside = np.arange(len(states))[:, None], np.clip(forwards, mesh.forwards[0], mesh.forwards[-1])
    taps, weights = interpolation(mesh.variance.volatilities, np.sqrt(variances), _TAPS, True)
    along_forward = np.einsum("mt,mtf->mf", weights[:, 0], states[models, taps])
    taps, weights = interpolation(mesh.forwards, inside.ravel(), _TAPS, False)
    puts = (weights[:, 0] * along_forward[models.repeat(forwards.shape[1], axis=0), taps]).sum(axis=1)
    return np.where(inside == forwards, puts.reshape(forwards.shape) - np.maximum(1 - forwards, 0), 0)


def _extrapolations(by_level: dict[int, Array]) -> tuple[Array, Array]:
    """Richardson's, from the first two of three levels and from the last two."""
    (a, coarse), (b, middle), (c, fine) = by_level.items()
    return middle + a * a / (b * b - a * a) * (middle - coarse), fine + b * b / (c * c - b * b) * (fine - middle)


def _uncorrelated(dynamics: Dynamics) -> Dynamics:
    without_spot = with_value(dynamics, "model.correlation.spot_rate", 0.0)
    return with_value(without_spot, "model.correlation.variance_rate", 0.0)
