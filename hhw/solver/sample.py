"""Made-up problems that use every operation, to warm a back end up, time it and compare it with another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hhw._types import Array
from hhw.solver.backend import Backend, Window
from hhw.solver.control import Control
from hhw.solver.problem import EVENT_TAPS, Batch, Layer, Op, Problem
from hhw.solver.program import Leg, Outline, timeline
from hhw.solver.schemes import Scheme
from hhw.solver.transposed import Moves, on_tape, transposed_layers

AGREEMENT = 1e-10  # the largest `gap` between back ends
_SCHEME = Scheme("hundsdorfer_verwer", 0.8)
# Weights on an even mesh: the first and second derivative, then the first from above and from below.
_THREE_POINT = np.array([[0, -1, 0, 1, 0], [0, 2, -4, 2, 0], [0, 0, -3, 4, -1], [1, -4, 3, 0, 0]]) / 2
_FIVE_POINT = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


def drawn(
    *,
    rates: int,
    wide: bool,
    variances: int = 7,
    spots: int = 19,
    problems: int = 2,
    layers: int = 3,
    scheme: Scheme = _SCHEME,
    pointwise_rate: bool = True,
) -> list[Problem]:
    """Problems of one shape. Every layer has tables of its own, drawn from a fixed seed."""
    random = np.random.default_rng(0)
    legs = Leg(then=((Op.CLAMP, 0),)), Leg(False, 0, ((Op.REMAP, 1),), s_row=1), Leg(False, 0)
    line = timeline(Outline(scheme, legs, ((Op.CLAMP, 1),), pointwise_rate), (2, 2, 1), np.arange(6.0))
    shape = rates, variances, spots
    return [
        Problem([_layer(random, shape, len(line.times) - 1, layers, wide) for _ in range(layers)], line.program)
        for _ in range(problems)
    ]


def batch(**sizes: Any) -> Batch:
    """The same, stacked."""
    return Batch.of(drawn(**sizes))


def mixed() -> tuple[list[Problem], list[Window | None]]:
    """Problems that differ in shape, layers, scheme and stops, with their windows. The first is worth sharing."""
    [large] = drawn(rates=5, wide=True, variances=9, spots=27, problems=1, layers=2)
    [flat] = drawn(rates=1, wide=False, problems=1, layers=1, scheme=Scheme("modified_craig_sneyd", 0.4))
    [thin] = drawn(rates=1, wide=True, spots=9, problems=1, scheme=Scheme("douglas", 0.7))
    tiny: dict[str, Any] = {"rates": 3, "wide": False, "variances": 4, "spots": 6, "problems": 1, "layers": 1}
    [small] = drawn(**tiny, scheme=Scheme("craig_sneyd", 0.5))
    [plain] = drawn(**tiny, pointwise_rate=False)
    clamps = np.flatnonzero(large.program["op"] == Op.CLAMP).tolist()
    without_tape = Moves.of(plain.program).reversed(1, 4)  # steps with no event or splitting
    transposed = Problem(transposed_layers(plain.layers), without_tape)
    problems = [replace(large, stops=tuple(clamps)), flat, replace(thin, stops=(4, 9)), small, transposed]
    inner, corner = (slice(1, 4), slice(2, None), slice(5, 22)), (slice(None), slice(3), slice(-4, None))
    return problems, [inner, None, corner, None, None]


def taped(backend: Backend, **sizes: Any) -> list[list[Array]]:
    """The tape of a drawn problem, and then of its transpose: what they store at every step and event."""
    [problem] = drawn(problems=1, pointwise_rate=False, **sizes)
    moves, (first, *others) = Moves.of(problem.program), problem.layers
    layers = [first._replace(s_free=np.ones_like(first.s_free)), *others]  # so that some nodes end on the obstacle
    tape = np.zeros((2 * moves.last + 1, len(layers), *first.shape))
    looks(backend, [Problem(layers, moves.storing(0, moves.last), tape=tape)], [None])
    program = np.concatenate([on_tape(Op.LOAD, [1]), moves.reversed_storing(0, moves.last, moves.last + 1)])
    [[last]] = looks(backend, [Problem(transposed_layers(layers), program, tape=tape)], [None])
    return [[*tape[1:], last]]


def typical(shape: tuple[int, int, int], steps: int = 16) -> Problem:
    """For timing: the default scheme and no events, with steps so short that the state keeps its size."""
    line = timeline(Outline(Scheme("modified_craig_sneyd", 1 / 3, damping=False)), (steps,), np.arange(steps + 1.0))
    layer = _layer(np.random.default_rng(0), shape, steps, 1, wide=shape[0] > 1)
    return Problem([layer._replace(dt=layer.dt / 100)], line.program)


def looks(backend: Backend, problems: Sequence[Problem], windows: Sequence[Window | None]) -> list[list[Array]]:
    """For each problem, its window at each look."""
    found: list[list[Array]] = [[] for _ in problems]
    for position, state in backend.solve(problems, windows, Control()):
        found[position].append(state[:, *(windows[position] or (...,))].copy())
    return found


def gap(found: list[list[Array]], expected: list[list[Array]]) -> float:
    """The largest difference between two sets of looks, each as a share of its largest value. NaN if one has any."""
    pairs = [pair for both in zip(found, expected, strict=True) for pair in zip(*both, strict=True)]
    return float(np.max([np.abs(one - other).max() / np.abs(other).max() for one, other in pairs]))


def solve(backend: Backend, some: Batch) -> Array:
    """The last state of every member, as [member, r, v, s]."""
    members = [Layer._make(tables) for tables in zip(*some.tables, strict=True)]
    problems = [Problem(members[n : n + some.layers], some.program) for n in range(0, len(members), some.layers)]
    return np.concatenate([state for [state] in looks(backend, problems, [None] * len(problems))])


def _uneven(random: np.random.Generator, weights: Array, size: int) -> Array:
    """A stencil whose weights differ from node to node, and reach no node off the axis."""
    neighbours = np.arange(size) + np.arange(-2, 3)[:, None]
    return weights[:, None] * random.uniform(0.9, 1.1, (5, size)) * ((neighbours >= 0) & (neighbours < size))


def _layer(random: np.random.Generator, shape: tuple[int, int, int], steps: int, layers: int, wide: bool) -> Layer:
    rates, variances, spots = shape
    first, second, rising, falling = (_uneven(random, weights, spots) for weights in _THREE_POINT)
    drifts = (rising, falling) if wide else (first, first)
    v_slope, v_curvature = (_uneven(random, weights, variances) for weights in _FIVE_POINT)
    r_slope, r_curvature = (_uneven(random, weights, rates) * (rates > 1) for weights in _FIVE_POINT)
    r_bands = random.uniform(0, 0.2, (steps + 1, 1, rates)) * r_curvature
    r_bands[:, 2] -= random.uniform(0, 0.2, (steps + 1, rates))
    s_free = (random.uniform(size=(2, 1, 1, spots)) > 0.15).astype(float)
    return Layer(
        initial=random.uniform(0, 1, spots),
        initial_top=random.uniform(0, 1, spots),
        dt=random.uniform(0.1, 0.3, steps),
        s_stencils=s_free * np.array([second, *drifts, first]),
        s_free=s_free[:, 0, 0],
        s_flows=s_free[:, 0] * random.uniform(0, 1, (2, 2, spots)),
        v_free=(np.arange(variances) != random.integers(2 * variances)).astype(float),
        v_slope=v_slope,
        v_bands=random.uniform(0.2, 0.6, (steps, 1, variances)) * v_curvature,
        v_profiles=random.uniform(0, np.array([[2], [0.3], [0.3], [0.3]]), (steps, 4, variances)),
        r_slope=r_slope,
        r_bands=r_bands,
        r_profiles=random.uniform(-0.5, 0.5, (steps, 2, rates)),
        event_first=random.integers(0, spots - EVENT_TAPS + 1, (2, spots)),
        event_taps=random.integers(0, [[layers], [EVENT_TAPS]], (2, 2, EVENT_TAPS)),
        event_weights=random.uniform(-0.3, 0.7, (2, EVENT_TAPS, spots)),
        event_offset=random.uniform(0.3, 0.7, (2, spots)),
        event_scale=random.uniform(0.8, 1.2, (2, rates)),
    )
