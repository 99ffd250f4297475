"""How the fitted parameters move with the quoted volatilities, found with no refit.

At a fit, the gradient JᵀW·r of the weighted squares is 0. It stays 0 as the quotes move by dq if H·dp = JᵀW·dq. The
Hessian H is Gauss-Newton's JᵀW·J plus the residuals' own curvature, which matters wherever the model misses the quotes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hhw._types import Array
from hhw.analytic import black, characteristic, closed_form, trapezoid
from hhw.calibration import screening
from hhw.calibration.correction import correct
from hhw.calibration.exclusions import Exclusions
from hhw.calibration.inputs import FitInputs
from hhw.calibration.leverage.response import with_leverage
from hhw.calibration.premiums import Premiums, affected, as_black
from hhw.calibration.quotes import Quotes, Select
from hhw.calibration.search import RESOLUTION, Effort
from hhw.calibration.smiles import Smiles
from hhw.calibration.space import Space, free_paths
from hhw.errors import InputError, LimitError
from hhw.market.dynamics import Dynamics
from hhw.pricing.sizes import check_sizes
from hhw.risk.market_vega import MARKET_VEGA, QuoteResponse
from hhw.risk.parameters import value_at, with_value
from hhw.solver import registry
from hhw.solver.control import Control
from hhw.solver.driver import Route

UNUSED = "calibration is not used, since sensitivities has no market_vega."
_FIELD = "calibration"
_SLOPE_STEP, _CURVATURE_STEP = 1e-6, 1e-4  # of a parameter's size
_PREMIUM_STEP = 0.005  # of volatility, either way: wide, since a tree's premium is not smooth
_CORRECTION_GOAL = 1e-4  # of volatility
_NEAR_BOUND = 0.0101  # of a parameter's scale: just over the margin that `Space.point` keeps
_UNSEEN = 1e-4  # of volatility: a direction in which a move by the parameters' sizes shows less is not determined
# How far fitting again may move the model's volatilities: without a warning; the same where a tree stands in for the
# model's own premiums; and at all.
_SETTLED, _SETTLED_BY_A_TREE, _FOREIGN = 5e-4, 2e-3, 5e-3
_ADVICE = "Give the model and the market of the answer that it came from, or fit again."


def response_if_asked(
    sensitivities: Sequence[str] | Literal["all"], inputs: FitInputs | None, control: Control
) -> tuple[QuoteResponse | None, list[str]]:
    """With a warning if the calibration goes unused. Where there is one, "all" includes market vega."""
    if not asks_for_market_vega(sensitivities, has_calibration=inputs is not None):
        return None, [] if inputs is None else [UNUSED]
    assert inputs is not None
    return quote_response(inputs, control), []


def asks_for_market_vega(sensitivities: Sequence[str] | Literal["all"], *, has_calibration: bool) -> bool:
    if isinstance(sensitivities, str):
        return sensitivities == "all" and has_calibration
    if (named := MARKET_VEGA in (sensitivities or ())) and not has_calibration:
        raise InputError(_FIELD, "is missing, but market_vega needs it: give the one from the calibration's answer")
    return named


def quote_response(inputs: FitInputs, control: Control) -> QuoteResponse:
    """Refuses inputs that the model isn't a fit to."""
    if not inputs.quotes:
        raise InputError(f"{_FIELD}.quotes", "is empty or missing, but market_vega needs a fit to option quotes")
    if (count := len(inputs.quotes)) > control.limits.quotes:
        raise LimitError(f"{_FIELD}.quotes", f"has {count:,} quotes, but the limit is {control.limits.quotes:,}")
    check_sizes(inputs.market, inputs.model, control.limits)
    if inputs.leverage != ((leverage := inputs.model.leverage) is not None):
        mismatch = "is true, but the model has none" if inputs.leverage else "is not true, but the model has one"
        raise InputError(f"{_FIELD}.leverage", f"{mismatch}, so market_vega can't tell how it moves. {_ADVICE}")
    dynamics, route = Dynamics(inputs.market, replace(inputs.model, leverage=None)), Route(inputs.backend)
    for loop in (trapezoid.puts_and_gradients, characteristic.exponents, black.deviations):
        registry.compile_loop(loop, control)
    with np.errstate(all="ignore"):  # what isn't finite gets no weight
        try:
            space, quotes = Space(dynamics, free_paths(inputs.free, inputs.model)), _usable(inputs, dynamics)
        except InputError as error:
            raise InputError(f"{_FIELD}.{error.field}", error.message) from None
        response = _Optimum(quotes, dynamics, space, route, control).response()
        if leverage is None:
            return response
        weights = np.array([inputs.quotes[index].weight for index in quotes.indices], float)
        return with_leverage(response, leverage, quotes, weights, Effort(route, control, None))


