"""Weights of local polynomials on uneven meshes. A stencil is an array [5, nodes], for the neighbours at −2 to 2.

With `even`, the polynomials span 1, y², y³, … of the coordinate y, and the first derivative is by y². They suit
functions of v = y² that may hold a term in v^(3/2), as prices do when the rate is correlated with the spot or v.
"""

import numpy as np

from hhw._loops import Loop, Vector, helper
from hhw._types import Array


@helper
def _product(nodes: Array, start: int, stop: int, skip: int, point: float) -> tuple[float, float, float]:
    """Of (point − node) over the window's nodes but one, with two derivatives."""
    value, first, second = 1.0, 0.0, 0.0
    for n in range(start, stop):
        if n != skip:
            gap = point - nodes[n]
            value, first, second = value * gap, first * gap + value, second * gap + 2 * first
    return value, first, second


@helper
def weight(nodes: Array, start: int, stop: int, node: int, point: float, even: bool) -> tuple[float, float, float]:
    """A node's weights in the value and two derivatives at `point`, of the polynomial through nodes[start:stop]."""
    value, first, second = _product(nodes, start, stop, node, point)
    if even:  # one more factor, which is 1 at the node and makes the slope vanish at 0
        at_zero, slope_at_zero, _ = _product(nodes, start, stop, node, 0.0)
        tilt = slope_at_zero / (slope_at_zero * nodes[node] - at_zero)
        factor = 1 + tilt * (point - nodes[node])
        value, first, second = value * factor, first * factor + value * tilt, second * factor + 2 * first * tilt
        first = first / (2 * point) if point > 1e-8 * nodes[stop - 1] else second / 2
    scale = 1 / _product(nodes, start, stop, node, nodes[node])[0]
    return value * scale, first * scale, second * scale


@helper
def parabola(near: float, far: float) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """The weights of a node, and of two at these offsets from it, in its first and in its second derivative."""
    own, of_near, of_far = 1 / (near * far), 1 / (near * (near - far)), 1 / (far * (far - near))
    return (-(near + far) * own, -far * of_near, -near * of_far), (2 * own, 2 * of_near, 2 * of_far)


@Loop
def _derivatives(nodes: Vector, below: int, above: int) -> Array:
    """[2, 5, nodes], from `below` nodes before each to `above` after. A node without a whole window gets zeros."""
    table = np.zeros((2, 5, len(nodes)))
    for n in range(below, len(nodes) - above):
        for other in range(n - below, n + above + 1):
            _, first, second = weight(nodes, n - below, n + above + 1, other, nodes[n], False)
            table[0, 2 + other - n, n], table[1, 2 + other - n, n] = first, second
    return table


def central(nodes: Array) -> Array:
    """Three-point first and second derivatives; zero at both ends."""
    return _derivatives(nodes, 1, 1)


def forward(nodes: Array) -> Array:
    """The first derivative from a node and the next two; zero at the last two nodes."""
    return _derivatives(nodes, 0, 2)[0]


def backward(nodes: Array) -> Array:
    """The first derivative from a node and the two before; zero at the first two nodes."""
    return _derivatives(nodes, 2, 0)[0]


@helper
def dissipation(nodes: Array, n: int, other: int) -> float:
    """The weight of `other` in −h³/12 · f'''' at node n, which biases a five-point first derivative upwind."""
    width = (nodes[n + 1] - nodes[n - 1]) / 2
    return -2 * width * width * width / _product(nodes, n - 2, n + 3, other, nodes[other])[0]


@helper
def first_around(nodes: Array, point: float, width: int) -> int:
    """Where the `width` nodes around a point start: the first window whose middle node isn't below the point."""
    start, last = 0, len(nodes) - width
    while start < last:
        middle = (start + last) // 2
        start, last = (middle + 1, last) if nodes[middle + width // 2] < point else (start, middle)
    return start


@Loop
def nodes_within(nodes: Vector, low: float, high: float) -> tuple[int, int]:
    """Where those from `low` to `high`, both included, start and stop."""
    start, stop = 0, len(nodes)
    while start < stop and nodes[start] < low:
        start += 1
    while stop > 0 and nodes[stop - 1] > high:
        stop -= 1
    return start, stop


@Loop
def interpolation(nodes: Vector, points: Vector, width: int, even: bool) -> tuple[Array, Array]:
    """Local polynomials through `width` nodes around each point.

    Returns the nodes' indices [point, width], and their weights [point, 3, width] in the value and two derivatives.
    """
    width = min(width, len(nodes))
    taps, weights = np.zeros((len(points), width), np.int64), np.zeros((len(points), 3, width))
    for n in range(len(points)):
        start = first_around(nodes, points[n], width)
        for tap in range(width):
            value, first, second = weight(nodes, start, start + width, start + tap, points[n], even)
            taps[n, tap], weights[n, 0, tap], weights[n, 1, tap], weights[n, 2, tap] = start + tap, value, first, second
    return taps, weights
