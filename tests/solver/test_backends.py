"""The suite that all back ends share. NumPy is the yardstick; test_schemes.py holds it to the paper."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hhw
from benchmarks import quadrature
from cpu_fallback.numba_backend import compilation, contention
from cpu_fallback.numba_backend.backend import NumbaBackend
from cpu_fallback.numba_backend.interpreter import advance
from cpu_fallback.numpy_backend import NumpyBackend
from hhw.errors import CancelledError
from hhw.pricing.book import price_book
from hhw.solver import cores, dispatch, driver, registry, sample
from hhw.solver.control import Control, Limits, MemoryBudget
from hhw.solver.driver import Route, Solve
from service.checks import book, cases
from tests.independent import quantlib_heston
from tests.models import BLACK_SCHOLES, A, assert_honest, heston, market, option
from tests.solver.teams import team_of


@pytest.mark.parametrize("case", cases.CASES)
def test_the_cases_of_hhw_check(backend, case):
    if backend == "numpy":  # it is the yardstick, so it can only show that it has something to compare
        assert all(np.isfinite(one).all() and one.any() for some in cases.expected(case) for one in some)
    else:
        assert cases.gap(case, backend) <= 1e-10


def test_a_look_is_the_window_of_the_state_at_its_stop(backend):
    problems, windows = sample.mixed()
    found = sample.looks(registry.installed().choose(backend), problems, windows)
    for problem, window, looks in zip(problems, windows, found, strict=True):
        for stop, look in zip([*problem.stops, len(problem.program)], looks, strict=True):
            session = NumpyBackend().load([problem])
            session.run([stop])
            np.testing.assert_allclose(look, session.state(0)[:, *(window or [...])], rtol=0, atol=1e-10)


def test_a_state_without_a_window_may_be_kept(backend):
    problem = replace(sample.drawn(rates=1, wide=False)[0], stops=(5,))

    def job():
        return (yield Solve([problem], lambda _, state: state, Route(backend)))

    assert sample.gap(driver.run(job(), Control()), sample.looks(NumpyBackend(), [problem], [None])) <= 1e-10


@pytest.fixture
def blanked(monkeypatch):
    """Numba's states become NaN outside the windows that a GPU would get. Returns how many values each has lost."""
    lost = []

    def solve(self, problems, windows, control, solve=NumbaBackend.solve):
        for position, state in solve(self, problems, windows, control):
            window, blank = (slice(None), *(windows[position] or [...])), np.full(state.shape, np.nan)
            blank[window] = state[window]
            lost.append(np.isnan(blank).sum())
            yield position, blank

    monkeypatch.setattr(NumbaBackend, "solve", solve)
    monkeypatch.setattr(
        dispatch._Load, "windows", lambda self, exact, find=dispatch._Load.windows: find(self, exact=True)
    )
    return lost


@pytest.mark.parametrize("name", cases.CONTRACTS)
def test_nothing_is_read_outside_a_window(blanked, name):
    for case in (f"{name} in 2-D", f"{name} in 3-D"):
        assert cases.gap(case, "numba") <= 1e-10
    assert any(blanked)


def test_error_control_reads_nothing_outside_a_window(request):
    def prices():
        numerics = hhw.Numerics(backend="numba", tolerance=0.2)
        limited = Control(limits=Limits(grid_work=3_000_000))  # a NaN would send refinement on to the finest level
        results = price_book(book.market(), book.MODEL, book.trades(8), numerics, limited)
        return [(one.price, one.error_estimate) if isinstance(one, hhw.Result) else one for one in results]

    expected = prices()
    blanked = request.getfixturevalue("blanked")
    assert prices() == expected and any(blanked)


def test_a_problem_that_blows_up_leaves_the_others_alone(backend):
    problems, windows = sample.drawn(rates=5, wide=True, spots=16, problems=3, layers=1), [None] * 3
    problems[1].layers[0].initial[:] = np.nan
    found, expected = (
        sample.looks(one, problems, windows) for one in (registry.installed().choose(backend), NumpyBackend())
    )
    assert np.isnan(found[1]).any()
    assert sample.gap(found[::2], expected[::2]) <= 1e-10


def test_a_cancelled_solve_stops_and_frees_its_memory(backend):
    control, (problems, windows) = Control(memory=MemoryBudget(1)), sample.mixed()
    looks = registry.installed().choose(backend).solve(problems[1::2], windows[1::2], control)
    control.cancelled.set()
    with pytest.raises(CancelledError):
        list(looks)
    assert control.memory.used == 0


def test_the_cpu_stops_between_spells_and_resumes_to_the_same_digits(monkeypatch):
    backend, checks, (problems, windows) = NumbaBackend(cores.Cores(1)), [], sample.mixed()
    at_once = sample.looks(backend, problems, windows)
    monkeypatch.setattr(backend, "work_per_spell", 1)
    monkeypatch.setattr(Control, "check", lambda _: checks.append(1))
    assert sample.gap(sample.looks(backend, problems, windows), at_once) == 0
    assert len(checks) >= sum(len(problem.step_starts) for problem in problems) > 20


