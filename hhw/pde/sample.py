"""Made-up problems that use every operation, to warm a back end up and to compare it with another."""

import numpy as np

from hhw._types import Array
from hhw.pde import stencils
from hhw.pde.backend import Backend
from hhw.pde.problem import EVENT_TAPS, Batch, Layer, Op, Problem
from hhw.pde.program import Leg, timeline
from hhw.pde.schemes import Scheme

_SCHEME = Scheme("hundsdorfer_verwer", 0.8)


def batch(
    *,
    rates: int,
    wide: bool,
    variances: int = 7,
    spots: int = 19,
    problems: int = 2,
    layers: int = 2,
    scheme: Scheme = _SCHEME,
) -> Batch:
    """Every member has tables of its own, drawn from a fixed seed."""
    random = np.random.default_rng(0)
    legs = [
        Leg(np.arange(3.0), then=[(Op.FLOOR, 0)]),
        Leg(np.arange(2.0, 5), False, 0, [(Op.REMAP, 1)]),
        Leg(np.arange(4.0, 6), False, 0),
    ]
    line = timeline(legs, scheme, pointwise_rate=True)
    shape = rates, variances, spots
    return Batch.of(
        [
            Problem([_layer(random, shape, len(line.times) - 1, wide) for _ in range(layers)], line.program)
            for _ in range(problems)
        ]
    )


def solve(backend: Backend, some: Batch) -> Array:
    session = backend.load(some)
    try:
        session.run(0, len(some.program))
        return session.read()
    finally:
        session.close()


def _layer(random: np.random.Generator, shape: tuple[int, int, int], steps: int, wide: bool) -> Layer:
    rates, variances, spots = shape
    s, v, r = (random.uniform(0.7, 1.3, size).cumsum() for size in (spots, variances, rates))
    first, second = stencils.central(s)
    drifts = (stencils.forward(s), stencils.backward(s)) if wide else (first, first)
    v_slope, v_curvature = stencils.five_point(v)
    r_slope, r_curvature = stencils.five_point(r) if rates > 1 else np.zeros((2, 5, 1))
    r_bands = random.uniform(0, 0.2, (steps + 1, 1, rates)) * r_curvature
    r_bands[:, 2] -= random.uniform(0, 0.2, (steps + 1, rates))
    s_free = (random.uniform(size=spots) > 0.15).astype(float)
    return Layer(
        initial=random.uniform(0, 1, spots),
        initial_top=random.uniform(0, 1, spots),
        dt=random.uniform(0.1, 0.3, steps),
        s_stencils=s_free * np.array([second, *drifts, first]),
        s_free=s_free,
        v_free=(np.arange(variances) != random.integers(2 * variances)).astype(float),
        v_slope=v_slope,
        v_bands=random.uniform(0.2, 0.6, (steps, 1, variances)) * v_curvature,
        v_profiles=random.uniform(0, np.array([[2], [0.3], [0.3], [0.3]]), (steps, 4, variances)),
        r_slope=r_slope,
        r_bands=r_bands,
        r_profiles=random.uniform(-0.5, 0.5, (steps, 2, rates)),
        event_first=random.integers(0, spots - EVENT_TAPS + 1, (2, spots)),
        event_weights=random.uniform(0, 0.5, (2, EVENT_TAPS, spots)),
        event_offset=random.uniform(0.3, 0.7, (2, spots)),
    )
