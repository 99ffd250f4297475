"""A device for the production launch code to drive. It counts what it is asked to do, and runs no kernel.

It reads each problem back from the packed upload and solves it on the CPU, so that refinement takes its true course.
Its clock is a model: it moves by what a card of an assumed speed would take.
"""

import hashlib
import itertools
import math
import time
import weakref
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_kernels import source
from gpu_kernels.backend import CudaBackend
from gpu_kernels.effort import Effort
from gpu_kernels.records import DESCRIPTOR, SEAT, TURN
from hhw._types import Array
from hhw.solver import registry
from hhw.solver.costs import CpuCosts
from hhw.solver.problem import EVENT_TAPS, INSTRUCTION, Layer, Op, Problem

# For a node, counted from the kernel's source; see docs/gpu.md.
_STAGE_BYTES, _WIDE_BYTES, _OTHER_BYTES, _STAGE_OPERATIONS = 136, 16, 48, 100


@dataclass(frozen=True)
class Speed:
    """What is assumed of a card. A launch takes as long as the tightest of three limits allows."""

    processors: int
    bandwidth: float  # bytes a second
    operations: float  # float64 instructions a second
    visit: float = 3e-7  # seconds that a thread waits for memory at each node
    call: float = 3e-5  # seconds for each call, on the host
    bus: float = 1e10  # bytes a second


class Buffer:
    def __init__(self, address: int, size: int, words: Array | None) -> None:
        self.address, self.size, self.words = address, size, words