def batch_sizes(backend, problems, control):
    """It checks the answers too."""
    sizes, windows = [], [None] * len(problems)
    backend.load = lambda batch, load=backend.load: sizes.append(len(batch)) or load(batch)
    found = dict(backend.solve(problems, windows, control))
    expected = sample.looks(NumpyBackend(), problems, windows)
    assert sample.gap([[found[n]] for n in range(len(problems))], expected) <= 1e-10
    return sizes


@pytest.mark.parametrize(("problems_in_budget", "expected"), [(100, [6]), (2.5, [2, 2, 2]), (0.5, [1] * 6)])
def test_the_cpu_batches_unlike_problems_within_its_budget(problems_in_budget, expected):
    backend, alike = NumbaBackend(cores.Cores(1)), sample.drawn(rates=9, wide=True, problems=5)
    budget = MemoryBudget(problems_in_budget * (alike[0].nodes * backend.bytes_per_node + 3 * alike[0].table_bytes))
    problems = [*alike[:2], sample.drawn(rates=8, wide=False)[0], *alike[2:]]
    assert batch_sizes(backend, problems, Control(memory=budget)) == expected


@pytest.mark.parametrize(("threads", "expected"), [(1, [1] * 5), (2, [2, 2, 1]), (8, [4, 1])])
def test_a_batch_of_long_problems_has_one_for_each_thread_and_a_far_longer_one_goes_alone(threads, expected):
    backend = NumbaBackend(cores.Cores(threads))
    backend.work_per_spell = 1
    problems = [sample.drawn(rates=rates, wide=True)[0] for rates in (3, 4, 12, 5, 4)]
    assert batch_sizes(backend, problems, Control()) == expected


@pytest.mark.parametrize(("unhurried", "expected"), [(False, [1] * 7), (True, [2, 5])])
def test_a_batch_is_longer_if_nothing_is_awaited_early(unhurried, expected):
    backend, problems = NumbaBackend(cores.Cores(1)), sample.drawn(rates=5, wide=True, problems=7)
    backend.work_per_spell = problems[0].nodes * len(problems[0].layers[0].dt)
    assert batch_sizes(backend, problems, Control(unhurried=unhurried)) == expected


def test_no_problem_sees_what_was_in_its_memory_before(monkeypatch):
    backend, (problems, windows) = NumbaBackend(cores.Cores(1)), sample.mixed()
    expected = sample.looks(NumpyBackend(), problems, windows)
    monkeypatch.setattr(np, "empty", lambda shape, kind=float: np.full(shape, np.nan if kind is float else -1, kind))
    assert sample.gap(sample.looks(backend, problems, windows), expected) <= 1e-10


def test_a_team_shares_unlike_problems_in_turn():
    shapes = (13, 29, 83), (16, 31, 70), (12, 40, 75)
    problems = [sample.drawn(rates=r, variances=v, spots=s, layers=1, wide=True)[0] for r, v, s in shapes]
    alone, *teams = (sample.looks(team_of(n), problems, [None] * 3) for n in (1, 2, 4))
    assert [sample.gap(team, alone) for team in teams] == [0, 0]


def test_an_error_in_reading_ends_only_its_own_job(backend):
    def job(read):
        return (yield Solve(sample.drawn(rates=1, wide=False), read, Route(backend)))

    def refuse(position, state):
        raise hhw.NumericalError("not finite")

    results = dict(driver.run_all([job(refuse), job(lambda position, _: position)], Control()))
    assert (type(results[0]), results[1]) == (hhw.NumericalError, [[0], [1]])


def test_a_daily_barrier_with_its_drain(backend):
    barrier = hhw.Barrier(knock="out", lower=80, rebate=3, monitoring="daily")
    result = hhw.price(
        market(), BLACK_SCHOLES, option(maturity=0.25, barrier=barrier), numerics=hhw.Numerics(backend=backend)
    )
    assert result.diagnostics.grid.time < 63
    assert_honest(result, quadrature.knock_out("call", 100, 0.25, np.arange(1, 64) / 252, lower=80, rebate=3), 1e-4)


def test_error_control_for_a_chain_and_a_book(backend):
    numerics, model = hhw.Numerics(backend=backend, tolerance=0.01), heston(sigma=0.3)
    chain = hhw.price_chain(market(), model, type="call", strikes=[90, 110], maturities=[0.5, 1], numerics=numerics)
    expected = [[quantlib_heston(model, "call", strike, maturity) for strike in (90, 110)] for maturity in (0.5, 1)]
    assert (np.abs(chain.price - expected) <= chain.error_estimate).all()
    [result] = hhw.price_book(market(), model, [option("put")], numerics=numerics)
    assert_honest(result, quantlib_heston(model, "put", 100, 1))
    assert {result.diagnostics.backend, chain.diagnostics[0].backend} == {backend}


