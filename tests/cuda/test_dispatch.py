"""How work reaches the devices, and what happens when one fails."""

import queue
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hhw
from cpu_fallback.numpy_backend import NumpyBackend
from gpu_kernels import card
from gpu_kernels.packing import Task
from hhw.errors import CancelledError
from hhw.solver import control as control_module
from hhw.solver import driver, sample
from hhw.solver.backend import CORNER, DeviceError, DeviceLostError
from hhw.solver.control import Control, MemoryBudget
from hhw.solver.driver import Route, Solve
from tests.cuda.emulator import FAST, EmulatedDevice
from tests.models import A, assert_honest, option, price

pytestmark = pytest.mark.cuda
RIGHT = 15.6612694  # case A, from a Fourier-spectral solution under the forward measure
BOOK = [option(maturity=1 + n / 4, barrier=hhw.Barrier(knock="out", upper=150)) for n in range(6)]
GRID = hhw.Grid(spot=19, variance=5, rate=4, time=3)
SMALL = sample.drawn(rates=1, wide=False, layers=1, problems=4)
PATIENCE = 120  # seconds, after which a test that waits for another thread has failed


def book(backend="auto"):
    return hhw.price_book(A.market, A.model, BOOK, numerics=hhw.Numerics(grid=GRID, backend=backend))


def assert_book_is_right(backend="auto"):
    found = book(backend)
    assert [one.price for one in found] == pytest.approx([one.price for one in book("numpy")], rel=1e-10)
    assert {one.diagnostics.backend for one in found} == {"cuda"}
    return found


def job(problems=SMALL[:1], asked="cuda", windows=None):
    return (yield Solve(problems, lambda _, state: state[0, 0, 0, 0], Route(asked), windows and windows.__getitem__))


def fail_with(error):
    def fail():
        raise error

    return fail


class Gate:
    """Holds a device in its next launch."""

    def __init__(self, device):
        self.reached, self.opened = threading.Event(), threading.Event()
        device.before_launch = lambda: (self.reached.set(), self.opened.wait(PATIENCE))


def test_auto_takes_a_fast_gpu(on):
    on(EmulatedDevice())
    result = price(A, tolerance=0.01)
    assert (result.diagnostics.backend, result.warnings) == ("cuda", [])
    assert_honest(result, RIGHT)


def test_a_book_is_one_upload_one_launch_and_one_wait(on):
    on(device := EmulatedDevice())
    assert_book_is_right()
    assert device.calls == ["empty", "upload", "empty", "upload", "launch", "fetch"]  # the second upload is the plan


def test_only_the_window_comes_back(on, monkeypatch):
    on(device := EmulatedDevice())
    sizes = []
    monkeypatch.setattr(device, "fetch", lambda one, fetch=device.fetch: sizes.append(one.data.size) or fetch(one))
    found = driver.run(job(SMALL[:2], windows=[CORNER, (slice(1), slice(2), slice(3))]), Control())
    assert sizes == [1 + 6]
    assert np.ravel(found) == pytest.approx(np.ravel(driver.run(job(SMALL[:2], "numpy"), Control())), rel=1e-10)


def test_concurrent_requests_share_a_launch(on):
    backend, inbox = on(device := EmulatedDevice()), queue.SimpleQueue()
    gate = Gate(device)
    tickets = [backend.submit(SMALL[:1], [None], Control(), inbox.put)]
    assert gate.reached.wait(PATIENCE)
    tickets += [backend.submit([problem], [None], Control(), inbox.put) for problem in SMALL[1:]]
    gate.opened.set()
    news = dict(inbox.get(timeout=PATIENCE) for _ in tickets)
    found = [[state for _, state in news[ticket]] for ticket in tickets]
    assert sample.gap(found, sample.looks(NumpyBackend(), SMALL, [None] * 4)) <= 1e-10
    assert device.calls.count("launch") == 2


def test_the_host_prepares_the_next_jobs_while_the_device_runs(on, monkeypatch):
    monkeypatch.setattr(driver, "_WAVE", 2)
    on(device := EmulatedDevice())
    gate = Gate(device)

    def last():
        assert gate.reached.wait(PATIENCE)
        assert "fetch" not in device.calls
        gate.opened.set()
        return (yield from job())

    results = dict(driver.run_all([job(), job(), last()], Control()))
    assert results[0] == results[1] == results[2]


def test_work_too_large_for_memory_goes_in_parts(on):
    on(device := EmulatedDevice())
    device.memory = 1.5 * Task(0, SMALL[0], None, device.threads).device_bytes
    control = Control(memory=MemoryBudget(1))
    found, expected = (driver.run(job(SMALL, name), control) for name in ("cuda", "numpy"))
    assert np.ravel(found) == pytest.approx(np.ravel(expected), rel=1e-10)
    assert (device.calls.count("launch"), control.memory.used) == (4, 0)


def test_an_upload_waits_for_the_memory_of_those_before_it(on):
    backend, inbox = on(device := EmulatedDevice()), queue.SimpleQueue()
    device.memory, gate = 1.5 * Task(0, SMALL[0], None, device.threads).device_bytes, Gate(device)
    backend.submit(SMALL, [None] * 4, Control(), inbox.put)
    gate.opened.set()
    assert [position for _ in SMALL for position, _ in inbox.get(timeout=PATIENCE)[1]] == [0, 1, 2, 3]


