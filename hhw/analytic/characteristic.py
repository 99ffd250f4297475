"""The law of the forward at a maturity, when the rate is uncorrelated with the spot and the variance.

This is the appendix of Haentjens and in 't Hout, under the forward measure: ln F is Heston's log price plus an
independent Gaussian. For a complex power p, E[(F(T)/F(0))^p] = exp(C + D·v).
"""

import math
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector, helper
from hhw._types import Array
from hhw.market.dynamics import Dynamics

_SERIES_BELOW = 1e-5  # where two terms of a series are as good as the formula is after its cancellation


class Law(NamedTuple):
    """All that the distribution of F(T)/F(0) depends on, in a form that loops can be given."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    maturity: float
    rate_variance: float  # of the short rate's integral

    @classmethod
    def of(cls, dynamics: Dynamics, maturity: float) -> "Law":
        heston, rho = dynamics.model.heston, dynamics.model.correlation.spot_variance
        rate_variance = float(dynamics.rate_variance(maturity)) if dynamics.rate_volatility else 0.0
        return cls(heston.v0, heston.kappa, heston.theta, heston.sigma, rho, float(maturity), rate_variance)


class Riccati(NamedTuple):
    """The parts of the solution of Heston's Riccati equation at one power p."""

    size: complex  # p·(1 − p)
    beta: complex  # kappa − rho·sigma·p
    d: complex  # √(beta² + sigma²·size)
    memory: complex  # (1 − exp(−d·T)) / d
    over_sum: complex  # 1 / (beta + d)
    limit: complex  # of D, at long maturities
    excess: complex  # sigma²/2 · limit · memory
    shrink: complex  # ln(1 + excess) / excess
    constant: complex  # C
    loading: complex  # D


@helper
def riccati(law: Law, power: complex) -> Riccati:
    """Written with exp(−d·T), the logarithm stays on one branch; and nothing is divided by sigma or kappa.

    The power's real part is ½, or else one whose moment is finite and that leaves beta's real part positive.
    """
    size, variance = power * (1 - power), law.sigma * law.sigma
    beta = law.kappa - law.rho * law.sigma * power
    d = _root(beta * beta + variance * size) + 1e-100
    memory = -_expm1(-law.maturity * d) * inverse(d)
    over_sum = inverse(beta + d + 1e-100)
    limit = -size * over_sum
    excess = variance / 2 * limit * memory
    shrink = _log1p_ratio(excess)
    constant = law.kappa * law.theta * limit * (law.maturity - memory * shrink) - law.rate_variance / 2 * size
    loading = -0.5 * size * memory * inverse(1 + excess)
    return Riccati(size, beta, d, memory, over_sum, limit, excess, shrink, constant, loading)


@Loop
def exponents(law: Law, u: Vector) -> tuple[Array, Array]:
    """C and D on Lewis's line, at each power ½ + iu."""
    constants, loadings = np.empty(len(u), np.complex128), np.empty(len(u), np.complex128)
    for n in range(len(u)):
        parts = riccati(law, complex(0.5, u[n]))
        constants[n], loadings[n] = parts.constant, parts.loading
    return constants, loadings


@helper
def exponent_gradient(law: Law, power: complex, parts: Riccati) -> tuple[complex, complex, complex, complex]:
    """The derivatives of C + D·v0 by kappa, theta, sigma and rho. They need kappa or sigma to be clear of 0."""
    by_beta, by_variance = _exponent_change(law, parts, 1.0, 0.0), _exponent_change(law, parts, 0.0, 1.0)
    by_supply = parts.limit * (law.maturity - parts.memory * parts.shrink)  # by kappa·theta
    by_covariance = -power * by_beta  # by rho·sigma
    by_sigma = law.rho * by_covariance + 2 * law.sigma * by_variance
    return by_beta + law.theta * by_supply, law.kappa * by_supply, by_sigma, law.sigma * by_covariance


