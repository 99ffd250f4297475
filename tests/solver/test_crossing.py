"""Arrays on their way into a compiled loop, and out of it."""

import pickle
import sys
import tracemalloc

import numpy as np
import pytest

from hhw.grids import stencils
from hhw.solver import registry

NODES, POINTS = np.arange(8.0), np.array([2.25, 4.5])
OTHER_TYPES = [POINTS.astype(kind) for kind in (int, np.float32, POINTS.dtype.newbyteorder())]
OTHER_SHAPES = [np.ones(shape) for shape in ((), (1, 2), (1,) * 32)]
LINEAR_WEIGHTS = [[0.75, 0.25], [0.5, 0.5]]


@pytest.fixture(autouse=True)
def compiled():
    registry.installed().choose("numba")
    assert stencils.interpolation.run is not stencils.interpolation.plain


@pytest.mark.parametrize("points", [*OTHER_TYPES, *OTHER_SHAPES, [1.0], None])
def test_only_an_array_of_the_right_kind_gets_in(points):
    with pytest.raises(TypeError, match="float64 with 1 axes"):
        stencils.interpolation(NODES, points, 2, False)


@pytest.mark.parametrize(
    "points", [POINTS.repeat(3)[::3], POINTS[::-1].copy()[::-1], pickle.loads(pickle.dumps(POINTS))]
)
def test_it_may_have_any_strides_and_come_from_another_process(points):
    taps, weights = stencils.interpolation(NODES, points, 2, False)
    assert (taps.tolist(), weights[:, 0].tolist()) == ([[2, 3], [4, 5]], LINEAR_WEIGHTS)


def test_what_comes_out_is_a_plain_array_even_if_it_is_empty():
    for points in (POINTS, POINTS[:0]):
        taps, weights = stencils.interpolation(NODES, points, 2, False)
        assert (taps.dtype, taps.shape, weights.shape) == (np.int64, (len(points), 2), (len(points), 3, 2))
        assert weights.flags.c_contiguous and weights.flags.writeable and weights.flags.owndata


def test_calls_leave_nothing_behind():
    points = np.linspace(0, 7, 1000)
    references = sys.getrefcount(points)
    tracemalloc.start()
    for _ in range(100):
        stencils.interpolation(NODES, points, 2, False)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sys.getrefcount(points) == references
    assert kept < 100 * points.nbytes
