"""The short cuts of the compiled kernels, which the suite that all back ends share doesn't single out."""

from dataclasses import replace

import numba
import numpy as np
import pytest

from cpu_fallback.numba_backend import compilation
from cpu_fallback.numba_backend.backend import NumbaBackend
from cpu_fallback.numba_backend.fusion import LARGE_NODES
from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.simd import lanes_for
from cpu_fallback.numpy_backend import NumpyBackend
from hhw.solver import cores, sample
from hhw.solver.problem import DDOWN, DECAY, DRIFT, DS, DSS, DUP, INFLOW, OUTFLOW, VR, Op, Problem
from hhw.solver.program import Leg, Outline, timeline
from hhw.solver.schemes import Scheme
from tests.solver.teams import team_of


def assert_agrees_with_numpy(batch):
    found, expected = (sample.solve(backend, batch) for backend in (NumbaBackend(), NumpyBackend()))
    assert sample.gap([[found]], [[expected]]) <= sample.AGREEMENT


@pytest.mark.parametrize(
    ("features", "lanes"),
    [("+avx2,+avx512f,+fma", 8), ("+avx2,-avx512f,+fma", 4), ("+avx2,+fma", 4), ("+neon", 4), ("", 4)],
)
def test_vectors_are_as_wide_as_the_processors(features, lanes):
    assert lanes_for(features) == lanes


def test_a_routine_stays_a_function_even_if_a_kernel_calls_it():
    @routine
    def doubles(numbers):
        numbers[0] *= 2

    @kernel
    def delegates(numbers):
        doubles(numbers)

    entry = numba.njit(lambda numbers: delegates(numbers))
    entry(np.ones(1))
    calls = [line for line in entry.inspect_llvm(entry.signatures[0]).splitlines() if " call " in line]
    assert any("doubles" in call for call in calls)
    assert not any("delegates" in call for call in calls)


def test_each_width_has_its_own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HHW_CACHE_DIR", str(tmp_path))
    folders = set()
    for lanes in (4, 8):
        monkeypatch.setattr(compilation, "LANES", lanes)
        folders.add(compilation.cache_folder())
    assert len(folders) == 2


def plain(batch):
    """As most real problems are: nothing held or drained, no term in Dv·Dr, and one matrix along v for all planes."""
    tables = batch.tables
    tables.s_free[:], tables.v_free[:] = 1, 1
    tables.s_flows[:, :, [OUTFLOW, INFLOW]] = 0
    tables.v_profiles[:, :, VR] = 0
    tables.r_profiles[:, :, DECAY] = -0.03
    return batch


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("rates", "variances", "spots"), [(1, 15, 27), (2, 3, 11), (3, 9, 32), (5, 10, 49)])
def test_problems_that_take_every_short_cut(rates, variances, spots, wide):
    batch = plain(sample.batch(rates=rates, variances=variances, spots=spots, layers=1, wide=wide))
    assert_agrees_with_numpy(batch)


def test_factors_are_renewed_when_only_the_step_size_or_only_the_bands_change():
    batch = plain(sample.batch(rates=3, layers=1, wide=True))
    one_row = batch.tables._replace(v_bands=batch.tables.v_bands[:, :1])
    one_size = batch.tables._replace(dt=np.full_like(batch.tables.dt, 0.2))
    for changed in (replace(batch, tables=one_row), replace(batch, tables=one_size)):
        assert_agrees_with_numpy(changed)


@pytest.mark.parametrize("wide", [False, True])
def test_splitting_within_the_sweep_changes_no_digit(wide):
    """One thread splits as it sweeps, and a team afterwards. The problem is large enough to be prefetched."""
    batch = plain(sample.batch(rates=17, variances=29, spots=83, problems=1, layers=1, wide=wide))
    alone, team = (sample.solve(team_of(threads), batch) for threads in (1, 2))
    np.testing.assert_array_equal(team, alone)


