"""The closed form's implied volatilities at the quotes, for a model and its bumps."""

from collections.abc import Collection, Sequence
from operator import attrgetter

import numpy as np

from hhw._types import Array
from hhw.analytic import black, closed_form, trapezoid
from hhw.analytic.characteristic import Law
from hhw.analytic.trapezoid import BY_F, BY_FF, BY_KAPPA, BY_RHO, BY_SIGMA, BY_THETA, BY_V, VALUE
from hhw.calibration.quotes import Quotes
from hhw.market.dynamics import Dynamics
from hhw.risk.parameters import HESTON
from hhw.solver.control import Control

_QUICK_ERROR, _PRECISE_ERROR = 1e-10, 1e-13  # of the two quadrature rules, in a put of strike 1
_SMALL_VALUE = 1e-6  # a time value that calls for the precise rule
_LEAST_VALUE = 1e-10  # below it, rounding swamps the change that a bump makes
_HESTON_OF = attrgetter(*HESTON)
_BY_HESTON = [BY_V, BY_KAPPA, BY_THETA, BY_SIGMA, BY_RHO]  # in the order of `HESTON`


def least_value(forwards: Array) -> Array:
    """The smallest time value, for a strike of 1, that a volatility can be read from."""
    return _LEAST_VALUE * np.sqrt(np.maximum(forwards, 1))


class Smiles:
    """One model's volatilities, and their change to first order as it is bumped.

    The closed form leaves out the rate's correlations. `errors` bounds what else is wrong with `volatilities`, and
    is infinite where the model's time value is too small to read a volatility from.
    """

    def __init__(self, quotes: Quotes, dynamics: Dynamics, forwards: Array, guess: Array, control: Control) -> None:
        self._quotes, self._dynamics, self._control = quotes, dynamics, control
        self._forwards = forwards  # over the strikes
        self._panels: dict[float, closed_form.Quadrature] = {}  # where the trapezoid rule doesn't serve
        self._puts, self._put_errors = np.empty((BY_RHO + 1, len(quotes))), np.empty_like(forwards)
        intrinsic = np.maximum(1 - forwards, 0)
        self._integrate(quotes.by_maturity, quick=True)
        if small := set(quotes.maturities[~(self._puts[VALUE] - intrinsic > _SMALL_VALUE)].tolist()):
            self._integrate(small, quick=False)
        values, roots = self._puts[VALUE] - intrinsic, np.sqrt(quotes.maturities)
        held = _readable(forwards, values)
        self._deviations = black.implied_deviation(forwards, held, guess * roots)
        self._vegas = black.vega(forwards, self._deviations) * roots
        # Beyond the readable values the volatility goes on linearly in the price, so the search has a slope.
        self.volatilities = self._deviations / roots + (values - held) / self._vegas
        self.errors = np.where(values == held, self._put_errors * np.sqrt(forwards) / self._vegas, np.inf)

    def nearby(self, variants: Sequence[Dynamics]) -> Array:
        """The volatilities [variant, quote] of models close to this one."""
        quotes, dynamics, forwards, puts = self._quotes, self._dynamics, self._forwards, self._puts
        heston = np.array([_HESTON_OF(one) for one in (dynamics, *variants)])
        changes = (heston[1:] - heston[0]) @ puts[_BY_HESTON]  # of the puts, at these forwards
        for n, variant in enumerate(variants):
            if variant.model.hull_white != dynamics.model.hull_white:
                added = variant.rate_variance(quotes.maturities) - dynamics.rate_variance(quotes.maturities)
                changes[n] += added / 2 * forwards**2 * puts[BY_FF]
        for maturity, rule in self._panels.items() if variants else ():
            rows = quotes.by_maturity[maturity]
            bumped = closed_form.unit_put_values(variants, maturity, rule, forwards[rows], self._control.check)
            changes[:, rows] = bumped - puts[VALUE, rows]
        if (moved := self.forwards_of(variants) - forwards).any():
            changes += moved * (puts[BY_F] - black.put_delta(forwards, self._deviations))
        return self.volatilities + changes / self._vegas

    def forwards_of(self, variants: Sequence[Dynamics]) -> Array:
        """Over the strikes [variant, quote]. The rate's parameters move them, unless the market has a curve."""
        forwards = np.tile(self._forwards, (len(variants), 1))
        for n, variant in enumerate(variants):
            if variant.market.curve is None and variant.model.hull_white != self._dynamics.model.hull_white:
                forwards[n] = self._quotes.moneyness(variant)
        return forwards

    def _integrate(self, maturities: Collection[float], *, quick: bool) -> None:
        """Fill in the puts of these maturities, and their errors."""
        groups = [self._quotes.by_maturity[maturity] for maturity in maturities]
        found = [
            self._expiry(maturity, self._forwards[rows], quick=quick)
            for maturity, rows in zip(maturities, groups, strict=True)
        ]
        rows, (puts, errors) = np.concatenate(groups), zip(*found, strict=True)
        self._puts[:, rows] = np.concatenate(puts, axis=1)
        self._put_errors[rows] = np.repeat(errors, list(map(len, groups)))

    def _expiry(self, maturity: float, forwards: Array, *, quick: bool) -> tuple[Array, float]:
        """The rows of `trapezoid.Puts`, and the integral's error. Panels give the value and its slope in F alone."""
        self._control.check()
        dynamics, wanted = self._dynamics, _QUICK_ERROR if quick else _PRECISE_ERROR
        puts, error = trapezoid.puts_and_gradients(Law.of(dynamics, maturity), forwards, wanted / 3)
        if error < np.inf:
            self._panels.pop(maturity, None)
            return puts, error
        variance = np.array([dynamics.model.heston.v0])
        rule = closed_form.Quadrature.plan(dynamics, maturity, forwards, variance, digital=False, quick=quick)
        self._panels[maturity] = rule
        found = closed_form.unit_put(dynamics, maturity, rule, forwards, variance, self._control.check, digital=False)
        puts[VALUE], puts[BY_F] = found[:2, :, 0]
        return puts, rule.error + wanted


def _readable(forwards: Array, values: Array) -> Array:
    return np.clip(values, least_value(forwards), np.minimum(forwards, 1) * (1 - 1e-9))
