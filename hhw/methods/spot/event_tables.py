"""A claim's events, numbered, as tables on any mesh along the spot. `Op` says what the tables mean."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Table, Vector
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.events import EVERYWHERE, Cash, Choice, Drop, Holding, Mix, Sum, at_least, below
from hhw.contracts.moments import Moment
from hhw.grids.stencils import interpolation
from hhw.grids.terms import Terms, add_terms
from hhw.methods.spot.regimes import Regime, living_nodes, paid_if_absorbed
from hhw.solver.problem import EVENT_TAPS, TAP_LAYER, TAP_SHIFT, Op
from hhw.solver.program import Events

_SHARE, _SIGN = range(2)  # rows of the weights of a CLAMP
_OFFSET = EVENT_TAPS  # the row of an event's terms that follows its weights


class Deferred(NamedTuple):
    """An event whose cash is fixed at `time`, and paid `lag` later."""

    table: int
    time: float
    lag: float


class _Dividend(NamedTuple):
    table: int
    drop: Drop
    absorbing: bool  # after it


class EventTables:
    """Collects the events of all layers. Those that are alike share a number."""

    def __init__(self, claim: Claim) -> None:
        self._claim, self._layers = claim, range(claim.layers)
        self._absorbed = () if claim.absorption is None else claim.absorption.layers
        self._numbers: dict[Hashable, int] = {}
        self._terms = [Terms() for _ in self._layers]
        self._sources: list[tuple[int, int, int, int]] = []  # a layer, its event and tap, and the layer that it reads
        self._dividends: list[_Dividend] = []
        self._paid_late: int | None = None
        self._listed: list[tuple[Array, Array]] = []  # each layer's terms and taps, once all events are in
        self.deferred: list[Deferred] = []

    @property
    def count(self) -> int:
        """There is always a table, so that no array is empty."""
        return len(self._numbers) or 1

    def obstacle(self) -> int:
        """The table of early exercise."""
        early = self._claim.early_exercise
        assert early is not None
        if (table := self._new("obstacle")) is not None:
            for terms in self._terms:
                terms.add(table, _OFFSET, [early.cash])
        return self._numbers["obstacle"]

    def start(self, maturity: Moment) -> Events:
        """The event that discounts the initial values, if they are paid late."""
        if not (lag := maturity.lag):
            return ()
        self._paid_late = table = self._numbers["start"] = len(self._numbers)
        self.deferred.append(Deferred(table, maturity.time, lag))
        return ((Op.REMAP, table),)

    def crossing(self, moment: Moment, later: Regime, earlier: Regime) -> tuple[Events, int]:
        """What takes the values from just after a moment to just before it, and how much of it to before its dividend.

        A dividend is interpolated first, while the values are smooth. The events that follow it in time then see
        each node at its spot after the dividend.
        """
        drop, instructions, past_dividend = moment.drop, [], 0
        if drop is not None:
            instructions.append((Op.REMAP, self._dividend(drop, later.absorbing)))
        for event in reversed(moment.events):
            if isinstance(event, Drop):
                drop, past_dividend = None, len(instructions)
            else:
                instructions.append(
                    (Op.REMAP if isinstance(event, Mix) else Op.CLAMP, self._event(event, moment, drop))
                )
        clears_multiplier = any(op == Op.REMAP for op, _ in instructions)
        if earlier.absorbing or (later.exercisable and not clears_multiplier):
            instructions.append((Op.REMAP, self._holding(earlier)))
        return tuple(instructions), past_dividend

    def on(self, spots: Array, layer: int, initial: Array) -> tuple[Array, Array, Array, Array]:
        """A layer's `event_first`, `event_taps`, `event_weights` and `event_offset`. No event may be added after."""
        self._listed = self._listed or self._list()
        terms, taps = self._listed[layer]
        first, weights, offset = _summed(spots, terms, len(taps))
        if self._paid_late is not None:
            offset[self._paid_late] = initial
        for table, drop, absorbing in self._dividends:
            among = living_nodes(self._claim, spots) if absorbing and layer in self._absorbed else slice(0, len(spots))
            if among.stop - among.start > 1:
                first[table], weights[table] = _interpolation(spots, among.start, among.stop, drop.after(spots))
            else:
                first[table] = 0
        return first, taps, weights, offset

    def _list(self) -> list[tuple[Array, Array]]:
        taps = np.zeros((len(self._layers), self.count, 2, EVENT_TAPS), np.int64)
        for layer, table, tap, source in self._sources:
            taps[layer, table, TAP_LAYER, tap] = source
        for table, _, _ in self._dividends:
            taps[:, table, TAP_LAYER], taps[:, table, TAP_SHIFT] = np.c_[self._layers], range(EVENT_TAPS)
        return [(self._terms[layer].listed(), taps[layer]) for layer in self._layers]

    def _new(self, key: Hashable) -> int | None:
        """The number of an event, if it has none yet."""
        if key in self._numbers:
            return None
        return self._numbers.setdefault(key, len(self._numbers))

    def _dividend(self, drop: Drop, absorbing: bool) -> int:
        if (table := self._new((drop, absorbing))) is not None:
            self._dividends.append(_Dividend(table, drop, absorbing))
        return self._numbers[drop, absorbing]

    def _holding(self, regime: Regime) -> int:
        """Sets the nodes that a regime holds, and leaves the others."""
        if (table := self._new(regime)) is not None:
            sums, absorption = list[Sum](), self._claim.absorption
            if regime.absorbing and absorption is not None:
                sums += absorption.event(paid_if_absorbed(absorption, regime)).sums
            self._mix(table, sums, None, averaged=False)
        return self._numbers[regime]

    def _event(self, event: Mix | Choice, moment: Moment, drop: Drop | None) -> int:
        key = event, drop, moment.time if event.lag else None
        if (table := self._new(key)) is not None:
            if isinstance(event, Mix):
                self._mix(table, event.sums, drop, averaged=True)
            else:
                self._choice(table, event, drop)
            if event.lag:
                self.deferred.append(Deferred(table, moment.time, event.lag))
        return self._numbers[key]

    def _mix(self, table: int, sums: Sequence[Sum], drop: Drop | None, *, averaged: bool) -> None:
        """For REMAP, with a tap for each layer that is held."""
        changed = {one.layer: one for one in sums}
        for layer, terms in enumerate(self._terms):
            _, holdings, cash = changed.get(layer) or Sum(layer, (Holding(layer),))
            taps: dict[int, int] = {}
            for source, share, where in holdings:
                tap = taps.setdefault(source, len(taps))
                terms.add(table, tap, _before(drop, [Cash(share, 0.0, where)]), averaged=averaged)
            terms.add(table, _OFFSET, _before(drop, cash), averaged=averaged)
            self._sources += [(layer, table, tap, source) for source, tap in taps.items()]

    def _choice(self, table: int, choice: Choice, drop: Drop | None) -> None:
        """For CLAMP. Where the cash jumps, a node moves by its hat function's share of the way to the bound."""
        sign, cash, where = -1.0 if choice.ceiling else 1.0, choice.cash, EVERYWHERE
        if cash.jumps:
            cash, where = cash._replace(where=EVERYWHERE), cash.where
        for layer in choice.layers:
            self._terms[layer].add(table, _SHARE, _before(drop, [Cash(sign, 0.0, where)]), averaged=True)
            self._terms[layer].add(table, _SIGN, [Cash(sign)])
            self._terms[layer].add(table, _OFFSET, [cash] if drop is None else _floored(drop, cash))