def sweeping(joins):
    backend = team_of(1)
    backend.joins_sweeps = joins
    return backend


@pytest.mark.parametrize("scheme", [Scheme("douglas", 1.0), Scheme("hundsdorfer_verwer", 0.8)])
@pytest.mark.parametrize(
    ("rates", "variances", "spots", "layers"),
    [(5, 3, 4, 1), (6, 7, 16, 1), (5, 9, 19, 3), (9, 4, 39, 1), (8, 11, 61, 2)],
)
def test_a_sweep_that_also_passes_back_along_v(rates, variances, spots, layers, scheme):
    """Rows end in each size of strip. Steps with exercise, or whose planes differ along v, are among the others."""
    batch = sample.batch(rates=rates, variances=variances, spots=spots, layers=layers, wide=True)
    decays = batch.tables.r_profiles[:, :, DECAY]
    decays[:] = decays[..., :1]
    decays[0, 3, -1] += 0.1
    legs = Leg(then=((Op.CLAMP, 0),)), Leg(False, 0), Leg(False, s_row=1)
    batch = replace(batch, program=timeline(Outline(scheme, legs), (3, 1, 1), np.arange(6.0)).program)
    joint, apart = (sample.solve(sweeping(joins), batch) for joins in (True, False))
    assert sample.gap([[joint]], [[sample.solve(NumpyBackend(), batch)]]) <= sample.AGREEMENT
    np.testing.assert_array_equal(joint, apart)


@pytest.mark.parametrize(("rates", "layers"), [(17, 1), (22, 1), (43, 1), (18, 2)])
def test_a_large_grid_that_is_swept_a_few_planes_at_a_time(rates, layers):
    """The last slab has one plane or several, and a team's slabs end at other planes than one thread's."""
    batch = sample.batch(
        rates=rates, variances=LARGE_NODES // (rates * 150) + 1, spots=150, problems=1, layers=layers, wide=True
    )
    steps = timeline(Outline(Scheme("hundsdorfer_verwer", 0.8), (Leg(), Leg(False, 0))), (1, 1), np.arange(3.0))
    batch = replace(batch, program=steps.program)
    fused, apart = team_of(1), team_of(1)
    fused.fuses_large_grids, apart.fuses_large_grids = True, False
    first, *others = (sample.solve(backend, batch) for backend in (fused, apart, team_of(2), team_of(3)))
    assert sample.gap([[first]], [[sample.solve(NumpyBackend(), batch)]]) <= sample.AGREEMENT
    np.testing.assert_array_equal(others, [first] * 3)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("rates", "variances"), [(11, 3), (9, 8), (7, 9), (2, 17)])
def test_a_transpose_whose_lines_are_solved_with_those_of_other_planes(rates, variances, wide):
    """If `wide`, the drift changes sign between some planes, whose lines must then stay apart."""
    backends, sizes = (team_of(1), NumpyBackend()), {"rates": rates, "variances": variances, "wide": wide}
    assert sample.gap(*(sample.taped(backend, **sizes) for backend in backends)) <= sample.AGREEMENT


def differenced(batch):
    """As on a real mesh: each stencil along s gives 0 for a constant, and Ds is a chord."""
    stencils = batch.tables.s_stencils
    stencils[..., 2, :] -= stencils.sum(axis=-2)
    stencils[:, :, DS, 2] = stencils[:, :, DS, 3, 0] = 0
    stencils[:, :, DS, 1] = -stencils[:, :, DS, 3]
    return batch


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("rates", "spots"), [(1, 5), (1, 24), (3, 17), (4, 45)])
def test_stencils_that_sum_to_zero(rates, spots, wide):
    assert_agrees_with_numpy(differenced(plain(sample.batch(rates=rates, spots=spots, layers=1, wide=wide))))


