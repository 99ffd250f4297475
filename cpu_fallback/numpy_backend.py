"""The plain back end: each operation as its definition reads, in NumPy and SciPy."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_banded

from hhw._types import Array
from hhw.solver.batching import BatchingBackend
from hhw.solver.problem import (
    AT_OBSTACLE,
    DDOWN,
    DECAY,
    DIFFUSION,
    DRIFT,
    DS,
    DSS,
    DUP,
    EVENT_TAPS,
    INFLOW,
    OUTFLOW,
    SR,
    SV,
    VR,
    Batch,
    Op,
    Problem,
    share_above_zero,
)

_R, _V, _S = 1, 2, 3  # axes of the state


class NumpyBackend(BatchingBackend):
    name = "numpy"
    bytes_per_node = 320
    work_per_spell = 50_000
    batch_nodes = 0  # a batch's lines form one system, through which a NaN would reach the other problems

    def status(self) -> tuple[bool, str]:
        return True, f"NumPy {np.__version__}"

    def load(self, problems: Sequence[Problem]) -> "_Session":
        return _Session(Batch.of(problems))


class _Session:
    def __init__(self, batch: Batch) -> None:
        self._batch, self._tables = batch, batch.tables
        self._state = _along(batch.tables.initial, _S) + np.zeros((1, *batch.tables.shape))
        self._state[:, :, -1] = batch.tables.initial_top[:, None]
        self._work = [np.zeros_like(self._state), np.zeros_like(self._state)]
        self._multiplier = np.zeros_like(self._state[:: batch.layers])
        self._wide, self._done = batch.wide, 0

    def run(self, stops: Sequence[int]) -> None:
        [stop] = stops
        with np.errstate(all="ignore"):  # the caller checks that the result is finite
            for instruction in self._batch.program[self._done : stop]:
                self._do(instruction)
        self._done = stop

    def state(self, problem: int) -> Array:
        return self._state

    def _do(self, instruction: np.void) -> None:
        op, target, tables = instruction["op"], instruction["target"], self._tables
        dt = tables.dt[:, instruction["step"], None, None, None]
        change, carried = self._work[0], self._work[target] if instruction["carries"] else 0.0
        if op == Op.PREDICT:
            inflow = _along(tables.s_flows[:, instruction["s_row"], INFLOW], _S)
            source = dt * (self._in_layers(self._multiplier) + inflow)
            self._work[0] = self._stage(instruction, dt, self._state, source)
        elif op == Op.CORRECT:
            self._work[1] = self._stage(instruction, dt, change, carried)
        elif op == Op.PREDICT_T:
            self._work[0] = self._transposed_stage(instruction, dt, change, self._state)
            self._multiplier += self._over_layers(dt * self._work[0])
        elif op == Op.CORRECT_T:
            self._work[1] = self._transposed_stage(instruction, dt, self._work[1], change)
        elif op == Op.RETIME:
            difference = tables.r_bands[:, instruction["r_row"]] - tables.r_bands[:, instruction["r_row"] - 1]
            moved = instruction["axes"] * dt * _apply(_bands(difference, _R), self._state, _R)
            self._work[target] = carried + self._free(instruction) * moved
        elif op in (Op.SWEEP, Op.FINISH, Op.FINISH_T):
            given = self._work[target]
            if op == Op.FINISH_T:
                given, self._work[0] = self._state, instruction["own"] * self._state
            bands = _bands(tables.r_bands[:, instruction["r_row"]], _R)
            self._work[target] = _solve(bands, instruction["theta"] * dt, given, _R)
            if op == Op.FINISH:
                self._state += self._work[target] + instruction["own"] * change
        elif op == Op.REMAP:
            self._remap(instruction["event"])
        elif op == Op.CLAMP:
            self._clamp(instruction["event"])
        elif op == Op.SCATTER:
            self._scatter(instruction["event"])
        elif op in (Op.STORE, Op.STORE_CHANGE, Op.LOAD, Op.GATE):
            self._with_tape(instruction)
        elif op in (Op.PIN, Op.PREPIN):
            self._pin(instruction, dt)
        else:
            self._split(instruction, dt)

    def _stage(self, instruction: np.void, dt: Array, values: Array, source: Array | float) -> Array:
        """The explicit terms, then the sweeps along s and v."""
        axes, weight = self._along_axes(instruction), instruction["theta"] * dt
        explicit = self._free(instruction) * (self._explicit(instruction, dt, axes, values) + source)
        return _solve(axes[1], weight, _solve(axes[0], weight, explicit, _S), _V)

    def _transposed_stage(self, instruction: np.void, dt: Array, given: Array, total: Array) -> Array:
        """Returns what the sweeps along v and s give, having added its explicit terms to `total`."""
        axes, weight = self._along_axes(instruction), instruction["theta"] * dt
        swept = _solve(axes[0], weight, self._free(instruction) * _solve(axes[1], weight, given, _V), _S)
        total += self._explicit(instruction, dt, axes, swept)
        return swept

    def _along_axes(self, instruction: np.void) -> tuple[Array, Array, Array]:
        """The bands of A1, A2 and A3."""
        tables, step, s_row = self._tables, instruction["step"], instruction["s_row"]
        diffusion = _along(tables.v_profiles[:, step % tables.v_profiles.shape[1], DIFFUSION], _V)
        drift, decay = (_along(tables.r_profiles[:, step, row], _R) for row in (DRIFT, DECAY))
        dss, up, down = (_bands(tables.s_stencils[:, s_row, row], _S) for row in (DSS, DUP, DDOWN))
        on_diagonal = (np.arange(5) == 2)[:, None, None, None, None]
        outflow = _along(tables.s_flows[:, s_row, OUTFLOW], _S)
        a1 = diffusion * dss + (drift * np.where(drift > 0, up, down) + on_diagonal * (decay - outflow))
        a2 = _bands(tables.v_bands[:, step % tables.v_bands.shape[1]], _V) + on_diagonal * decay
        return a1 if self._wide else a1[1:4], a2, _bands(tables.r_bands[:, instruction["r_row"]], _R)

    def _explicit(self, instruction: np.void, dt: Array, axes: tuple[Array, Array, Array], values: Array) -> Array:
        """E, without its mask."""
        tables = self._tables
        v_profiles = tables.v_profiles[:, instruction["step"] % tables.v_profiles.shape[1]]
        sv, sr, vr = (_along(v_profiles[:, row], _V) for row in (SV, SR, VR))
        ds = _bands(tables.s_stencils[:, instruction["s_row"], DS], _S)
        dv, by_r = _bands(tables.v_slope, _V), _apply(_bands(tables.r_slope, _R), values, _R)
        if instruction["op"] in (Op.PREDICT_T, Op.CORRECT_T):
            by_v, across = _apply(dv, sv * values, _V), _apply(dv, vr * by_r, _V)
        else:
            by_v, across = sv * _apply(dv, values, _V), vr * _apply(dv, by_r, _V)
        mixed = _apply(ds[1:4], by_v + sr * by_r, _S) + across
        along = _apply(axes[0], values, _S) + _apply(axes[1], values, _V) + _apply(axes[2], values, _R)
        return dt * (instruction["mixed"] * mixed + instruction["axes"] * along) + instruction["own"] * values

    def _free(self, instruction: np.void) -> Array:
        return _along(self._tables.s_free[:, instruction["s_row"]], _S) * _along(self._tables.v_free, _V)

    def _offset(self, event: int) -> Array:
        return _along(self._tables.event_scale[:, event], _R) * _along(self._tables.event_offset[:, event], _S)

    def _remap(self, event: int) -> None:
        tables, layers = self._tables, self._batch.layers
        leaders, total = np.arange(self._batch.members) // layers * layers, self._offset(event)
        for tap in range(EVENT_TAPS):
            layer, shift = tables.event_taps[:, event, :, tap].T
            nodes = _along(tables.event_first[:, event] + shift[:, None], _S)
            weights = _along(tables.event_weights[:, event, tap], _S)
            total = total + weights * np.take_along_axis(self._state[leaders + layer], nodes, _S)
        self._state, self._multiplier[:] = total, 0

    def _scatter(self, event: int) -> None:
        tables, layers, total = self._tables, self._batch.layers, np.zeros_like(self._state)
        for member, values in enumerate(self._state):
            for tap in range(EVENT_TAPS):
                layer, shift = tables.event_taps[member, event, :, tap]
                target, nodes = total[member // layers * layers + layer], tables.event_first[member, event] + shift
                np.add.at(target.T, nodes, (tables.event_weights[member, event, tap] * values).T)
        self._state, self._multiplier[:] = total, 0

    def _with_tape(self, instruction: np.void) -> None:
        op, event, taped = instruction["op"], instruction["event"], self._taped(instruction)
        if op in (Op.STORE, Op.STORE_CHANGE):
            taped[:] = self._state if op == Op.STORE else self._work[0]
        elif op == Op.LOAD:
            self._state[:], self._multiplier[:] = taped, 0
        else:
            share, sign = (_along(self._tables.event_weights[:, event, row], _S) for row in (0, 1))
            self._state *= 1 - share * sign * share_above_zero(sign * (self._offset(event) - taped))

    def _taped(self, instruction: np.void) -> Array:
        assert self._batch.tape is not None
        return self._batch.tape[instruction["slot"]]

    def _in_layers(self, values: Array) -> Array:
        """For each member, its problem's values."""
        return values.repeat(self._batch.layers, axis=0)

    def _over_layers(self, values: Array) -> Array:
        """For each problem, the sum of its members' values."""
        return values.reshape(-1, self._batch.layers, *values.shape[1:]).sum(axis=1)

    def _clamp(self, event: int) -> None:
        share, sign = (_along(self._tables.event_weights[:, event, row], _S) for row in (0, 1))
        self._state += share * np.maximum(sign * (self._offset(event) - self._state), 0)

    def _split(self, instruction: np.void, dt: Array) -> None:
        leaders, presplit = slice(None, None, self._batch.layers), instruction["op"] == Op.PRESPLIT
        obstacle = _along(self._tables.event_offset[leaders, instruction["event"]], _S)
        free = _along(self._tables.s_free[:, instruction["s_row"]], _S)
        values = self._state + self._work[0] if presplit else self._state
        shortfall = obstacle - values[leaders]
        held = ~(shortfall <= -dt[leaders] * self._multiplier)
        gain = free * self._in_layers(np.where(held, shortfall, -dt[leaders] * self._multiplier))
        self._multiplier = np.where(held, self._multiplier + shortfall / dt[leaders], 0)
        if presplit:
            self._state, self._work = values, [self._work[0] + gain, gain]
        else:
            self._state += gain

    def _pin(self, instruction: np.void, dt: Array) -> None:
        """A problem with a tape is alone in its batch."""
        obstacle, prepin = self._tables.event_offset[0, instruction["event"]], instruction["op"] == Op.PREPIN
        free = _along(self._tables.s_free[:, instruction["s_row"]], _S)
        gained = self._over_layers(free * (self._work[0] + self._work[1] if prepin else self._state))
        held = (obstacle > 0) & (self._taped(instruction)[:1] - obstacle <= AT_OBSTACLE * obstacle)
        self._state[:1] -= free[:1] * np.where(held, gained + self._multiplier / dt[0], 0)
        self._multiplier = np.where(held, self._multiplier, -dt[0] * gained)
        if prepin:
            self._work[0] += self._state