def _before(drop: Drop | None, lines: Sequence[Cash]) -> Sequence[Cash]:
    return lines if drop is None else [drop.on_earlier_spot(line) for line in lines]


def _floored(drop: Drop, cash: Cash) -> list[Cash]:
    """As `_before`, for a spot that falls no further than 0."""
    least, at_zero = drop.before(0.0), cash.fixed if cash.where.holds(0.0) else 0.0
    return [drop.on_earlier_spot(cash).within(at_least(least)), Cash(at_zero, 0.0, below(least))]


@Loop
def _summed(spots: Vector, terms: Table, events: int) -> tuple[Array, Array, Array]:
    """The first nodes, weights and offsets of events that read each node itself."""
    size, rows = len(spots), np.zeros((events, EVENT_TAPS + 1, len(spots)))
    add_terms(rows, spots, terms)
    first, offset = np.empty((events, size), np.int64), np.empty((events, size))
    weights = np.empty((events, EVENT_TAPS, size))
    for event in range(events):
        for n in range(size):
            first[event, n], offset[event, n] = n, rows[event, _OFFSET, n]
            for tap in range(EVENT_TAPS):
                weights[event, tap, n] = rows[event, tap, n]
    return first, weights, offset


@Loop
def _interpolation(spots: Vector, start: int, stop: int, points: Vector) -> tuple[Array, Array]:
    """The first node and the weights for each point: cubic among spots[start:stop], and linear below them."""
    size, nodes, inside = len(spots), spots[start:stop], np.empty(len(spots))
    for n in range(size):
        inside[n] = min(max(points[n], nodes[0]), nodes[-1])
    taps, cubic = interpolation(nodes, inside, EVENT_TAPS, False)
    first, weights = np.empty(size, np.int64), np.zeros((EVENT_TAPS, size))
    for n in range(size):
        first[n] = min(start + taps[n, 0], size - EVENT_TAPS)
        shift, under = start + taps[n, 0] - first[n], min(points[n] - nodes[0], 0.0) / (nodes[1] - nodes[0])
        for tap in range(taps.shape[1]):
            weights[shift + tap, n] = cubic[n, 0, tap]
        weights[shift, n] -= under
        weights[shift + 1, n] += under
    return first, weights
