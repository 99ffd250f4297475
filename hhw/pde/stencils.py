"""Finite-difference weights on uneven meshes, as arrays [5, nodes] for the neighbours at −2 to 2."""

from functools import lru_cache

import numpy as np

from hhw._types import Array


def central(nodes: Array) -> tuple[Array, Array]:
    """Three-point first and second derivatives; zero at both ends."""
    widths = nodes[1:] - nodes[:-1]
    left, right = widths[:-1], widths[1:]
    first, second = np.zeros((2, 5, len(nodes)))
    below, above = 1 / (left * (left + right)), 1 / (right * (left + right))
    first[1, 1:-1], first[3, 1:-1] = -right * below, left * above
    second[1, 1:-1], second[3, 1:-1] = 2 * below, 2 * above
    first[2], second[2] = -first[1] - first[3], -second[1] - second[3]
    return first, second


def forward(nodes: Array) -> Array:
    """The first derivative from a node and the next two; zero at the last two nodes."""
    widths = nodes[1:] - nodes[:-1]
    near, far = widths[:-1], widths[1:]
    first = np.zeros((5, len(nodes)))
    first[3, :-2], first[4, :-2] = (near + far) / (near * far), -near / (far * (near + far))
    first[2] = -first[3] - first[4]
    return first


def backward(nodes: Array) -> Array:
    """The first derivative from a node and the two before; zero at the first two nodes."""
    return -forward(-nodes[::-1])[::-1, ::-1]


def five_point(nodes: Array, *, even: bool = False) -> tuple[Array, Array]:
    """Fourth-order first and second derivatives, from as many of the five nodes as there are.

    See `_basis` for `even`; then the first derivative is by the square of the coordinate.
    """
    index, present, kept, filler = _five_point_pattern(len(nodes))
    window = nodes[index]
    scale = window[:, 3:4] - window[:, 1:2]
    matrix = _basis((window - nodes[:, None]) / scale, nodes[:, None] / scale, 5, even)
    coefficients = np.linalg.inv(matrix * kept + filler) * present
    linear, quadratic = coefficients[:, 1], coefficients[:, 2]
    if even:
        return (linear / (2 * scale**2)).T, ((linear + nodes[:, None] / scale * quadratic) / scale**2).T
    return (linear / scale).T, (2 * quadratic / scale**2).T


@lru_cache(maxsize=256)
def _five_point_pattern(size: int) -> tuple[Array, Array, Array, Array]:
    """Each node's neighbours, which exist, and its system's masks: a missing node takes out the highest power."""
    index = np.arange(size)[:, None] + np.arange(-2, 3)
    present = (index >= 0) & (index < size)
    powers = np.arange(5) < present.sum(axis=1)[:, None]
    filler = np.zeros((size, 5, 5))
    filler[(*np.nonzero(~present), np.nonzero(~powers)[1])] = 1
    return np.clip(index, 0, size - 1), present[:, None] * 1.0, present[:, :, None] * powers[:, None] * 1.0, filler


def dissipation(nodes: Array) -> Array:
    """What turns a five-point first derivative into an upwind-biased one of third order: −h³/12 · f''''."""
    size = len(nodes)
    window = nodes[np.arange(size - 4)[:, None] + np.arange(5)]
    gaps = window[:, :, None] - window[:, None, :] + np.eye(5)
    stencil = np.zeros((5, size))
    width = (window[:, 3] - window[:, 1]) / 2
    stencil[:, 2:-2] = (-2 * width[:, None] ** 3 / gaps.prod(axis=2)).T
    return stencil


def interpolation(nodes: Array, points: Array, width: int, *, even: bool = False) -> tuple[Array, Array]:
    """Local polynomials through `width` nodes around each point.

    Returns the nodes' indices [point, width], and their weights [point, 3, width] in the value and the first
    and second derivatives. With `even`, the first derivative is by the square of the coordinate.
    """
    width = min(width, len(nodes))
    starts = np.minimum(np.maximum(nodes.searchsorted(points) - width // 2, 0), len(nodes) - width)
    distinct, which = np.unique(starts, return_inverse=True) if len(points) > 8 else (starts, slice(None))
    window = nodes[distinct[:, None] + np.arange(width)]
    centre = window[:, width // 2, None]
    scale = centre - window[:, width // 2 - 1, None]
    inverse = np.linalg.inv(_basis((window - centre) / scale, centre / scale, width, even))[which]
    centre, scale = centre[which], scale[which]
    offset, powers = (points[:, None] - centre) / scale, np.arange(width)
    terms = np.zeros((len(points), 3, width))
    monomials = _powers(offset[:, 0], width)
    if even:
        terms[:, 0] = _basis(offset, centre / scale, width, even)[:, 0]
        terms[:, 1, 1:], terms[:, 2, 1:] = monomials[:, :-1] / 2, monomials[:, :-1]
        terms[:, 2, 2:] += points[:, None] / scale * powers[1:-1] * monomials[:, :-2]
        terms[:, 1:] /= scale[:, None] ** 2
    else:
        terms[:, 0] = monomials
        terms[:, 1, 1:] = monomials[:, :-1] * powers[1:] / scale
        terms[:, 2, 1:] = terms[:, 1, :-1] * powers[1:] / scale
    return starts[:, None] + powers, terms @ inverse


def _basis(offsets: Array, centre: Array, size: int, even: bool) -> Array:
    """Powers 0 to size − 1 of the offset from a centre.

    With `even`, they span 1, y², y³, … of the coordinate y itself: functions of v = y² that may hold a term in
    v^(3/2), as prices do when the rate is correlated with the spot or the variance.
    """
    if not even:
        return _powers(offsets, size)
    integrals = _powers(offsets, size + 1)
    integrals[..., 1:] /= np.arange(1, size + 1)
    integrals[..., 1:-1] = centre[..., None] * integrals[..., 1:-1] + integrals[..., 2:]
    return integrals[..., :-1]


def _powers(values: Array, size: int) -> Array:
    powers = np.empty((*values.shape, size))
    powers[..., 0], powers[..., 1:] = 1, values[..., None]
    return np.multiply.accumulate(powers, axis=-1, out=powers)
