"""Where the mesh along the spot gathers its nodes."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from hhw.contracts.claim import Claim
from hhw.grids.meshes import Focus
from hhw.market.dynamics import Dynamics
from hhw.market.market import SAME_TIME
from hhw.methods.spot.boundary_guess import BoundaryGuess

# Widths of foci, as shares of the log spot's core width. They were tuned on random contracts, as were the others.
_NEAR_SPOT, _NEAR_EDGE, _NEAR_EXERCISE, _NEAR_TRIGGER = 0.7, 0.25, 0.3, 0.7
# The time value across a focus at the exercise boundary, as a share of the spot. Where the variance swings widely, so
# does the boundary.
_ACROSS_BOUNDARY, _ACROSS_BLURRED_BOUNDARY = 0.0005, 0.002
_BESIDE_BOUNDARY, _BETWEEN_SPOT_AND_BOUNDARY = 1.5, 0.3  # of that focus's width: a spot this near, a focus this wide
_BESIDE_GUESS, _AT_SPOT_IF_BLURRED = 0.7, 0.7  # deviations from the guess; and of that focus's width
_REACH = 4  # deviations, beyond which a jump or a boundary isn't felt


class Foci:
    def __init__(
        self,
        dynamics: Dynamics,
        claim: Claim,
        spots: Sequence[float],
        knots: Sequence[float],
        drift: float,
        paid: float,
    ) -> None:
        """For a solution that will be read at these rising `spots`.

        By maturity, the log spot's mean moves by `drift`, and cash dividends have `paid` so much.
        """
        self._dynamics, self._claim, self._knots, self._drift, self._paid = dynamics, claim, knots, drift, paid
        self._horizon, low, high = dynamics.horizon(claim.maturity), knots[0], knots[-1]
        # The drift spreads a kink out even where there is no diffusion.
        self._width = min(max(_NEAR_SPOT * self._horizon.core_width, drift / 4), math.log(high / low))
        self._read = [math.log(min(max(spot, low), high)) for spot in spots]
        self._trigger_gap = self._look_gap = claim.maturity
        if claim.triggers:
            gaps = self._gaps([*(time for time, _ in claim.triggers), claim.maturity])
            self._trigger_gap = statistics.median_high(gaps)
        if claim.absorption is not None and claim.absorption.times:
            self._look_gap = statistics.median(self._gaps(claim.absorption.times))
        self.at_jumps_soon = self._at_jumps_soon() if claim.triggers or claim.absorption else []

    def all(self, boundary: BoundaryGuess | None, *, blurred: bool) -> list[Focus]:
        foci = self._at_spot() + self._at_kinks() + self._at_triggers() + self._at_edges() + self.at_jumps_soon
        if boundary is not None and self._knots[0] <= math.exp(boundary.log_spot) <= self._knots[-1]:
            foci += self._at_boundary(boundary, blurred)
        narrowest = min(self._width, self._drift / 50)
        foci = [focus if focus.width >= narrowest else focus._replace(width=narrowest) for focus in foci]
        for first, second in pairwise(map(math.log, self._knots[1:-1])):  # close knots need a gradual approach
            if second - first < min(focus.width for focus in foci):
                foci.append(Focus((first + second) / 2, (second - first) / 2))
        return foci

    def is_beside(self, boundary: BoundaryGuess) -> bool:
        """Whether the solution will be read near where the exercise boundary may be."""
        return self._distance(boundary.log_spot) < _BESIDE_GUESS * self._horizon.deviation

    def _gaps(self, times: Sequence[float]) -> list[float]:
        """From today to the first that is to come, and between those. With none, the whole life."""
        coming = sorted({time for time in times if time > SAME_TIME}) or [self._claim.maturity]
        return [later - earlier for earlier, later in pairwise([0.0, *coming])]

    def _core(self, time: float) -> float:
        return self._dynamics.horizon(time).core_width

    def _distance(self, log_spot: float) -> float:
        return min([abs(read - log_spot) for read in self._read])

    def _at_spot(self) -> list[Focus]:
        low, high, spot = self._read[0], self._read[-1], self._dynamics.market.spot
        foci = [Focus((low + high) / 2, max(self._width, (high - low) / 3))]
        if self._paid > spot * self._width / 2:
            foci.append(Focus(math.log(max(spot - self._paid, spot / 20)), self._width, 0.5))
        return foci

    def _at_kinks(self) -> list[Focus]:
        """At low variance, an exercise boundary stays close to the strike however long the option has to run."""
        early = self._claim.early_exercise is not None
        width = _NEAR_EXERCISE * self._core(min(self._claim.maturity, 1.0)) if early else self._width
        return self._gathered(self._claim.kinks, width)

    def _at_triggers(self) -> list[Focus]:
        if not self._claim.triggers:
            return []
        levels = [level for time, level in self._claim.triggers if time > SAME_TIME]
        return self._gathered(levels, _NEAR_TRIGGER * self._core(self._trigger_gap))

    def _at_edges(self) -> list[Focus]:
        if (absorption := self._claim.absorption) is None:
            return []
        width, low, high = min(_NEAR_EDGE * self._core(self._look_gap), self._width), self._knots[0], self._knots[-1]
        return [Focus(math.log(edge), width) for edge in absorption.survive.edges if low <= edge <= high]

    def _at_jumps_soon(self) -> list[Focus]:
        """A jump that comes far sooner than the others do is still sharp today."""
        claim, absorption = self._claim, self._claim.absorption
        jumps = [(time, level) for time, level in claim.triggers if SAME_TIME < time < self._trigger_gap / 2]
        if absorption is not None:
            times = (absorption.start, absorption.end) if absorption.times is None else absorption.times
            if (first := min([time for time in times if time > SAME_TIME], default=math.inf)) < self._look_gap / 16:
                jumps += [(first, edge) for edge in absorption.survive.edges]
        return [
            Focus(math.log(level), _NEAR_TRIGGER * self._core(time))
            for time, level in sorted(jumps)[:4]
            if self._distance(math.log(level)) < _REACH * self._dynamics.deviation(time)
        ]

    def _at_boundary(self, boundary: BoundaryGuess, blurred: bool) -> list[Focus]:
        distance, spot = self._distance(boundary.log_spot), self._dynamics.market.spot
        if distance > _REACH * self._horizon.deviation:
            return []
        time_value = (_ACROSS_BLURRED_BOUNDARY if blurred else _ACROSS_BOUNDARY) * spot
        width = min(math.sqrt(time_value / boundary.curvature), self._width / 2)
        distance = abs(math.log(spot) - boundary.log_spot)
        if blurred and self.is_beside(boundary):  # the guess is rough then, so the spot matters more
            return [Focus(boundary.log_spot, width, 0.3), Focus(math.log(spot), _AT_SPOT_IF_BLURRED * width)]
        if blurred or distance > _BESIDE_BOUNDARY * width:
            return [Focus(boundary.log_spot, width)]
        at_spot = Focus(math.log(spot), max(_BETWEEN_SPOT_AND_BOUNDARY * width, distance / 2))
        return [Focus(boundary.log_spot, width, 0.5), at_spot]

    def _gathered(self, levels: Sequence[float], width: float) -> list[Focus]:
        """One focus for each group of levels that lie within a few widths."""
        low, high, foci = self._knots[0], self._knots[-1], []
        logs = sorted([math.log(level) for level in levels if low <= level <= high])
        while logs:
            first, count = logs[0], bisect_right(logs, logs[0] + 3 * width, 1)
            foci.append(Focus((first + logs[count - 1]) / 2, max(width, (logs[count - 1] - first) / 2)))
            del logs[:count]
        return foci
