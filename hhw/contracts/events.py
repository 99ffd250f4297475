"""The algebra that claims are written in.

A claim has layers: unknown functions of the spot, the variance and the rate. An event gives their values just before
it from their values just after it, at each point alone.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hhw._types import Array


class Region(NamedTuple):
    """An interval of spots."""

    low: float = -math.inf
    high: float = math.inf
    includes_low: bool = True
    includes_high: bool = True

    def holds(self, spots: Array | float) -> Any:
        if self.low == -math.inf:
            return spots <= self.high if self.includes_high else spots < self.high
        above = spots >= self.low if self.includes_low else spots > self.low
        if self.high == math.inf:
            return above
        return above & (spots <= self.high if self.includes_high else spots < self.high)

    def holds_all(self, spots: Array) -> bool:
        listed = spots.tolist()  # on a few, NumPy is far slower
        return bool(self.holds(min(listed)) and self.holds(max(listed)))

    def __and__(self, other: "Region") -> "Region":
        low, excludes_low = max((self.low, not self.includes_low), (other.low, not other.includes_low))
        high, includes_high = min((self.high, self.includes_high), (other.high, other.includes_high))
        return Region(low, high, not excludes_low, includes_high)

    @property
    def is_empty(self) -> bool:
        return self.low >= self.high and not (self.low == self.high and self.includes_low and self.includes_high)

    @property
    def edges(self) -> list[float]:
        low, high, _, _ = self
        if low >= high and self.is_empty:
            return []
        edges = [low] if 0 < low < math.inf else []
        return [*edges, high] if 0 < high < math.inf else edges

    @property
    def outside(self) -> list["Region"]:
        """The regions below and above it, where there are any."""
        below = [Region(-math.inf, self.low, True, not self.includes_low)] if self.low > -math.inf else []
        return [*below, Region(self.high, math.inf, not self.includes_high)] if self.high < math.inf else below


EVERYWHERE = Region()


def at_least(level: float) -> Region:
    return Region(low=level)


def below(level: float) -> Region:
    return Region(high=level, includes_high=False)


class Cash(NamedTuple):
    """A payment of `fixed` + `shares` × spot, made where the spot is in a region."""

    fixed: float
    shares: float = 0.0
    where: Region = EVERYWHERE

    def line(self, spots: Array) -> Array:
        """The amount, in the region or not."""
        return self.fixed + self.shares * spots

    def amount(self, spots: Array) -> Array:
        return np.where(self.where.holds(spots), self.line(spots), 0.0)

    def within(self, region: Region) -> "Cash":
        return self._replace(where=self.where & region)

    @property
    def jumps(self) -> bool:
        """Whether it is other than 0 at an edge of its region."""
        fixed, shares, where = self
        return any(fixed + shares * edge != 0 for edge in where.edges)


class Holding(NamedTuple):
    """`weight` times a layer, held where the spot is in a region."""

    layer: int
    weight: float = 1.0
    where: Region = EVERYWHERE


class Sum(NamedTuple):
    """What `layer` is worth before a `Mix`. The holdings may draw on four layers at most."""

    layer: int
    holdings: tuple[Holding, ...] = ()
    cash: tuple[Cash, ...] = ()


@dataclass(frozen=True)
class Mix:
    """Each layer that has a sum becomes that sum, all at once. Its cash is paid `lag` years later."""

    sums: tuple[Sum, ...]
    lag: float = 0.0

    @property
    def levels(self) -> set[float]:
        return {edge for _, holdings, cash in self.sums for part in holdings + cash for edge in part.where.edges}


@dataclass(frozen=True)
class Choice:
    """In these layers the holder may take the cash instead, paid `lag` years later. With `ceiling`, the writer may."""

    layers: tuple[int, ...]
    cash: Cash
    ceiling: bool = False
    lag: float = 0.0

    @property
    def levels(self) -> set[float]:
        return set(self.cash.where.edges)


@dataclass(frozen=True)
class Drop:
    """The spot falls by `amount` + `fraction` × spot, and not below 0."""

    amount: float
    fraction: float = 0.0

    def unfloored(self, spots: Array | float) -> Any:
        return (1 - self.fraction) * spots - self.amount

    def after(self, spots: Array) -> Array:
        return np.maximum(self.unfloored(spots), 0)

    def before(self, level: float) -> float:
        """The spot that falls to this level."""
        return (level + self.amount) / (1 - self.fraction)

    def on_earlier_spot(self, cash: Cash) -> Cash:
        """A payment on the spot after the drop, in terms of the spot before it, as if that could fall below 0."""
        where = Region(self.before(cash.where.low), self.before(cash.where.high), *cash.where[2:])
        return Cash(cash.fixed - cash.shares * self.amount, cash.shares * (1 - self.fraction), where)

    def restate(self, cash: Cash) -> Cash:
        """A payment on the spot before the drop, in terms of the spot after it."""
        low, high = ((1 - self.fraction) * edge - self.amount for edge in cash.where[:2])
        fixed, shares = cash.fixed + cash.shares * self.before(0), cash.shares / (1 - self.fraction)
        return Cash(fixed, shares, cash.where._replace(low=low, high=high))


Event = Mix | Choice | Drop


def break_points(events: Iterable[Event]) -> set[float]:
    """The spots, before the first event, at which these events leave a kink or a jump."""
    levels: set[float] = set()
    for event in reversed(list(events)):
        levels = {event.before(level) for level in (0.0, *levels)} if isinstance(event, Drop) else levels | event.levels
    return levels