@pytest.mark.parametrize(("rates", "problems"), [(13, 1), (13, 4), (1, 12)])
def test_threads_change_no_digit(rates, problems):
    batch = sample.batch(rates=rates, variances=29, spots=83, problems=problems, wide=True)
    alone, *teams = (sample.solve(team_of(threads), batch) for threads in (1, 2, 3))
    for state in teams:
        np.testing.assert_array_equal(state, alone)


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("spots", [61, 67, 83])
def test_threads_that_finish_the_short_problems_join_the_longest(monkeypatch, threads, spots):
    """The sizes cut its program at different operations. The shortest has too few planes for a team."""
    sizes = (3, 19, spots), (19, 29, 83), (7, 29, spots)
    problems = [sample.drawn(rates=r, variances=v, spots=s, problems=1, layers=1, wide=True)[0] for r, v, s in sizes]
    backend, stayed = team_of(threads), []
    backend.contention = SimpleNamespace(allows_teams=True, note=lambda *_: None)
    alone = sample.looks(team_of(1), problems, [None] * 3)
    monkeypatch.setattr("cpu_fallback.numba_backend.backend.advance", lambda *given: stayed.append(advance(*given)))
    assert sample.gap(sample.looks(backend, problems, [None] * 3), alone) == 0
    assert stayed == [False] * threads + [True] * threads


def test_teams_pause_while_their_threads_are_kept_off_the_cores(monkeypatch):
    clock, watch = SimpleNamespace(monotonic=lambda: 100.0), contention.Contention()
    monkeypatch.setattr(contention, "time", clock)
    for _ in range(1000):
        watch.note(0.02, [0.019, 0.016])
    assert watch.allows_teams
    watch.note(0.1, [0.05, 0.05])
    assert not watch.allows_teams
    clock.monotonic = lambda: 111.0
    assert watch.allows_teams


def test_a_problem_is_shared_only_while_teams_are_allowed():
    batch = sample.batch(rates=13, variances=29, spots=83, problems=1, wide=True)
    backend, teams = team_of(2), []
    for allowed in (True, False):
        backend.contention = SimpleNamespace(allows_teams=allowed, note=lambda _, threads: teams.append(len(threads)))
        sample.solve(backend, batch)
    assert teams == [2]


@pytest.mark.parametrize(
    ("threads", "rates", "problems", "shares"),
    [(2, 13, 1, False), (2, 13, 3, False), (3, 21, 1, False), (3, 27, 1, True), (2, 35, 1, True)],
)
def test_distant_cores_share_a_problem_only_if_it_has_many_planes(monkeypatch, threads, rates, problems, shares):
    batch = sample.batch(rates=rates, variances=29, spots=83, problems=problems, wide=True)
    backend, stayed, noted = team_of(threads), [], []
    backend.near_trip, backend.far_border, backend.work_per_spell = -1.0, 16, 10**9
    backend.contention = SimpleNamespace(allows_teams=True, note=lambda _, threads: noted.append(len(threads)))
    alone = sample.solve(team_of(1), batch)
    monkeypatch.setattr("cpu_fallback.numba_backend.backend.advance", lambda *given: stayed.append(advance(*given)))
    np.testing.assert_array_equal(sample.solve(backend, batch), alone)
    assert stayed == [shares] * threads
    assert noted == [threads]  # a busy host must pause teams that fall apart, too


def test_concurrent_solves_never_take_more_cores_than_there_are():
    pool, lock, held, seen = cores.Cores(3), threading.Lock(), [0], []

    def work(wanted):
        with pool.take(wanted) as taken:
            with lock:
                held[0] += taken
                seen.append(held[0])
            threading.Event().wait(0.001)
            with lock:
                held[0] -= taken
        return 1 <= taken <= wanted

    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(work, [1, 2, 3, 5] * 25))
    assert max(seen) == 3


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000"}, 2),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_threads_follow_the_containers_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.delenv("HHW_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cores.available(tmp_path) == expected


def test_numpy_stands_in_where_numba_fails_and_says_so_once(install, caplog):
    def broken():
        raise ImportError("no compiler for this processor")

    install(numba=broken, cuda=broken)
    result = hhw.price(A.market, A.model, A.option)
    assert result.diagnostics.backend == "numpy"
    assert_honest(result, 15.6612694, 2e-5)  # a Fourier-spectral solution under the forward measure
    assert hhw.backends()[1] == hhw.BackendStatus("numba", False, "no compiler for this processor")
    with pytest.raises(hhw.BackendUnavailableError, match="no compiler"):
        hhw.price(A.market, A.model, A.option, numerics=replace(hhw.Numerics(), backend="numba"))
    assert registry.installed().choose("auto").name == "numpy"
    [warning] = caplog.records
    assert warning.levelname == "WARNING" and "NumPy" in warning.message and "no compiler" in warning.message


def test_numpy_by_name_brings_no_warning(install, caplog):
    install()
    assert [registry.installed().choose(name, cpu=True).name for name in ("numpy", "auto")] == ["numpy", "numba"]
    assert not caplog.records


def test_a_read_only_kernel_cache_is_copied(tmp_path, monkeypatch):
    monkeypatch.setenv("HHW_CACHE_DIR", str(tmp_path))
    (original := compilation.cache_folder() / "kernels").mkdir()
    (original / "advance.nbi").write_text("compiled")

    def refuse(**_):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    copy = compilation.cache_folder()
    assert tmp_path not in copy.parents
    assert (copy / "kernels" / "advance.nbi").read_text() == "compiled"
