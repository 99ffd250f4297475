"""What a moment does to a contract's value, as functions of the spot just before it."""

from dataclasses import dataclass

import numpy as np

from hhw._types import Array
from hhw.contracts.option import Option
from hhw.contracts.payoffs import payoff
from hhw.contracts.schedule import Moment, hit


@dataclass(frozen=True)
class Terms:
    """A knock-in is valued as the option without its barrier, less a knock-out: the value of not being in yet."""

    option: Option

    @property
    def knocks_in(self) -> bool:
        return self.option.barrier is not None and self.option.barrier.knock == "in"

    @property
    def continuous(self) -> bool:
        return self.option.barrier is not None and self.option.barrier.monitoring is None

    @property
    def rebate(self) -> float:
        return self.option.barrier.rebate if self.option.barrier else 0.0

    def observes(self, moment: Moment) -> bool:
        return self.continuous or moment.monitored

    def hit_at(self, moment: Moment, spots: Array) -> Array:
        """Where the barrier is hit at this moment, after its dividend."""
        if self.option.barrier is None or not self.observes(moment):
            return np.zeros(spots.shape, bool)
        return hit(self.option.barrier, ex_dividend(moment, spots))

    def hit_already(self, today: Moment, spots: Array) -> Array:
        """Where today's spot is at or beyond a barrier that is being watched, before anyone can act."""
        if self.option.barrier is None or not (self.continuous or (today.monitored and not today.dividend)):
            return np.zeros(spots.shape, bool)
        return hit(self.option.barrier, spots)

    def knocked_out(self, moment: Moment, spots: Array) -> Array:
        """The value on being knocked out: the rebate, unless the holder does better to exercise just before."""
        rebate = np.full(spots.shape, self.rebate)
        return np.maximum(rebate, payoff(self.option, spots)) if moment.exercise_before else rebate

    def at_maturity(self, moment: Moment, spots: Array) -> Array:
        """The value of a knock-out, or of any other option without its barrier."""
        value = payoff(self.option, ex_dividend(moment, spots))
        if not self.knocks_in:
            value = np.where(self.hit_at(moment, spots), self.rebate, value)
        return np.maximum(value, payoff(self.option, spots)) if moment.exercise_before else value

    def not_in_at_maturity(self, moment: Moment, spots: Array) -> Array:
        """What a knock-in that isn't in yet is worth less than the option without its barrier."""
        received = np.where(self.hit_at(moment, spots), payoff(self.option, ex_dividend(moment, spots)), self.rebate)
        return self.at_maturity(moment, spots) - received

    def breaks(self, moment: Moment) -> list[float]:
        """The spots at which the value at maturity has a kink or a jump."""
        levels = [0.0, *([self.option.strike] if self.option.strike else [])]
        barriers = self.option.barrier.levels if self.option.barrier else ()
        return [*levels, *(level + moment.dividend for level in (*levels, *barriers))]


def ex_dividend(moment: Moment, spots: Array) -> Array:
    return np.maximum(spots - moment.dividend, 0)
