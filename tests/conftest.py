import pytest

from benchmarks.server import serving
from hhw.solver import cuda_driver, registry
from tests.cuda.emulator import EmulatedDevice, backend_on


@pytest.fixture
def install(monkeypatch):
    """Replace some back ends for one test; the others stay as they are installed."""

    def replace(**factories):
        real = registry.installed()
        kept = {name: (lambda name=name: real.choose(name)) for name in registry.PREFERENCE}
        replaced = registry.Registry(kept | factories)
        monkeypatch.setattr(registry, "installed", lambda: replaced)

    return replace


@pytest.fixture
def solved(monkeypatch):
    """The problems that the CPU is given during a test."""
    problems, cpu = [], registry.installed().cpu()
    monkeypatch.setattr(cpu, "load", lambda batch, load=cpu.load: problems.extend(batch) or load(batch))
    return problems


@pytest.fixture(scope="session")
def emulated_cuda():
    return backend_on(EmulatedDevice())


@pytest.fixture(
    params=[
        "numpy",
        "numba",
        pytest.param("cuda on the host", marks=pytest.mark.cuda),
        pytest.param("cuda", marks=pytest.mark.gpu),
    ]
)
def backend(request, install):
    """The name of each back end in turn. Every test that takes it is part of the suite they all share."""
    if request.param == "cuda on the host":
        emulated = request.getfixturevalue("emulated_cuda")
        install(cuda=lambda: emulated)
        return "cuda"
    if request.param == "cuda":
        if cuda_driver.version() is None:
            pytest.skip("no physical GPU: there is no NVIDIA driver on this machine")
        available, reason = registry.installed().status("cuda")
        assert available and not registry.installed().accelerator().refusals, reason
    return request.param


@pytest.fixture(scope="session")
def server():
    with serving() as running:
        yield running