@pytest.mark.parametrize("wide", [False, True])
def test_a_long_stiff_line_whose_determinant_would_overflow(wide):
    batch = differenced(plain(sample.batch(rates=2, spots=201, layers=1, wide=wide)))
    batch.tables.s_stencils[:, :, DSS] *= 1e4
    assert_agrees_with_numpy(batch)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("stiffness", [1, 1e14])
def test_drifts_of_any_size_divide_their_lines(stiffness, wide):
    drifts = [-1e-8, -1e-17, -1e-310, 0, 1e-300, 1e-17, 1e-8, 30]
    batch = plain(sample.batch(rates=len(drifts), spots=41, layers=1, wide=wide))
    batch.tables.r_profiles[:, :, DRIFT] = drifts
    batch.tables.s_stencils[:, :, DSS, 2] -= stiffness
    steps = timeline(Outline(Scheme("douglas", 1.0, damping=False)), (3,), np.arange(4.0))
    assert_agrees_with_numpy(replace(batch, program=steps.program))


@pytest.mark.parametrize("stencil", [DSS, DUP, DDOWN, DS])
@pytest.mark.parametrize("node", [0, 9, 18])
def test_one_small_weight_is_not_taken_for_rounding(stencil, node):
    batch = differenced(plain(sample.batch(rates=5, layers=1, wide=True)))
    batch.tables.s_stencils[:, :, stencil, 2, node] += 1e-6
    assert_agrees_with_numpy(batch)


@pytest.mark.parametrize("node", [1, 5, 10, 17])
def test_one_slope_that_is_not_quite_a_chord(node):
    batch = differenced(plain(sample.batch(rates=5, spots=35, layers=1, wide=True)))
    batch.tables.s_stencils[:, :, DS, 1, node] += 1e-6
    assert_agrees_with_numpy(batch)


def test_an_outflow_beside_stencils_that_sum_to_zero():
    batch = differenced(plain(sample.batch(rates=3, layers=1, wide=False)))
    batch.tables.s_flows[:, :, OUTFLOW, -1] = 0.5
    assert_agrees_with_numpy(batch)


def test_problems_of_a_batch_may_share_some_tables_and_not_others():
    [drawn] = sample.drawn(rates=3, problems=1, layers=1, wide=True)
    [layer], program = drawn.layers, drawn.program.copy()
    program["s_row"] = 0  # so that nothing else renews what is kept of the tables along s
    problems = [Problem([layer], program), Problem([layer._replace(s_flows=2 * layer.s_flows)], program)]
    backends = NumbaBackend(cores.Cores(1)), NumpyBackend()
    assert sample.gap(*(sample.looks(backend, problems, [None] * 2) for backend in backends)) <= sample.AGREEMENT


@pytest.mark.parametrize("held", [[], [0], [40], [0, 40], [20], [7, 8, 31]])
@pytest.mark.parametrize("fed", [[], [16], [39]])
def test_a_few_nodes_that_are_held_or_have_an_inflow(held, fed):
    batch = plain(sample.batch(rates=3, spots=41, layers=1, wide=True))
    batch.tables.s_free[..., held], batch.tables.s_stencils[..., held] = 0, 0
    batch.tables.s_flows[:, :, INFLOW, fed] = 0.7
    batch.tables.v_free[0, -1] = 0
    assert_agrees_with_numpy(batch)


@pytest.mark.parametrize("scheme", [Scheme("douglas", 1.0), Scheme("modified_craig_sneyd", 0.4)])
@pytest.mark.parametrize("exercise", [None, 0])
@pytest.mark.parametrize("rates", [1, 4])
def test_sweeps_that_follow_their_stages_directly(rates, exercise, scheme):
    """The drawn programs change A3 within each step, which comes between the two."""
    batch = sample.batch(rates=rates, spots=43, layers=1, wide=True)
    line = timeline(Outline(scheme, (Leg(False, exercise),)), (5,), np.arange(6.0))
    assert_agrees_with_numpy(replace(batch, program=line.program))
