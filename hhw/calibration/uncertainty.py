"""How well the quotes determine each parameter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hhw._types import Array
from hhw.calibration.quotes import Quotes
from hhw.calibration.search import Fit

_QUOTE_NOISE = 1e-4  # no quote is known better than this, so a perfect fit doesn't determine every parameter
_SMALLEST_SIZE = 0.04  # of a parameter's scale: a value of 0, closely known, is determined
_ON_BOUND = 5e-3  # of a parameter's scale
_RATES_SHOW = 3  # years, from which the rate's randomness moves an equity option's volatility


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A fitted parameter."""

    path: str
    value: float
    scale: float
    to_bound: float  # the distance to the nearer one
    standard_error: float  # not finite where there are too few quotes, or they say nothing of the parameter
    doubt: float  # the same, with at least the noise of real quotes; NaN if the fit was cut short
    advice: str

    def warnings(self) -> Iterator[str]:
        if self.to_bound < _ON_BOUND * self.scale:
            yield f"{self.path} ends on a bound, at {self.value:.4g}."
        if self.doubt > max(abs(self.value), _SMALLEST_SIZE * self.scale) / 2:
            known = f" ({self.value:.3g} ± {self.doubt:.2g})" if self.doubt < 1000 * self.scale else ""
            yield f"The quotes don't determine {self.path}{known}: {self.advice}."


def estimates(fit: Fit) -> list[Estimate]:
    space, point, quotes = fit.space, fit.point, fit.quotes
    values, spreads = space.values(fit.dynamics), np.full(len(point), np.nan)
    if fit.jacobian is not None:
        moved = np.array([space.values(variant) for variant in space.bumped(point, 1e-7)])
        weighted = np.sqrt(quotes.weights / quotes.weights.mean())[:, None] * fit.jacobian
        spreads = spreads_of(weighted, (moved - values).T / 1e-7, space.sizes(point))
    spare = np.count_nonzero(quotes.weights) - len(point)
    noise = fit.rmse * math.sqrt(len(quotes) / spare) if spare > 0 else math.nan
    weighed = quotes.take(quotes.weights > 0)
    return [
        Estimate(
            path=path,
            value=float(values[n]),
            scale=space.scale[n],
            to_bound=min(point[n] - space.low[n], space.high[n] - point[n]),
            standard_error=noise * spreads[n],
            doubt=np.fmax(noise, _QUOTE_NOISE) * spreads[n],
            advice=f"{_cause(fit, weighed, path)}consider holding it fixed",
        )
        for n, path in enumerate(space.paths)
    ]


def spreads_of(jacobian: Array, by_point: Array, sizes: Array) -> Array:
    """Each parameter's standard error for a unit of noise in the quotes; infinite if they say nothing of it.

    `by_point` is the change in each parameter as each of the search's coordinates moves by its size.
    """
    padded = np.vstack([jacobian * sizes, np.zeros((len(sizes), len(sizes)))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    spreads = np.linalg.norm(by_point @ directions.T / np.maximum(singular, 1e-12), axis=1)
    return np.where(spreads > 1e7 * sizes, np.inf, spreads)


def _cause(fit: Fit, quotes: Quotes, path: str) -> str:
    """A clause that ends in 'so ', or nothing. The `quotes` are those with a weight."""
    name = path.removeprefix("model.")
    of_rates, expiries = "rate" in name or "hull_white" in name, quotes.by_maturity
    causes = {
        f"there are {len(quotes)} for {len(fit.point)} parameters": len(quotes) < len(fit.point),
        "it has no effect while the rate is deterministic": "_rate" in name and not fit.dynamics.rate_volatility,
        f"it shows in long maturities, and the longest is {max(expiries):.3g} years": (
            of_rates and max(expiries) < _RATES_SHOW
        ),
        "it moves the volatilities much as Heston's parameters do": of_rates and len(fit.point) > 1,
        "it shows in the term structure, and they have too few maturities": (
            name in ("heston.v0", "heston.kappa", "heston.theta") and len(expiries) < 3
        ),
        "it shows in the smile, and no maturity has three strikes": (
            name in ("heston.sigma", "correlation.spot_variance") and max(map(len, expiries.values())) < 3
        ),
        "the surface is nearly flat": np.ptp(fit.volatilities) < 0.005,
    }
    return next((f"{cause}, so " for cause, applies in causes.items() if applies), "")
