"""The transposed program, against differences of the program itself; and the sums that are taken between the two."""

from typing import get_args

import numpy as np
import pytest

from hhw.solver import registry, sample
from hhw.solver.problem import Op, Problem, share_above_zero
from hhw.solver.program import Leg, Outline, timeline
from hhw.solver.schemes import Scheme, SchemeName
from hhw.solver.term_sums import OF_S, OF_SR, OF_SV, OF_VR, term_sums
from hhw.solver.transposed import Moves, on_tape, transposed_layers
from tests.solver.teams import team_of


def slopes_both_ways(backend, scheme, legs, *, rates, wide):
    """Of a weighted sum of the last state, by a change in the first: by the transpose, and by a central difference."""
    [drawn] = sample.drawn(rates=rates, wide=wide, problems=1, layers=2)
    shared = {name: table for name, table in drawn.layers[0]._asdict().items() if name.startswith(("dt", "v_", "r_"))}
    layers = [one._replace(s_free=np.ones_like(one.s_free), **shared) for one in drawn.layers]
    line = timeline(Outline(scheme, tuple(legs)), (4 // len(legs),) * len(legs), np.arange(5.0))
    moves, random = Moves.of(line.program), np.random.default_rng(1)
    start, change, weights = random.uniform(0, 1, (3, len(layers), *layers[0].shape))
    tape = np.zeros((moves.last + 2, *start.shape))

    def run(tables, program, state, slot):
        tape[slot] = state
        problem = Problem(tables, np.concatenate([on_tape(Op.LOAD, [slot]), program]), tape=tape)
        return sample.looks(registry.installed().choose(backend), [problem], [None])[0][0]

    up, down, _ = (run(layers, moves.storing(0, moves.last), start + step * change, 0) for step in (1e-7, -1e-7, 0))
    prices = run(transposed_layers(layers), moves.reversed(0, moves.last), weights, moves.last + 1)
    return np.vdot(prices, change), np.vdot(weights, up - down) / 2e-7


@pytest.mark.parametrize(("rates", "wide"), [(1, False), (4, True)])
@pytest.mark.parametrize("name", get_args(SchemeName))
def test_steps_and_events_are_transposed_exactly(backend, name, rates, wide):
    legs = [Leg(then=((Op.REMAP, 0),)), Leg(False, then=((Op.REMAP, 1),), s_row=1)]
    found, expected = slopes_both_ways(backend, Scheme(name, 0.7), legs, rates=rates, wide=wide)
    assert found == pytest.approx(expected, rel=1e-7)


def test_so_is_splitting_that_is_done_once_a_step(backend):
    """A second split within a step may hold other nodes than the tape shows."""
    legs = [Leg(obstacle=0)]
    found, expected = slopes_both_ways(backend, Scheme("douglas", 0.7), legs, rates=3, wide=True)
    assert found == pytest.approx(expected, rel=1e-7)
    assert found != pytest.approx(
        slopes_both_ways(backend, Scheme("douglas", 0.7), [Leg()], rates=3, wide=True)[0], rel=0.01
    )


def test_a_choice_takes_the_share_of_each_cell_in_which_it_is_made():
    values, within = np.random.default_rng(3).normal(size=12), np.linspace(-0.5, 0.5, 20_001)
    expected = [np.mean(np.interp(node + within, np.arange(12), values) > 0) for node in range(12)]
    assert share_above_zero(values) == pytest.approx(expected, abs=1e-4)


def test_threads_change_no_digit_of_a_transpose():
    sizes = {"rates": 13, "variances": 29, "spots": 83, "wide": True}
    alone, *teams = (sample.taped(team_of(threads), **sizes) for threads in (1, 2, 3))
    for tape in teams:
        np.testing.assert_array_equal(tape, alone)


def matrix(stencil):
    size = stencil.shape[-1]
    return sum(stencil[band, :, None] * np.eye(size, k=band - 2) for band in range(5))


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("shape", [(1, 7, 19), (2, 4, 6), (5, 6, 16)])
def test_the_sums_of_the_terms_are_those_of_their_matrices(shape, compiled):
    registry.installed().choose("numba")
    random, (rates, variances, spots) = np.random.default_rng(2), shape
    values, weights = random.normal(size=(3, 2, *shape))[:, 1], random.normal(size=(2, *shape))
    dr, dv, up, down = (sample._uneven(random, random.normal(size=5), size) for size in (*shape, spots))
    dr, chords, drifts = dr * (rates > 1), random.normal(size=spots), random.normal(size=(2, rates))
    tables = np.array([0.5, 1]), np.array([up, down]), drifts, chords, dv, dr
    along_v, along_r = (term_sums.run if compiled else term_sums.plain)(values, weights, *tables)

    ds = chords[:, None] * (np.eye(spots, k=1) - np.eye(spots, k=-1))
    for n, mean in enumerate([(values[0] + values[1]) / 2, values[2]]):
        by_r = np.tensordot(matrix(dr), mean, 1)
        terms = {band: np.eye(variances, k=band - 2) @ mean for band in range(5)}
        terms |= {OF_SV: matrix(dv) @ mean @ ds.T, OF_SR: by_r @ ds.T, OF_VR: matrix(dv) @ by_r}
        terms[OF_S] = np.where(drifts[n, :, None, None] > 0, mean @ matrix(up).T, mean @ matrix(down).T)
        for row, term in terms.items():
            np.testing.assert_allclose(along_v[n, row], (weights[n] * term).sum(axis=(0, 2)), atol=1e-11)
        beside = [np.tensordot(np.eye(rates, k=band - 2), mean, 1) for band in range(5)]
        np.testing.assert_allclose(along_r[n], (weights[n] * beside).sum(axis=(2, 3)), atol=1e-11)
