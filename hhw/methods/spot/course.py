"""A claim's life, as it is on any mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.moments import Moment
from hhw.grids.meshes import graded_time, graded_times
from hhw.grids.terms import as_table
from hhw.methods.final_values import at_maturity
from hhw.methods.spot.event_tables import EventTables
from hhw.methods.spot.layer_tables import LayerTerms
from hhw.methods.spot.regimes import Regime, RegimeTerms, absorbed_terms, regime_rows
from hhw.methods.spot.steps import Grading
from hhw.solver.program import Leg, Outline, Timeline, timeline
from hhw.solver.schemes import Scheme


class Crossing(NamedTuple):
    """Where a moment's events are among all those of a program."""

    moment: Moment
    first: int
    past_dividend: int  # the first that comes before its dividend in time


class Course:
    def __init__(self, claim: Claim, moments: Sequence[Moment], regimes: Sequence[Regime], scheme: Scheme) -> None:
        """`regimes` hold between each moment and the next."""
        self.claim, self.moments, self.regimes = claim, moments, regimes
        self.at_maturity, (rows, kinds) = at_maturity(claim, moments[-1]), regime_rows(regimes)
        events = EventTables(claim)
        first = events.start(moments[-1])
        self.crossed: list[Crossing] = []
        legs, gradings, count = [], list[float](), len(first)  # from maturity back to today
        for n in reversed(range(len(regimes))):
            regime, before, after = regimes[n], moments[n], moments[n + 1]
            # Today's events come on reading.
            then, past_dividend = events.crossing(before, regime, regimes[n - 1]) if n else ((), 0)
            if then:
                self.crossed.append(Crossing(before, count, count + past_dividend))
            count += len(then)
            grading = Grading.before(after, is_first=n == 0)
            obstacle = events.obstacle() if regime.exercisable else None
            legs.append(Leg(grading.rough, obstacle, then, rows[n], grading.ends_at_boundary))
            gradings += claim.maturity - after.time, claim.maturity - before.time, grading.power, grading.end_power
        self._outline, self._gradings = Outline(scheme, tuple(legs), first), as_table(gradings, 4)
        self.deferred, self.layers = events.deferred, self._layer_terms(kinds, events)

    def _layer_terms(self, kinds: Sequence[Regime], events: EventTables) -> list[LayerTerms]:
        absorption, layers = self.claim.absorption, []
        for layer in range(self.claim.layers):
            if absorption is not None and layer in absorption.layers:
                is_absorbed, regimes = True, absorbed_terms(absorption, kinds)
            else:
                is_absorbed, regimes = False, RegimeTerms(len(kinds))
            layers.append(LayerTerms(layer, is_absorbed, self.at_maturity, regimes, events.of_layer(layer)))
        return layers

    def timeline(self, steps: Sequence[int], places: Sequence[Array] | None) -> Timeline:
        """With so many steps between each moment and the next: at any `places`, or else evenly placed."""
        backward = tuple(steps[::-1])
        if places is None:
            times = graded_times(self._gradings, np.array(backward, float))
        else:
            starts = [graded_time(leg, its[:-1]) for leg, its in zip(self._gradings, places[::-1], strict=True)]
            times = np.concatenate([*starts, [self.claim.maturity]])
        return timeline(self._outline, backward, times)