def test_every_gpu_is_used(on):
    on(*(pair := (EmulatedDevice("first"), EmulatedDevice("second"))))
    assert_book_is_right()
    assert [device.calls.count("launch") for device in pair] == [1, 1]


@pytest.mark.parametrize("error", [hhw.DeadlineError, CancelledError])
def test_the_device_stops_within_a_launch_of_a_deadline_or_a_cancellation(on, monkeypatch, error):
    backend, clock = on(device := EmulatedDevice()), SimpleNamespace(monotonic=lambda: 0.0)
    backend.cards[0].costs = replace(FAST, alone=1.0)  # an instruction in each launch
    monkeypatch.setattr(control_module, "time", clock)
    control = Control(deadline=1.0, memory=MemoryBudget(2**30))

    def end_in_the_third():
        if device.calls.count("launch") == 3:
            control.cancelled.set() if error is CancelledError else setattr(clock, "monotonic", lambda: 2.0)

    device.before_launch = end_in_the_third
    with pytest.raises(error):
        driver.run(job(), control)
    backend.cards[0].wait_until_idle()
    assert (device.calls.count("launch"), device.used, control.memory.used) == (3, 0, 0)


def test_a_deadline_holds_while_a_launch_does_not_end(on, monkeypatch):
    on(device := EmulatedDevice())
    gate = Gate(device)
    monkeypatch.setattr(control_module, "time", SimpleNamespace(monotonic=lambda: 2.0 * gate.reached.is_set()))
    with pytest.raises(hhw.DeadlineError):
        driver.run(job(), Control(deadline=1.0))
    assert "fetch" not in device.calls
    gate.opened.set()


def test_a_device_that_hangs_is_retired(on):
    now, device = [0.0], EmulatedDevice()
    on(device, clock=lambda: now[0])
    ended = threading.Event()
    device.before_launch = lambda: (now.insert(0, card.HUNG_SECONDS + 1), ended.wait(PATIENCE))
    result = price(A, tolerance=0.01)
    ended.set()
    assert_honest(result, RIGHT)
    assert "had not ended" in result.warnings[0]
    assert not hhw.backends()[0].available


def test_out_of_memory_ends_on_the_cpu_and_keeps_the_device(on):
    on(device := EmulatedDevice())
    device.memory = 1000
    result = price(A)
    assert_honest(result, RIGHT)
    assert result.diagnostics.backend == "numba"
    assert result.warnings == ["The GPU failed (out of device memory), so this was solved on the CPU."]
    assert hhw.backends()[0].available
    assert device.used == 0
    with pytest.raises(hhw.BackendUnavailableError, match="out of device memory"):
        price(A, backend="cuda")


def test_a_sticky_error_ends_on_the_cpu_and_retires_the_device_loudly(on, caplog):
    on(device := EmulatedDevice())
    device.before_launch, loss = (
        fail_with(DeviceLostError("a bad address")),
        "emulated GPU was retired after a bad address",
    )
    result = price(A)
    assert_honest(result, RIGHT)
    assert result.warnings[0] == "The GPU failed (a bad address), so this was solved on the CPU."
    assert hhw.backends()[0] == hhw.BackendStatus("cuda", False, loss)
    assert [(record.levelname, record.message) for record in caplog.records] == [("ERROR", loss)]
    device.calls.clear()
    assert price(A).warnings == [f"A GPU is out of use: {loss}."]
    assert device.calls == []
    with pytest.raises(hhw.BackendUnavailableError, match="retired"):
        price(A, backend="cuda")


def test_the_other_gpu_takes_over_from_one_that_is_lost(on):
    on(first := EmulatedDevice("first"), EmulatedDevice("second"))
    first.before_launch = fail_with(DeviceLostError("a bad address"))
    assert any("solved on another" in warning for one in assert_book_is_right("cuda") for warning in one.warnings)
    assert all("first was retired" in one.warnings[0] for one in assert_book_is_right())


@pytest.mark.parametrize("error", [DeviceError("no context"), RuntimeError("no context")])
def test_a_first_card_that_cannot_be_opened_leaves_the_others(on, caplog, error):
    on(SimpleNamespace(open=fail_with(error), calls=[]), EmulatedDevice("second"))
    assert hhw.backends()[0] == hhw.BackendStatus("cuda", True, "second; GPU 0 failed the start-up check: no context")
    assert "GPU 0 failed" in caplog.text
    assert_book_is_right()


def test_a_device_that_disagrees_is_never_used(on, monkeypatch):
    device = EmulatedDevice()
    monkeypatch.setattr(device, "fetch", lambda buffer, fetch=device.fetch: (fetch(buffer)[0] * (1 + 1e-9), 0.0))
    on(device)
    result = price(A)
    assert_honest(result, RIGHT)
    assert (result.diagnostics.backend, device.calls) == ("numba", [])
    assert "failed the start-up check: it differs from the CPU" in hhw.backends()[0].reason
