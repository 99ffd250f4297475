"""A claim's events, numbered, as tables on any mesh along the spot. `Op` says what the tables mean."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from hhw._loops import Table, helper
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.events import EVERYWHERE, Cash, Choice, Drop, Holding, Mix, Sum, at_least, below
from hhw.contracts.moments import Moment
from hhw.grids.stencils import interpolation, nodes_within
from hhw.grids.terms import Terms, add_terms, as_table
from hhw.methods.spot.regimes import Regime, paid_if_absorbed
from hhw.solver.problem import EVENT_TAPS, TAP_LAYER, TAP_SHIFT, Op
from hhw.solver.program import Events

_SHARE, _SIGN = range(2)  # rows of the weights of a CLAMP
_OFFSET = EVENT_TAPS  # the row of an event's terms that follows its weights


class Deferred(NamedTuple):
    """An event whose cash is fixed at `time`, and paid `lag` later."""

    table: int
    time: float
    lag: float


class EventTerms(NamedTuple):
    """A layer's events, as they are on any mesh."""

    tables: int
    terms: Table
    sources: Table  # of an event, one of its taps, and the layer that this reads
    dividends: Table  # of an event, the layer, the `Drop`, and the edges of the region to interpolate in
    paid_late: int  # the event that discounts the initial values, or −1


class EventTables:
    """Collects the events of all layers. Those that are alike share a number."""

    def __init__(self, claim: Claim) -> None:
        self._claim, self._layers = claim, range(claim.layers)
        self._numbers: dict[Hashable, int] = {}
        self._terms = [Terms() for _ in self._layers]
        self._sources: dict[int, list[float]] = defaultdict(list)  # by layer, the numbers of those tables
        self._dividends: dict[int, list[float]] = defaultdict(list)
        self._paid_late = -1
        self.deferred: list[Deferred] = []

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

    def of_layer(self, layer: int) -> EventTerms:
        """Once all events are in. There is always one, so that no array is empty."""
        sources, dividends = as_table(self._sources[layer], 3), as_table(self._dividends[layer], 6)
        return EventTerms(len(self._numbers) or 1, self._terms[layer].listed(), sources, dividends, self._paid_late)

    def _new(self, key: Hashable) -> int | None:
        """The number of an event, if it has none yet."""
        if key in self._numbers:
            return None
        return self._numbers.setdefault(key, len(self._numbers))

    def _dividend(self, drop: Drop, absorbing: bool) -> int:
        if (table := self._new((drop, absorbing))) is not None:
            for layer in self._layers:
                absorption = self._claim.absorption if absorbing else None
                among = absorption.survive if absorption and layer in absorption.layers else EVERYWHERE
                self._dividends[layer] += table, layer, drop.amount, drop.fraction, among.low, among.high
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
            for source, tap in taps.items():
                self._sources[layer] += table, tap, source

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


@helper
def event_tables(layer: EventTerms, spots: Array, initial: Array) -> tuple[Array, Array, Array, Array]:
    """A layer's `event_first`, `event_taps`, `event_weights` and `event_offset`."""
    count, size = layer.tables, len(spots)
    first, taps = np.empty((count, size), np.int64), np.zeros((count, 2, EVENT_TAPS), np.int64)
    weights, offset = np.empty((count, EVENT_TAPS, size)), np.empty((count, size))
    rows = np.zeros((count, EVENT_TAPS + 1, size))
    add_terms(rows, spots, layer.terms)
    for event in range(count):
        for n in range(size):
            first[event, n], offset[event, n] = n, initial[n] if event == layer.paid_late else rows[event, _OFFSET, n]
            for tap in range(EVENT_TAPS):
                weights[event, tap, n] = rows[event, tap, n]
    for source in layer.sources:
        taps[int(source[0]), TAP_LAYER, int(source[1])] = int(source[2])
    for dividend in layer.dividends:
        event, (_, own, amount, fraction, low, high) = int(dividend[0]), dividend
        for tap in range(EVENT_TAPS):
            taps[event, TAP_LAYER, tap], taps[event, TAP_SHIFT, tap] = int(own), tap
        _fill_drop(first[event], weights[event], spots, nodes_within(spots, low, high), amount, fraction)
    return first, taps, weights, offset


@helper
def _fill_drop(
    first: Array, weights: Array, spots: Array, among: tuple[int, int], amount: float, fraction: float
) -> None:
    """From zeros, what reads each node's spot after a drop: cubic `among` some nodes, and linear below them."""
    size, (start, stop) = len(spots), among
    first[:] = 0
    if stop - start < 2:
        return
    nodes, after, inside = spots[start:stop], np.empty(size), np.empty(size)
    for n in range(size):
        after[n] = max((1 - fraction) * spots[n] - amount, 0.0)
        inside[n] = min(max(after[n], nodes[0]), nodes[-1])
    taps, cubic = interpolation(nodes, inside, EVENT_TAPS, False)
    for n in range(size):
        first[n] = min(start + taps[n, 0], size - EVENT_TAPS)
        shift, under = start + taps[n, 0] - first[n], min(after[n] - nodes[0], 0.0) / (nodes[1] - nodes[0])
        for tap in range(taps.shape[1]):
            weights[shift + tap, n] = cubic[n, 0, tap]
        weights[shift, n] -= under
        weights[shift + 1, n] += under