def _along(table: Array, axis: int) -> Array:
    """Shape a table [member, node] to broadcast against the state."""
    return np.expand_dims(table, [other for other in (_R, _V, _S) if other != axis])


def _bands(stencil: Array, axis: int) -> Array:
    return np.array([_along(stencil[:, band], axis) for band in range(5)])


def _apply(bands: Array, values: Array, axis: int) -> Array:
    reach, size = len(bands) // 2, values.shape[axis]
    result = bands[reach] * values
    for offset in range(1, min(reach + 1, size)):
        low = (slice(None),) * axis + (slice(None, -offset),)
        high = (slice(None),) * axis + (slice(offset, None),)
        result[low] += bands[reach + offset][low] * values[high]
        result[high] += bands[reach - offset][high] * values[low]
    return result


def _solve(bands: Array, weight: Array, rhs: Array, axis: int) -> Array:
    """Solve (I − weight·bands)·x = rhs on every line along `axis`, laid end to end as one banded system."""
    reach = len(bands) // 2
    lines = np.moveaxis(rhs, axis, -1)
    packed = np.empty((len(bands), rhs.size))
    for band, weights in enumerate(bands):
        diagonal = np.broadcast_to((band == reach) - weight * weights, rhs.shape)
        packed[2 * reach - band] = np.roll(np.moveaxis(diagonal, axis, -1).ravel(), band - reach)
    try:
        solved = solve_banded((reach, reach), packed, lines.ravel(), overwrite_ab=True, check_finite=False)
    except np.linalg.LinAlgError:  # singular: as on the other back ends, the result isn't finite
        solved = np.full(rhs.size, np.nan)
    return np.moveaxis(solved.reshape(lines.shape), -1, axis)
