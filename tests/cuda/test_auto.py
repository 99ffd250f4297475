"""`auto` on devices that are made fast and slow. All clocks are models, so no test depends on this machine's speed."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

import hhw
from benchmarks import launches
from benchmarks.counting_device import CountingDevice, Speed, backend_on
from gpu_kernels.planning import LAUNCH_SECONDS
from hhw.solver import costs, driver, registry, sample
from hhw.solver.backend import CORNER
from hhw.solver.control import Control
from hhw.solver.costs import CpuCosts
from hhw.solver.driver import Route, Solve
from service.checks import book
from tests.models import A, price

pytestmark = pytest.mark.cuda
CPU = CpuCosts([10_000], [1e-8])
FAST = Speed(processors=8, bandwidth=1e12, operations=4e12)
SLOW = replace(FAST, bandwidth=1e8, visit=1e-4)
EVEN = replace(FAST, bandwidth=3e10)  # kept full, about as fast as the CPU
EUROPEAN, MIDDLING, LARGE = (sample.typical(shape) for shape in ((1, 22, 40), (7, 19, 49), (17, 49, 129)))
SOLVED = {}


@pytest.fixture
def card(started):
    def start(speed):
        device = CountingDevice(speed, solved=SOLVED)
        return device, started(backend_on(CPU, device))

    return start


def finish(problems, device, asked):
    """Where each problem ran, and the modelled seconds of the side that finished last."""

    def job(problem, route):
        yield Solve([problem], lambda *_: None, route, lambda _: CORNER)

    routes, start = [Route(asked) for _ in problems], device.now
    assert not any(error for _, error in driver.run_all(list(map(job, problems, routes)), Control()))
    on_cpu = sum(CPU.seconds(one) for one, route in zip(problems, routes, strict=True) if route.used != "cuda")
    return [route.used for route in routes], max(on_cpu, device.now - start)


def test_the_start_measures_what_the_device_was_made_to_cost(card):
    _, backend = card(FAST)
    [found] = backend.measured()["devices"]
    assert found["alone_seconds"] == pytest.approx(FAST.visit, rel=0.01)
    assert found["round_trip_seconds"] == pytest.approx(4 * FAST.call, rel=0.05)  # two uploads, a launch and a fetch
    assert card(EVEN)[1].speed_up() == pytest.approx(1e-8 * EVEN.bandwidth / 304, rel=0.05)  # bytes a node and step


def test_the_cpus_costs_follow_its_clock():
    now = [0.0]

    def solve(problems, *_):
        now[0] += costs.work(problems[0]) * (1e-8 if problems[0].nodes > 5000 else 3e-8)
        yield from ()

    measured = CpuCosts.measure(SimpleNamespace(solve=solve), lambda: now[0])
    assert measured.seconds(LARGE) == pytest.approx(1e-8 * 17 * 49 * 129 * 16)
    assert measured.seconds(sample.typical((1, 5, 5))) == pytest.approx(3e-8 * 25 * 16)


@pytest.mark.parametrize(
    ("speed", "problems", "expected"),
    [
        (FAST, [EUROPEAN], {"numba"}),
        (FAST, [LARGE], {"cuda"}),
        (FAST, [MIDDLING] * 24, {"cuda", "numba"}),
        (EVEN, [MIDDLING] * 24, {"cuda", "numba"}),
        (SLOW, [LARGE], {"numba"}),
        (SLOW, [MIDDLING] * 24, {"numba"}),
    ],
    ids=["fast, small", "fast, large", "fast, many", "even, many", "slow, large", "slow, many"],
)
def test_auto_is_never_slower_than_the_cpu_and_about_as_fast_as_the_better(card, speed, problems, expected):
    device, _ = card(speed)
    used, seconds = finish(problems, device, "auto")
    assert set(used) == expected
    assert seconds <= sum(map(CPU.seconds, problems))
    assert seconds <= costs.CAUTION * finish(problems, device, "cuda")[1]


def test_an_equal_card_and_the_cpu_together_beat_either(card):
    device, _ = card(EVEN)
    alone = min(finish([MIDDLING] * 24, device, name)[1] for name in ("numba", "cuda"))
    assert finish([MIDDLING] * 24, device, "auto")[1] < 0.7 * alone


def test_a_request_does_not_queue_behind_a_busy_card(card, monkeypatch):
    (device, backend), opened = card(FAST), threading.Event()
    monkeypatch.setattr(device, "fetch", lambda buffer, fetch=device.fetch: opened.wait(120) and fetch(buffer))
    ticket = backend.submit([LARGE] * 40, [CORNER] * 40, Control(), lambda _: None)
    assert finish([LARGE], device, "auto")[0] == ["numba"]
    ticket.cancel()
    opened.set()
    backend.cards[0].wait_until_idle()
    assert finish([LARGE], device, "auto")[0] == ["cuda"]


def test_a_card_that_slows_down_gets_shorter_launches_and_less_work_for_a_while(card):
    device, _ = card(FAST)
    device.speed = replace(FAST, visit=30 * FAST.visit)
    finish([MIDDLING] * 32, device, "cuda")
    device.reset()
    finish([MIDDLING] * 32, device, "cuda")
    assert device.longest_launch < 1.5 * LAUNCH_SECONDS
    assert finish([LARGE], device, "auto")[0] == ["numba"]
    device.speed, device.now = FAST, device.now + 600
    assert finish([LARGE], device, "auto")[0] == ["cuda"]


def test_of_two_cards_the_slow_one_gets_nothing_that_it_would_hold_up(started):
    slow, fast = (CountingDevice(speed, solved=SOLVED) for speed in (SLOW, FAST))
    started(backend_on(CPU, slow, fast))
    finish([MIDDLING] * 8, fast, "cuda")
    assert (slow.counts["problems"], fast.counts["problems"]) == (0, 8)


def test_slices_grow_with_the_cards_speed(card):
    sizes = []
    for speed in (SLOW, EVEN, FAST):
        card(speed)
        sizes.append(registry.solves_at_once("auto", "auto"))
    assert registry.solves_at_once("numba", "auto") == registry.solves_at_once("auto", "numba") == sizes[0]
    assert sizes[0] < sizes[1] < sizes[2] / 2


def test_no_request_waits_for_the_gpu_to_start(install, monkeypatch):
    backend, opened = backend_on(CPU, device := CountingDevice(FAST, solved=SOLVED)), threading.Event()
    monkeypatch.setattr(registry, "_WORK_WORTH_A_START", 1.5 * costs.work(LARGE))
    install(cuda=lambda: opened.wait(120) and backend)
    assert price(A, deadline=1e6).diagnostics.backend == "numba"
    for starting in (False, True):
        assert finish([LARGE], device, "auto")[0] == ["numba"]
        assert ("hhw-gpu-start" in [thread.name for thread in threading.enumerate()]) == starting
    opened.set()
    assert hhw.backends()[0].available
    assert finish([LARGE], device, "auto")[0] == ["cuda"]


def test_a_book_with_dividends_and_a_european_take_a_launch_each():
    device = CountingDevice(FAST, solved=SOLVED)
    backend, trades = backend_on(CPU, device), book.trades(12)
    grid = hhw.Grid(spot=40, variance=12, rate=6, time=30)

    def priced(name):
        return hhw.price_book(book.market(), book.MODEL, trades, numerics=hhw.Numerics(backend=name, grid=grid))

    found = []
    counts = launches.count(lambda: found.extend(priced("cuda")) or found, backend, device).counts
    assert [one.price for one in found] == pytest.approx([one.price for one in priced("numba")], rel=1e-10)
    assert counts["problems"] == 12
    assert counts["launches"] == counts["synchronisations"] == 1
    assert launches.count(lambda: [price(A, backend="cuda")], backend, device).counts["launches"] == 1
