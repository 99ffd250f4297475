"""Where the mesh along the spot gathers its nodes."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from hhw._lazy import lazy
from hhw.contracts.claim import Claim
from hhw.contracts.moments import dividends_until
from hhw.grids import domain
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


@dataclass
class Foci:
    dynamics: Dynamics
    claim: Claim
    spots: Sequence[float]  # at which the solution will be read, in rising order
    knots: Sequence[float]
    core: float  # the log spot's core width at maturity
    drift: float  # likewise

    def all(self, boundary: BoundaryGuess | None, *, blurred: bool) -> list[Focus]:
        foci = [*self._at_spot(), *self._at_kinks(), *self._at_triggers(), *self._at_edges(), *self.at_jumps_soon]
        if boundary is not None and self._covers(math.exp(boundary.log_spot)):
            foci += self._at_boundary(boundary, blurred)
        narrowest = min(self._width, self.drift / 50)
        foci = [Focus(centre, max(width, narrowest), weight) for centre, width, weight in foci]
        for first, second in pairwise(map(math.log, self.knots[1:-1])):  # close knots need a gradual approach
            if second - first < min(focus.width for focus in foci):
                foci.append(Focus((first + second) / 2, (second - first) / 2))
        return foci

    @lazy
    def at_jumps_soon(self) -> list[Focus]:
        """A jump that comes far sooner than the others do is still sharp today."""
        claim, absorption = self.claim, self.claim.absorption
        jumps = [(time, level) for time, level in claim.triggers if SAME_TIME < time < self._trigger_gap / 2]
        if absorption is not None:
            times = (absorption.start, absorption.end) if absorption.times is None else absorption.times
            first = min((time for time in times if time > SAME_TIME), default=math.inf)
            jumps += [(first, edge) for edge in absorption.survive.edges if first < self._look_gap / 16]
        return [
            Focus(math.log(level), _NEAR_TRIGGER * self._core(time))
            for time, level in sorted(jumps)[:4]
            if self._distance(math.log(level)) < _REACH * self.dynamics.deviation(time)
        ]

    def is_beside(self, boundary: BoundaryGuess) -> bool:
        """Whether the solution will be read near where the exercise boundary may be."""
        return self._distance(boundary.log_spot) < _BESIDE_GUESS * self.dynamics.deviation(self.claim.maturity)

    @lazy
    def _width(self) -> float:
        """The drift spreads a kink out even where there is no diffusion."""
        width = max(_NEAR_SPOT * self.core, self.drift / 4)
        return min(width, math.log(self.knots[-1] / self.knots[0]))

    @lazy
    def _read(self) -> list[float]:
        return [math.log(min(max(spot, self.knots[0]), self.knots[-1])) for spot in self.spots]

    @lazy
    def _trigger_gap(self) -> float:
        return self._typical_gap([*(time for time, _ in self.claim.triggers), self.claim.maturity], longer=True)

    @lazy
    def _look_gap(self) -> float:
        return self._typical_gap((self.claim.absorption.times or ()) if self.claim.absorption else (), longer=False)

    def _typical_gap(self, times: Sequence[float], *, longer: bool) -> float:
        if not (coming := {time for time in times if time > SAME_TIME}):
            return self.claim.maturity
        gaps = [later - earlier for earlier, later in pairwise([0.0, *sorted(coming)])]
        return statistics.median_high(gaps) if longer else statistics.median(gaps)

    def _core(self, time: float) -> float:
        return self.core if time == self.claim.maturity else domain.core_width(self.dynamics, time)

    def _covers(self, level: float) -> bool:
        return self.knots[0] <= level <= self.knots[-1]

    def _distance(self, log_spot: float) -> float:
        return min(abs(read - log_spot) for read in self._read)

    def _at_spot(self) -> Iterator[Focus]:
        low, high, spot = self._read[0], self._read[-1], self.dynamics.market.spot
        yield Focus((low + high) / 2, max(self._width, (high - low) / 3))
        if (paid := cash_paid(self.dynamics, self.claim)) > spot * self._width / 2:
            yield Focus(math.log(max(spot - paid, spot / 20)), self._width, 0.5)

    def _at_kinks(self) -> Iterator[Focus]:
        """At low variance, an exercise boundary stays close to the strike however long the option has to run."""
        early = self.claim.early_exercise is not None
        width = _NEAR_EXERCISE * self._core(min(self.claim.maturity, 1)) if early else self._width
        return self._gathered(self.claim.kinks, width)

    def _at_triggers(self) -> Iterator[Focus]:
        if levels := [level for time, level in self.claim.triggers if time > SAME_TIME]:
            yield from self._gathered(levels, _NEAR_TRIGGER * self._core(self._trigger_gap))

    def _at_edges(self) -> Iterator[Focus]:
        for edge in self.claim.absorption.survive.edges if self.claim.absorption else ():
            if self._covers(edge):
                yield Focus(math.log(edge), min(_NEAR_EDGE * self._core(self._look_gap), self._width))

    def _at_boundary(self, boundary: BoundaryGuess, blurred: bool) -> list[Focus]:
        distance, spot = self._distance(boundary.log_spot), self.dynamics.market.spot
        if distance > _REACH * self.dynamics.deviation(self.claim.maturity):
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

    def _gathered(self, levels: Sequence[float], width: float) -> Iterator[Focus]:
        """One focus for each group of levels that lie within a few widths."""
        logs = sorted(math.log(level) for level in set(levels) if self._covers(level))
        while logs:
            group = [log for log in logs if log <= logs[0] + 3 * width]
            yield Focus((group[0] + group[-1]) / 2, max(width, (group[-1] - group[0]) / 2))
            logs = logs[len(group) :]


def cash_paid(dynamics: Dynamics, claim: Claim) -> float:
    return sum(dividend.amount for dividend in dividends_until(claim.maturity, dynamics.market))


def drift(dynamics: Dynamics, maturity: float) -> float:
    """How far the log spot's mean moves."""
    return abs(math.log(dynamics.forward(maturity) / dynamics.market.spot))
