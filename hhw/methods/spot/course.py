"""A claim's life, as it is on any mesh."""

from collections.abc import Sequence
from typing import NamedTuple

from hhw.contracts.claim import Claim
from hhw.contracts.moments import Moment
from hhw.methods.final_values import at_maturity
from hhw.methods.spot.event_tables import EventTables
from hhw.methods.spot.regimes import Regime, RegimeTables
from hhw.methods.spot.steps import Grading
from hhw.solver.program import Events


class Stretch(NamedTuple):
    """From a moment back to the one before, in times to maturity. The last three are as in a `Leg`."""

    start: float
    stop: float
    grading: Grading
    obstacle: int | None
    then: Events
    s_row: int


class Crossing(NamedTuple):
    """Where a moment's events are among all those of a program."""

    moment: Moment
    first: int
    past_dividend: int  # the first that comes before its dividend in time


class Course:
    def __init__(self, claim: Claim, moments: Sequence[Moment], regimes: Sequence[Regime]) -> None:
        """`regimes` hold between each moment and the next."""
        self.claim, self.moments, self.regimes = claim, moments, regimes
        self.at_maturity = at_maturity(claim, moments[-1])
        self.along_spot = RegimeTables(claim.absorption, regimes)
        self.events = events = EventTables(claim)
        self.first = events.start(moments[-1])
        self.stretches: list[Stretch] = []  # from maturity back to today
        self.crossed: list[Crossing] = []
        count = len(self.first)
        for n in reversed(range(len(regimes))):
            regime, before, after = regimes[n], moments[n], moments[n + 1]
            # Today's events come on reading.
            then, past_dividend = events.crossing(before, regime, regimes[n - 1]) if n else ((), 0)
            if then:
                self.crossed.append(Crossing(before, count, count + past_dividend))
            count += len(then)
            times = claim.maturity - after.time, claim.maturity - before.time
            grading = Grading.before(after, is_first=n == 0)
            obstacle = events.obstacle() if regime.exercisable else None
            self.stretches.append(Stretch(*times, grading, obstacle, tuple(then), self.along_spot.rows[n]))
