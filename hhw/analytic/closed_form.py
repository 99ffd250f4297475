"""The closed form for European options when the rate is uncorrelated with the spot and the variance.

This is the appendix of Haentjens and in 't Hout, under the forward measure: ln F is Heston's log price plus an
independent Gaussian. Its two integrals are joined into one along Im = −½ (Lewis, 2001).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hhw._types import Array
from hhw.market.dynamics import Dynamics

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_SCAN = 0.5 * 1.5 ** np.arange(56)  # panel ends; the poles at ±i/2 set the first
_RADIANS_PER_PANEL = 9.0
_MOST_PANELS = 20_000
_BLOCK = 500_000  # forwards times nodes worked on at once


def is_exact(dynamics: Dynamics) -> bool:
    rho = dynamics.model.correlation
    return dynamics.rate_volatility == 0 or rho.spot_rate == rho.variance_rate * dynamics.model.heston.sigma == 0


def exponents(dynamics: Dynamics, maturity: float, u: Array) -> tuple[Array, Array]:
    """C and D such that E[(F(T)/F(0))^(½ + iu)] = exp(C + D·v).

    Written with exp(−d·T), the logarithm stays on one branch; and nothing is divided by sigma or kappa.
    """
    heston, rho = dynamics.model.heston, dynamics.model.correlation.spot_variance
    size = u * u + 0.25
    beta = heston.kappa - rho * heston.sigma * (0.5 + 1j * u)
    d = np.sqrt(beta * beta + heston.sigma**2 * size) + 1e-150
    memory = -np.expm1(-d * maturity) / d
    limit = -size / (beta + d)  # of D, at long maturities
    excess = heston.sigma**2 / 2 * limit * memory
    small = np.abs(excess) < 1e-4
    ratio = np.where(small, 1 - excess * (1 / 2 - excess / 3), np.log(1 + excess) / np.where(small, 1, excess))
    constant = heston.kappa * heston.theta * limit * (maturity - memory * ratio)
    return constant - dynamics.rate_variance(maturity) / 2 * size, -size / 2 * memory / (1 + excess)


@dataclass(frozen=True)
class Quadrature:
    """Gauss-Legendre panels that follow the integrand's decay and oscillation, so there is no fixed cut-off."""

    ends: Array
    tail: float  # a bound on the part of the integral that is left out

    @classmethod
    def fit(cls, dynamics: Dynamics, maturity: float, forwards: Array, variances: Array, *, digital: bool) -> Self:
        constant, loading = exponents(dynamics, maturity, _SCAN)
        logs = constant + np.array([[variances.min()], [variances.max()]]) * loading
        sizes = np.exp(logs.real.max(axis=0)) / (1 if digital else _SCAN)  # of the integral over each scan panel
        tails = sizes[::-1].cumsum()[::-1]
        alive = logs.real[:, :-1] > -40
        turns = np.abs(np.log(forwards)).max() * np.diff(_SCAN) + (np.abs(np.diff(logs)) * alive).max(axis=0)
        panels = np.ceil(turns / _RADIANS_PER_PANEL + 1e-9)
        last = max(1, min(int((tails[:-1] > 1e-14).sum()), int((panels.cumsum() <= _MOST_PANELS).sum())))
        marks = np.concatenate([[0], np.minimum(panels[:last], _MOST_PANELS).cumsum()])
        ends = np.interp(np.arange(marks[-1] + 1), marks, _SCAN[: last + 1])
        return cls(np.concatenate([[0], ends]), float(tails[last]))

    def halved(self) -> Self:
        return type(self)(np.interp(np.arange(2 * len(self.ends) - 1) / 2, np.arange(len(self.ends)), self.ends), self.tail)

    def rule(self) -> tuple[Array, Array]:
        halves = np.diff(self.ends)[:, None] / 2
        return (self.ends[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


def unit_put(
    dynamics: Dynamics, maturity: float, quadrature: Quadrature, forwards: Array, variances: Array, *, digital: bool
) -> Array:
    """w(F, v) of a put with strike 1, or of a digital put that pays 1, before discounting.

    Returns [6, forward, variance]: w and its derivatives by F, F twice, v, √v twice, and F and v.
    """
    u, weights = quadrature.rule()
    constant, loading = exponents(dynamics, maturity, u)
    power = 0.5 + 1j * u
    weights = -weights / math.pi * ((1 - power) if digital else 1) / (u * u + 0.25)
    result = np.empty((6, len(forwards), len(variances)))
    block = max(1, _BLOCK // len(u))
    for start in range(0, len(forwards), block):
        some = forwards[start : start + block]
        waves = np.exp(1j * np.log(some)[:, None] * u)
        scales = np.sqrt(some) / some ** np.array([[0], [1], [2], [0], [0], [1]])
        for n, variance in enumerate(variances):
            by_root = 2 * loading + 4 * variance * loading**2
            factors = [np.ones(len(u)), power, power * (power - 1), loading, by_root, power * loading]
            integrands = np.array(factors) * (weights * np.exp(constant + variance * loading))
            result[:, start : start + block, n] = scales * (integrands @ waves.T).real
    result[0] += 1
    return result
