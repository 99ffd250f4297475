"""A contract as data. Methods, meshes and back ends read a claim, and never ask what contract made it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hhw._lazy import lazy
from hhw.contracts.events import Cash, Choice, Event, Holding, Mix, Region, Sum
from hhw.contracts.payoffs import European
from hhw.market.market import SAME_TIME, Market


class Dated(NamedTuple):
    """Events at one time, in the order in which they happen. They come after any dividend and absorption then."""

    time: float
    events: tuple[Event, ...]


@dataclass(kw_only=True)
class Absorption:
    """Some layers end, and pay `cash`, when the spot is seen outside the region in which they `survive`.

    It is looked at only at `times`, or without them at every instant from `start` to `end`.
    """

    layers: tuple[int, ...]
    survive: Region
    cash: tuple[Cash, ...] = ()
    cash_if_exercisable: tuple[Cash, ...] = ()  # the better of `cash` and of exercising in the instant before
    times: Sequence[float] | None = None
    start: float = 0.0
    end: float = math.inf

    def is_continuous_at(self, time: float) -> bool:
        return self.times is None and self.start - SAME_TIME <= time <= self.end + SAME_TIME

    def event(self, cash: Sequence[Cash], share: float = 1.0) -> Mix:
        """One look at the spot, which ends only this `share` of what is outside."""
        outside = self.survive.outside
        paid = [
            Cash(share * fixed, share * shares, where & side)
            for fixed, shares, where in cash
            for side in outside
            if fixed or shares
        ]
        weights = [(1.0, self.survive)] + [(1 - share, side) for side in outside if share != 1]
        sums = [Sum(n, tuple([Holding(n, *weight) for weight in weights]), tuple(paid)) for n in self.layers]
        return Mix(tuple(sums))


@dataclass
class EarlyExercise:
    """From `start` on, the holder of layer 0 may take `cash` at any instant. Every other layer gains what it gains."""

    cash: Cash
    start: float = 0.0

    @lazy
    def jumps(self) -> bool:
        return self.cash.jumps


def exercise(cash: Cash, layers: int) -> tuple[Event, ...]:
    """One chance to take `cash` in layer 0, from which every other layer gains the same."""
    if layers == 1:
        return (Choice((0,), cash),)
    differences = Mix(tuple(Sum(n, (Holding(0), Holding(n, -1.0))) for n in range(1, layers)))  # its own inverse
    return differences, Choice((0,), cash), differences


@dataclass(kw_only=True)
class Claim:
    """All layers are 0 once the last events, which are at maturity and share one lag, have happened."""

    maturity: float
    dated: Sequence[Dated]
    most: Cash  # no less than all that the claim can pay; it is never worth less than 0
    weights: tuple[float, ...] = (1.0,)  # of the layers in today's price
    absorption: Absorption | None = None
    early_exercise: EarlyExercise | None = None
    credit_spread: float = 0.0  # added to the rate that discounts
    paid_at_maturity: bool = False  # and at no other time
    size: float = 0.0  # of the fixed amounts, which sets how far the mesh must reach
    unit: float | None = None  # what the default tolerance is a share of, if not of the spot
    kinks: tuple[float, ...] = ()  # spots at which the value at maturity bends or jumps
    triggers: tuple[tuple[float, float], ...] = ()  # the time and the spot of each earlier jump
    nodes: tuple[float, ...] = ()  # spots that must be on the mesh, besides the edges of absorption

    @property
    def layers(self) -> int:
        return len(self.weights)

    @lazy
    def has_choices(self) -> bool:
        """Whether anyone decides anything, which puts kinks along the variance and the rate."""
        return self.early_exercise is not None or Choice in {type(event) for one in self.dated for event in one.events}


class Scalable(NamedTuple):
    """Of a contract whose value scales with the spot and its strike together."""

    strike: float
    maturity: float
    terms: Hashable  # all its others


class Contract(ABC):
    """What can be priced. A contract is hashable, so that a book prices equal ones once."""

    @abstractmethod
    def claim(self) -> Claim: ...

    @property
    def european(self) -> European | None:
        """Its payoff, if it pays that at maturity and has no other terms. Faster methods may then serve."""
        return None

    @property
    def exercise_payoff(self) -> Cash | None:
        """What the holder gets by exercising early, if the contract has an exercise boundary."""
        return None

    def event_counts(self) -> dict[str, int]:
        """The number of dates in each field that lists some, for the limit on events."""
        return {}

    def cautions(self, market: Market, claim: Claim | None = None) -> Iterator[str]:
        """Warnings about terms that are legal, but probably a slip, and about what today's spot has set off.

        A caller that has the contract's `claim` at hand saves it from being made again.
        """
        return iter(())

    def simplest_form(self, market: Market) -> "Contract":
        """A contract that is worth the same at today's spot, and may be faster to price."""
        return self

    @property
    def scalable(self) -> Scalable | None:
        return None

    def at_strike(self, strike: float) -> "Contract":
        """The same with another strike. Only if it is `scalable`."""
        raise NotImplementedError

    def with_coupons_scaled(self, scale: float) -> "Contract | None":
        """None if it has no coupons."""
        return None
