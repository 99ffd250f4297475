"""The Fourier integral for the put of strike 1, by the trapezoid rule on the line and step that `contour.py` picks.

The intrinsic values of the rule's aliases add up to two geometric series, which are taken off. Even steps turn each
forward's phase by one rotation a node, with no sine or cosine.

A law with a sharp peak and fat tails needs too many even steps. The panels of `closed_form.py` serve there.
"""

import math
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector, each, helper
from hhw._types import Array
from hhw.analytic.characteristic import Law, exponent_gradient, inverse, riccati
from hhw.analytic.contour import Contour, contour

#: Rows of `Puts.values`: w, and its derivatives by F, by F twice and by v0.
VALUE, BY_F, BY_FF, BY_V = range(4)
#: Then, for Greeks, by √v0 twice and by F and v0; or else by Heston's other parameters.
BY_YY, BY_FV = range(4, 6)
BY_KAPPA, BY_THETA, BY_SIGMA, BY_RHO = range(4, 8)

_ROUNDING = 1e-13  # in the integral
_MOST_NODES = 8_000  # bounds the time between two looks at the deadline
_LEAST_MOTION = 1e-6  # (kappa + sigma)·T, below which the gradient's formulas cancel


class Puts(NamedTuple):
    values: Array  # [row, forward]
    error: float  # a bound on the integral's, which w takes times √F. If it is infinite, the rule doesn't serve.
    last_node: float  # the power's modulus
    last_loading: float  # |D| there


@helper
def unit_puts(law: Law, forwards: Array, negligible: float, by_parameters: bool) -> Puts:
    """The aliases on either side and the cut tail are each held to `negligible`."""
    count, rows = len(forwards), BY_RHO + 1 if by_parameters else BY_FV + 1
    sums, logs = np.zeros((rows, count)), np.empty(count)
    for k in range(count):
        logs[k] = math.log(forwards[k]) if forwards[k] > 0 else -math.inf
    path, terms = contour(law, logs, negligible), np.empty((2, rows))
    step = 2 * math.pi / path.period
    still = by_parameters and (law.kappa + law.sigma) * law.maturity < _LEAST_MOTION
    if still or not _integrand(law, path, _MOST_NODES * step, step, False, terms)[0] <= negligible:
        return Puts(sums, math.inf, 0.0, 0.0)

    phases, turns = np.zeros((2, count)), np.zeros((2, count))  # cosines and sines
    for k in range(count):
        if path.lowest < logs[k] < path.highest:
            phases[0, k], turns[0, k], turns[1, k] = 1.0, math.cos(step * logs[k]), math.sin(step * logs[k])
    cosines, sines, turn_cosines, turn_sines = phases[0], phases[1], turns[0], turns[1]
    node, tail, loading = 0, math.inf, 0j
    while tail > negligible and node < _MOST_NODES:
        node += 1
        tail, loading = _integrand(law, path, node * step, step, by_parameters, terms)
        _turn(cosines, sines, turn_cosines, turn_sines)
        _accumulate(sums, terms, cosines, sines)

    _integrand(law, path, 0.0, step / 2, by_parameters, terms)  # often by far the largest term, so it is added last
    intercept, slope = -_geometric(-path.line * path.period), _geometric((1 - path.line) * path.period)
    for k in range(count):
        forward = float(forwards[k])
        if path.lowest < logs[k] < path.highest:
            scale = math.exp(path.line * logs[k])
            for row in range(rows):
                sums[row, k] = (sums[row, k] + terms[0, row]) * scale
            sums[VALUE, k] += intercept + slope * forward
            sums[BY_F, k] = sums[BY_F, k] / forward + slope
            sums[BY_FF, k] /= forward * forward
            if not by_parameters:
                sums[BY_FV, k] /= forward
        elif forward < 1:
            sums[VALUE, k], sums[BY_F, k] = 1 - forward, -1.0
    return Puts(sums, tail + 2 * negligible + _ROUNDING, node * step + abs(path.line), abs(loading))


@Loop
def puts_and_gradients(law: Law, forwards: Vector, negligible: float) -> tuple[Array, float]:
    """`Puts.values`, with the derivatives by Heston's parameters, and `Puts.error`."""
    puts = unit_puts(law, forwards, negligible, True)
    return puts.values, puts.error


@helper
def _geometric(decay: float) -> float:
    """Σ exp(−k·decay) from k = 1, continued to a negative `decay`."""
    return 1 / math.expm1(min(decay, 700.0))


@helper
def _integrand(
    law: Law, path: Contour, u: float, weight: float, by_parameters: bool, terms: Array
) -> tuple[float, complex]:
    """Fills `terms` [real or imaginary, row]. Returns a bound on the integral beyond u, over √F, and D."""
    power = complex(path.line, u)
    parts = riccati(law, power)
    exponent, loading = parts.constant + law.v0 * parts.loading, parts.loading
    modulus = math.exp(min(exponent.real, 700.0)) / math.pi
    by_ff = weight * modulus * complex(math.cos(exponent.imag), math.sin(exponent.imag))
    term = -by_ff * inverse(parts.size)
    _store(terms, VALUE, term)
    _store(terms, BY_F, term * power)
    _store(terms, BY_FF, by_ff)
    _store(terms, BY_V, term * loading)
    if by_parameters:
        by_kappa, by_theta, by_sigma, by_rho = exponent_gradient(law, power, parts)
        _store(terms, BY_KAPPA, term * by_kappa)
        _store(terms, BY_THETA, term * by_theta)
        _store(terms, BY_SIGMA, term * by_sigma)
        _store(terms, BY_RHO, term * by_rho)
    else:
        _store(terms, BY_YY, term * loading * (2 + 4 * law.v0 * loading))
        _store(terms, BY_FV, term * loading * power)
    tail = path.scale * modulus / u if u > 0 else math.inf
    return tail, loading


@helper
def _store(terms: Array, row: int, term: complex) -> None:
    terms[0, row], terms[1, row] = term.real, term.imag


@helper
def _turn(cosines: Array, sines: Array, by_cosines: Array, by_sines: Array) -> None:
    for k in each(len(cosines)):
        cosine = cosines[k] * by_cosines[k] - sines[k] * by_sines[k]
        sines[k] = sines[k] * by_cosines[k] + cosines[k] * by_sines[k]
        cosines[k] = cosine


@helper
def _accumulate(sums: Array, terms: Array, cosines: Array, sines: Array) -> None:
    for row in range(len(sums)):
        real, imaginary = terms[0, row], terms[1, row]
        for k in each(len(cosines)):
            sums[row, k] += real * cosines[k] - imaginary * sines[k]