def _usable(inputs: FitInputs, dynamics: Dynamics) -> Quotes:
    """With the weights that the fit gave them."""
    exclusions = Exclusions()
    quotes = screening.sound(Quotes.of(inputs.quotes), inputs.select or Select(), dynamics.market.spot, exclusions)
    for screen in (screening.within_bounds, screening.out_of_the_money, screening.resolvable):
        quotes = screen(quotes, dynamics, exclusions) if len(quotes) else quotes
    if not quotes.weights.any():
        raise InputError("quotes", f"none can be used on this market ({exclusions.tally()}). {_ADVICE}")
    quotes = screening.weighted_by_spread(as_black(quotes, dynamics), dynamics)
    return quotes.take(quotes.weights > 0)


class _Optimum:
    """The least squares around a model. Each parameter is measured in its own size, and the weights add up to 1."""

    def __init__(self, quotes: Quotes, dynamics: Dynamics, space: Space, route: Route, control: Control) -> None:
        self._quotes, self._dynamics, self._space, self._control = quotes, dynamics, space, control
        self._sizes, self._quoted = space.sizes(space.values(dynamics)), quotes.volatilities(dynamics)
        smiles, self._formula_slopes = self._formula(dynamics)
        added, added_slopes = self._correction(smiles, route)
        plain, premiums = smiles.volatilities + added, Premiums(dynamics.market.spot)
        down, shift, up = (premiums.shift(quotes, dynamics, plain + n * _PREMIUM_STEP) for n in (-1, 0, 1))
        # A premium grows with the volatility, on the model's side and on the quote's.
        self._model_gain = 1 + np.nan_to_num(up.total - down.total) / (2 * _PREMIUM_STEP)
        self._quote_gain = 1 + np.nan_to_num(up.exercise - down.exercise) / (2 * _PREMIUM_STEP)
        residuals, jacobian = plain + shift.total - self._quoted, self._formula_slopes + added_slopes
        clear = (smiles.errors <= RESOLUTION) & np.isfinite(residuals) & np.isfinite(jacobian).all(axis=1)
        if not clear.any():
            raise InputError(_FIELD, f"the model gives no implied volatility at any of its quotes. {_ADVICE}")
        self._weights = clear * quotes.weights / (clear @ quotes.weights)
        self._residuals, self._jacobian = np.where(clear, residuals, 0), np.where(clear[:, None], jacobian, 0)

    def response(self) -> QuoteResponse:
        moving = ~self._held()
        jacobian, paths = self._jacobian[:, moving], np.array(self._space.paths)
        weighted = jacobian.T * self._weights
        strengths, directions = np.linalg.eigh(weighted @ jacobian)
        seen = strengths > _UNSEEN**2
        basis = directions[:, seen] / np.sqrt(strengths[seen])  # in which Gauss-Newton's Hessian is the identity
        warnings = [*self._check_belonging(float(np.linalg.norm(basis.T @ weighted @ self._residuals)))]
        hessian = (weighted * self._model_gain) @ jacobian
        full = basis.T @ (hessian + self._curvature(moving)) @ basis
        if not (np.linalg.eigvalsh(full) > 0).all():
            full = basis.T @ hessian @ basis
            warnings.append("The fit is not at a clear minimum, so fitting again may not give what market_vega says.")
        pulls = [(weighted[:, rows] @ self._quote_gain[rows]) for rows in self._quotes.by_maturity.values()]
        slopes = self._sizes[moving, None] * (basis @ np.linalg.solve(full, basis.T @ np.array(pulls).T))
        if not moving.all():
            warnings.append(f"market_vega holds what the fit left on a bound: {', '.join(paths[~moving])}.")
        if not seen.all():
            loose = paths[moving][np.linalg.norm(directions[:, ~seen], axis=1) > 0.3]
            warnings.append(
                f"The quotes don't determine {', '.join(loose)}. market_vega takes the least move in them that fits, "
                "so it is sound only for contracts like those quoted."
            )
        return QuoteResponse(
            market=self._dynamics.market,
            model=self._dynamics.model,
            maturities=list(self._quotes.by_maturity),
            slopes=dict(zip(paths[moving].tolist(), slopes[:, None], strict=True)),
            warnings=warnings,
        )

    def _held(self) -> Array:
        """The parameters that the quotes press against a bound."""
        space, gradient = self._space, (self._weights * self._residuals) @ self._jacobian
        point, margin = space.point(self._dynamics), _NEAR_BOUND * space.scale
        return ((point - space.low < margin) & (gradient >= 0)) | ((space.high - point < margin) & (gradient <= 0))

    def _check_belonging(self, move: float) -> Iterator[str]:
        """`move` is the root mean square of what a step of the search would add to the model's volatilities."""
        rmse = math.sqrt(self._weights @ self._residuals**2)
        facts = (
            f"the model misses its quotes by {100 * rmse:.2g} volatility points, and fitting again would move the "
            f"model's volatilities by {100 * move:.2g}"
        )
        if move > _FOREIGN:
            raise InputError(_FIELD, f"doesn't belong to this model and market: {facts}. {_ADVICE}")
        if move > (_SETTLED_BY_A_TREE if affected(self._quotes, self._dynamics).any() else _SETTLED):
            yield f"The calibration may not belong to this model and market, so market_vega is rough: {facts}."

    def _curvature(self, moving: Array) -> Array:
        """Σ weight · residual · the residual's Hessian, from the closed form's slopes a step away."""
        pull, variants = self._weights * self._residuals, self._bumped(self._dynamics, _CURVATURE_STEP)
        rows = np.zeros((len(moving), len(moving)))
        for n in np.flatnonzero(moving):
            rows[n] = pull @ np.nan_to_num(self._formula(variants[n])[1] - self._formula_slopes, posinf=0, neginf=0)
        return (rows + rows.T)[np.ix_(moving, moving)] / (2 * _CURVATURE_STEP)

    def _formula(self, dynamics: Dynamics) -> tuple[Smiles, Array]:
        """The closed form's volatilities, and the slopes [quote, parameter] of its residuals."""
        quotes, variants = self._quotes, self._bumped(dynamics, _SLOPE_STEP)
        smiles = Smiles(quotes, dynamics, quotes.moneyness(dynamics), self._quoted, self._control)
        changes = smiles.nearby(variants) - smiles.volatilities
        if dynamics.market.curve is None:  # the model's bonds then turn a quoted price into a volatility
            changes -= np.array([quotes.volatilities(variant) for variant in variants]) - quotes.volatilities(dynamics)
        return smiles, changes.T / _SLOPE_STEP

    def _correction(self, smiles: Smiles, route: Route) -> tuple[Array | float, Array | float]:
        """What the rate's correlations add to the volatilities, and to their slopes."""
        variants: Sequence[Dynamics] = [self._dynamics, *self._bumped(self._dynamics, _SLOPE_STEP)]
        if all(map(closed_form.is_exact, variants)):
            return 0.0, 0.0
        found = correct(self._quotes, variants, smiles, _CORRECTION_GOAL, route, self._control, correlated=True)
        return found.volatilities, found.changes.T / _SLOPE_STEP

    def _bumped(self, dynamics: Dynamics, share: float) -> list[Dynamics]:
        steps = zip(self._space.paths, (share * self._sizes).tolist(), strict=True)
        return [with_value(dynamics, path, value_at(dynamics, path) + step) for path, step in steps]