class CountingDevice:
    threads, memory = source.THREADS, 16 * 2**30

    def __init__(self, speed: Speed, name: str = "counting device", solved: dict[Any, Array] | None = None) -> None:
        """Devices that share `solved` solve each problem only once between them."""
        self.name, self.speed, self.blocks = name, speed, speed.processors * source.BLOCKS_PER_PROCESSOR
        self.counts: Counter[str] = Counter()
        self.now = 0.0
        self.longest_launch = self.kernel_seconds = self.own_seconds = 0.0  # the last is real: of the processor
        self._solved, self._last_launch = {} if solved is None else solved, 0.0
        self._buffers: weakref.WeakValueDictionary[int, Buffer] = weakref.WeakValueDictionary()
        self._addresses = itertools.count(2**40, 2**40)
        self._problems: dict[int, tuple[Problem, dict[str, int], bytes]] = {}

    def upload(self, words: Array) -> Buffer:
        self._copy("up", words.nbytes)
        return self._buffer(len(words), words)

    def empty(self, size: int) -> Buffer:
        return self._buffer(size, None)

    def address(self, buffer: Buffer) -> int:
        return buffer.address

    def launch(self, blocks: int, plan: Buffer, looks: Buffer) -> None:
        began, words = time.process_time(), plan.words
        assert words is not None and 1 <= blocks <= self.blocks
        seats, turns = np.split(words, [blocks * SEAT.itemsize // 8])
        looks.words, longest, used = np.full(looks.size, np.nan), 0.0, Counter[str]()
        for rank, team, first, last, *_ in seats.view(SEAT).tolist():
            if rank == 0:
                its_turns = turns.view(TURN)[first:last].tolist()
                longest = max(longest, sum(self._take(turn, team, looks.words, used) for turn in its_turns))
        limits = longest * self.speed.visit, used["bytes"] / self.speed.bandwidth
        self._last_launch = max(*limits, used["operations"] / self.speed.operations)
        self.now, self.kernel_seconds = self.now + self.speed.call, self.kernel_seconds + self._last_launch
        self.longest_launch = max(self.longest_launch, self._last_launch)
        self.counts.update(used, launches=1, blocks=blocks)
        self.own_seconds += time.process_time() - began

    def fetch(self, buffer: Buffer) -> tuple[Array, float]:
        assert buffer.words is not None
        self._copy("down", buffer.words.nbytes)
        self.now += self._last_launch
        self.counts["synchronisations"] += 1
        return buffer.words, self._last_launch

    def trim(self) -> None:
        pass

    def reset(self) -> None:
        self.counts.clear()
        self.longest_launch = self.kernel_seconds = self.own_seconds = 0.0

    def _buffer(self, size: int, words: Array | None) -> Buffer:
        address = next(self._addresses)
        self._buffers[address] = buffer = Buffer(address, size, words)
        return buffer

    def _copy(self, way: str, size: int) -> None:
        self.counts.update({f"copies {way}": 1, f"bytes {way}": size})
        self.now += self.speed.call + size / self.speed.bus

    def _take(self, turn: tuple[int, ...], team: int, looks: Array, used: Counter[str]) -> float:
        """One turn. Returns the visits of its busiest thread."""
        address, _, begins, start, stop, look = turn
        if begins:
            words = self._buffers[address - address % 2**40].words
            assert words is not None
            self._problems[address] = _unpacked(words[address % 2**40 // 8 :])
        problem, fields, digest = self._problems[address]
        if stop > len(problem.program):
            raise AssertionError("a turn runs past the end of its program")
        part = replace(problem, program=problem.program[start:stop])
        effort, sweeps = Effort.of(part, self.threads), int(np.isin(part.program["op"], (Op.SWEEP, Op.FINISH)).sum())
        others = effort.instructions - effort.stages - sweeps
        stage_bytes = _STAGE_BYTES + _WIDE_BYTES * fields["wide"]
        used["bytes"] += effort.nodes * (effort.stages * stage_bytes + others * _OTHER_BYTES)
        used["operations"] += effort.nodes * effort.stages * _STAGE_OPERATIONS
        threads = team * self.threads
        for name, size in zip(("r", "v", "s", "nodes"), (*effort.shape, 1), strict=True):
            items, passes = effort.nodes // size, sweeps if name == "r" else effort.stages
            used[f"busy {name}"] += passes * size * items
            used[f"seated {name}"] += passes * size * threads * math.ceil(items / threads)
        used["problems"] += begins
        used["shared problems"] += begins and team > 1
        if look >= 0:
            window = self._window(problem, fields, digest, stop)
            looks[look : look + len(window)] = window
        return effort.visits(team)

    def _window(self, problem: Problem, fields: dict[str, int], digest: bytes, stop: int) -> Array:
        if (digest, stop) not in self._solved:
            tape = None if problem.tape is None else problem.tape.copy()
            session = registry.installed().cpu().load([replace(problem, tape=tape)])  # type: ignore[attr-defined]
            session.run([stop])
            axes = zip("kji", ("rates", "variances", "spots"), strict=True)
            window = [slice(start := fields[f"window_{n}"], start + fields[f"window_{size}"]) for n, size in axes]
            found = [session.state(0)[:, *window].ravel()]
            if tape is not None and stop == len(problem.program):  # what was stored follows the last look
                found.append(tape.ravel()[fields["tape_stored"] :][: fields["tape_stored_words"]])
            self._solved[digest, stop] = np.concatenate(found)
        return self._solved[digest, stop]


def _unpacked(words: Array) -> tuple[Problem, dict[str, int], bytes]:
    """The problem at the start of `words`, its descriptor, and a digest of both."""
    fields = dict(zip(DESCRIPTOR.names or (), words[: len(DESCRIPTOR)].view(np.int32).tolist(), strict=False))
    rates, variances, spots, size = fields["rates"], fields["variances"], fields["spots"], fields["layer_words"]
    row_shapes = Layer(
        *[None] * 3,
        *[(4, 5, spots), (spots,), (2, spots)],
        *[None, (variances,), (5, variances), (4, variances)],
        *[(rates,), (5, rates), (2, rates)],
        *[(spots,), (2, EVENT_TAPS), (EVENT_TAPS, spots), (spots,), (rates,)],
    )
    starts, layers = [fields[name] for name in Layer._fields], []
    for layer in range(fields["layers"]):
        flat = np.split(words[starts[0] + layer * size :][:size], np.subtract(starts[1:], starts[0]))
        tables = Layer._make(one.reshape(-1, *shape or ()) for one, shape in zip(flat, row_shapes, strict=True))
        layers.append(
            tables._replace(event_first=tables.event_first.astype(int), event_taps=tables.event_taps.astype(int))
        )
    end = fields["program"] + fields["instructions"] * INSTRUCTION.itemsize // 8
    program, given, tape = words[fields["program"] : end].view(INSTRUCTION), fields["tape_given_words"], None
    if given or fields["tape_stored_words"]:
        tape = np.zeros(max(given, fields["tape_stored"] + fields["tape_stored_words"]))
        tape[:given] = words[end : end + given]
        tape = tape.reshape(-1, len(layers), rates, variances, spots)
    digest = hashlib.blake2b(words[: end + given].tobytes()).digest()
    return Problem(layers, program, tape=tape), fields, digest


def backend_on(cpu: CpuCosts, *devices: CountingDevice) -> CudaBackend:
    """The production back end, checked and measured as at any start, by the devices' own clocks."""
    openers = [lambda device=device: device for device in devices]
    backend = CudaBackend(
        openers, registry.installed().choose("numpy"), cpu, clock=lambda: sum(device.now for device in devices)
    )
    for device in devices:
        device.reset()
    return backend