@helper
def _exponent_change(law: Law, parts: Riccati, d_beta: float, d_variance: float) -> complex:
    """The chain rule through `riccati`, for small changes in beta and in sigma²."""
    size, beta, d, memory, over_sum, limit, excess, shrink, _, loading = parts
    over_d, over_one_plus = inverse(d), inverse(1 + excess)
    d_d = (beta * d_beta + 0.5 * size * d_variance) * over_d
    d_memory = (law.maturity * (1 - d * memory) - memory) * over_d * d_d
    d_limit = -limit * over_sum * (d_beta + d_d)
    d_excess = 0.5 * (d_variance * limit * memory + law.sigma * law.sigma * (d_limit * memory + limit * d_memory))
    small = abs(excess.real) + abs(excess.imag) < _SERIES_BELOW
    d_shrink = d_excess * (2 / 3 * excess - 0.5 if small else (over_one_plus - shrink) * inverse(excess))
    d_constant = d_limit * (law.maturity - memory * shrink) - limit * (d_memory * shrink + memory * d_shrink)
    d_loading = (-0.5 * size * d_memory - loading * d_excess) * over_one_plus
    return law.kappa * law.theta * d_constant + law.v0 * d_loading


@helper
def mean_variance(law: Law) -> float:
    """Roughly the variance of ln F(T)."""
    speed = law.kappa * law.maturity
    kept = -math.expm1(-speed) / speed if speed > 1e-9 else 1.0
    return law.maturity * (law.v0 * kept + law.theta * (1 - kept)) + law.rate_variance


@helper
def log_moment(law: Law, power: float) -> float:
    """An upper bound on Heston's part of ln E[(F(T)/F(0))^power]; infinite once the moment has exploded."""
    growth, speed = power * (power - 1), law.kappa - law.rho * law.sigma * power
    square = speed * speed - law.sigma * law.sigma * growth
    root, loading, total = math.sqrt(abs(square)) + 1e-12, 0.0, 0.0
    for time in (law.maturity / 2, law.maturity):
        angle = root * time / 2
        if square < 0 and angle >= math.pi:
            return math.inf
        denominator = speed + root / (math.tanh(angle) if square >= 0 else math.tan(angle))
        if denominator <= 0:
            return math.inf
        loading = growth / denominator
        total += loading
    return law.v0 * loading + law.kappa * law.theta * law.maturity * total / 2


# Complex functions from real ones: `cmath` has no expm1 or log1p, and a compiler's versions give other digits.


@helper
def inverse(z: complex) -> complex:
    scale = 1 / (z.real * z.real + z.imag * z.imag + 1e-300)
    return complex(z.real * scale, -z.imag * scale)


@helper
def _root(z: complex) -> complex:
    """The one whose real part is not negative."""
    larger = math.sqrt((math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)) / 2)
    smaller = abs(z.imag) / (2 * larger) if larger > 0 else 0.0
    if z.real >= 0:
        return complex(larger, math.copysign(smaller, z.imag))
    return complex(smaller, math.copysign(larger, z.imag))


@helper
def _expm1(z: complex) -> complex:
    if z.real < -40:
        return complex(-1.0, 0.0)
    grown, sine, cosine = math.expm1(z.real), math.sin(z.imag / 2), math.cos(z.imag / 2)
    return complex(grown - 2 * (1 + grown) * sine * sine, 2 * (1 + grown) * sine * cosine)


@helper
def _log1p_ratio(z: complex) -> complex:
    """ln(1 + z) / z, however small z is."""
    x, y = z.real, z.imag
    if abs(x) + abs(y) < 1e-9:
        return 1 - 0.5 * z
    grown = x * (2 + x) + y * y  # |1 + z|² − 1
    log_square = math.log1p(grown) if grown > -0.5 else math.log((1 + x) * (1 + x) + y * y + 1e-300)
    angle = math.atan(y / (1 + x)) if x > -1 else math.atan2(y, 1 + x)  # the first is several times faster
    return complex(log_square / 2, angle) * inverse(z)
