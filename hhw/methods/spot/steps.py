"""The time steps between two moments. They are short where the value is rough, and end where the leverage changes."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hhw._types import Array
from hhw.contracts.moments import Moment
from hhw.grids.meshes import GRADING

_AMERICAN_GRADING = 1.1  # the splitting's error comes from the last steps, which grading makes longer
_DAMPED_SHARE = 0.2  # of a step at level 1: a damped step that is cut shorter than this no longer damps
# A change of leverage gets no step of its own if it follows the last one that did by less than both of these: a share
# of its time from today, and a share of a step at level 1. Rows for every day would otherwise each take a step.
_CLOSE_IN_TIME, _CLOSE_IN_STEPS = 0.04, 0.25
_SAME_PLACE = 1e-7
_LONGER_STEP = 0.25  # the share of a step by which a piece may exceed its steps


class Grading(NamedTuple):
    """How the steps of a leg are spaced. They are even in a *place*, which goes from 0 to 1 as time goes back."""

    rough: bool  # it starts from a kink or a jump
    ends_at_boundary: bool  # of exercise. Splitting blurs that over a step's diffusion, so steps shorten toward today.
    power: float

    @classmethod
    def before(cls, moment: Moment, *, is_first: bool) -> Self:
        """Of the leg that ends at a moment. The first starts today."""
        rough = bool(moment.events) or moment.absorbing
        power = (_AMERICAN_GRADING if moment.exercisable else GRADING) if rough else 1.0
        return cls(rough, moment.exercisable and is_first, power)

    @property
    def end_power(self) -> float:
        return GRADING if self.ends_at_boundary else 1.0

    def places(self, shares: Array) -> Array:
        """At which these shares of the leg have gone by."""
        return (1 - (1 - shares) ** (1 / self.end_power)) ** (1 / self.power)


class CutLeg(NamedTuple):
    """A leg, cut where the leverage changes. Each piece is refined by itself, so errors fall regularly."""

    edges: Sequence[float]  # places
    steps: Sequence[int]  # in each piece, at level 1

    @classmethod
    def of(cls, changes: Array, earlier: float, later: float, grading: Grading, steps: int) -> Self:
        """For a leg between two times from today, which would have so many `steps` at level 1."""
        inside = changes[(changes > earlier) & (changes < later)]
        first = _DAMPED_SHARE / steps if grading.rough else _SAME_PLACE
        last = 1 - (_DAMPED_SHARE / steps if grading.ends_at_boundary else _SAME_PLACE)
        edges, previous = [1.0], earlier
        for time, place in zip(inside.tolist(), grading.places((later - inside) / (later - earlier)), strict=True):
            is_close = time - previous < _CLOSE_IN_TIME * time and edges[-1] - place < _CLOSE_IN_STEPS / steps
            if first < place < last and not is_close:
                edges.append(float(place))
                previous = time
        edges = [0.0, *reversed(edges)]
        return cls(edges, np.ceil(steps * np.diff(edges) - _LONGER_STEP).clip(1).astype(int).tolist())

    def places(self, factor: int) -> Array:
        """Of the steps' boundaries, with `factor` times the steps of level 1."""
        counts = factor * np.cumsum([0, *self.steps])
        return np.interp(np.arange(counts[-1] + 1), counts, self.edges)
