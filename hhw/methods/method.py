"""What error control and sensitivities need from a way of pricing."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from hhw._types import Array
from hhw.contracts.events import Cash
from hhw.market.dynamics import Dynamics
from hhw.methods.exposure import Exposure
from hhw.methods.readout import Points
from hhw.solver.cells import Cells
from hhw.solver.driver import Job
from hhw.solver.together import together

T = TypeVar("T")
U = TypeVar("U")
LEVELS = (2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 56, 80, 112, 160)
CLOSE_LEVELS = (2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80)  # where the fourth is often needed, and only just


@dataclass(slots=True)
class Sites(Generic[T]):
    """Something for today's point, and for the surface if one was asked for."""

    today: T
    surface: T | None = None

    def __iter__(self) -> Iterator[T]:
        return iter((self.today,) if self.surface is None else (self.today, self.surface))

    def map(self, function: Callable[[T], U]) -> "Sites[U]":
        return Sites(function(self.today), None if self.surface is None else function(self.surface))


Readings = Sites[Array]  # each [row, spot, variance, rate]


class Errors(NamedTuple):
    price: Array  # [contract]
    greeks: Array  # [Greek, contract]
    surface: Array | None  # of the price at each point


class Valuation(NamedTuple):
    """The readings are Σ weight·readings[level], which is also how a bumped model is valued."""

    readings: Readings
    weights: dict[int, float]
    levels: dict[int, Readings]
    errors: Errors | None = None
    order: float | None = None
    stopped_by: str | None = None  # what ended refinement short of the tolerance

    @property
    def level(self) -> int:
        return max(self.weights)


@dataclass(frozen=True, kw_only=True)
class ExerciseBoundary:
    """At each time, exercise is best at `spot` and deeper in the money, as far as `far_spot` where that is set.

    It is for today's variance and the short rate's mean path. `spot` is None when no spot calls for exercise.
    """

    times: Sequence[float]
    spot: Sequence[float | None]
    far_spot: Sequence[float | None]


class Method(ABC):
    name: str
    levels: tuple[int, ...] = LEVELS  # that refinement takes in turn
    shares_levels = False  # with other requests' methods, so that it must keep to those listed
    smooth = True  # not with exercise at any instant, at whose boundary second derivatives jump
    has_choices = False  # at any instant or on dates; near their edges, Greeks settle later than the price
    beside_boundary = False  # today's spot is close to where early exercise begins
    ripples = False  # the drift carries kinks and jumps along faster than they diffuse, so they leave ripples
    grids = 1  # solved for one price: layers, and moved copies of them
    has_rate_axis = False
    solves_a_pde = True

    def cells(self, level: int) -> Cells | None:
        """The grid at a level, whose errors go as 1/level². None if there is no grid."""
        return None

    def work(self, level: int) -> int:
        """Nodes times steps, over all its grids."""
        cells = self.cells(level)
        return 0 if cells is None else cells.nodes * cells.time * self.grids

    @abstractmethod
    def solve(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        """Price each variant of the model on the one mesh that was fitted to the request."""

    def solve_levels(self, levels: Sequence[int], dynamics: Dynamics, points: Sites[Points]) -> Job[list[Readings]]:
        """One model at each of these levels, in one round."""
        solved = yield from together([self.solve(level, [dynamics], points) for level in levels])
        return [readings for [readings] in solved]

    def formula_errors(self, points: Sites[Points]) -> Errors | None:
        """Bounds on the errors, from a method that solves no PDE."""
        return None

    def approximation_error(self, level: int, readings: Readings, points: Sites[Points]) -> Job[Readings | None]:
        """A bound on the error that no refinement removes, given the readings at a level. None if there is none."""
        yield from ()
        return None

    def scatter(self, level: int, points: Points, reading: Array) -> Array:
        """Errors in a reading so irregular that levels may agree despite them. Only if it isn't `smooth`."""
        raise NotImplementedError

    def cell_widths(self, level: int, spots: Array) -> Array:
        """In the log spot. Only if it `ripples` or isn't `smooth`."""
        raise NotImplementedError

    def exercise_value(self, points: Points) -> Array:
        """What exercise would pay today. Only if it isn't `smooth`."""
        raise NotImplementedError

    def known_floor(self, points: Points) -> Array | None:
        """The price if nothing were paid after today, if that is at hand."""
        return None

    def exposure(self, level: int, point: Points, reading: Array) -> Job[Exposure | None]:
        """Of the price at a single point, given its reading at that level. None if only pricing again can tell."""
        yield from ()
        return None

    def more_exact(self) -> "Method":
        """For a tolerance that `approximation_error` doesn't meet."""
        return self

    def exercise_boundary(self, payoff: Cash, level: int) -> Job[ExerciseBoundary | None]:
        """None if the contract ends today."""
        yield from ()
        return None
