"""The range of states over which a solution will be read."""

import math
from typing import NamedTuple, Self

from hhw._types import Array
from hhw.contracts.moments import drop_today
from hhw.market.market import Market
from hhw.methods.interpolation import window
from hhw.methods.method import Sites
from hhw.methods.readout import Points
from hhw.solver.backend import Window


class Reach(NamedTuple):
    """All the values along each axis, each in rising order."""

    spots: list[float]
    variances: list[float]
    shifts: list[float]

    @classmethod
    def of(cls, points: Sites[Points], market: Market) -> Self:
        spots, variances, shifts, drop = set[float](), set[float](), set[float](), drop_today(market)
        for some in points:
            spots.update(some.spots.tolist(), () if drop is None else drop.after(some.spots).tolist())
            variances.update(some.variances.tolist())
            shifts.update(some.shifts.tolist())
        return cls(sorted(spots), sorted(variances), sorted(shifts))

    def window(self, spot_nodes: Array, volatilities: Array, offsets: Array) -> Window:
        """The nodes that will be read."""
        along_v = window(volatilities, math.sqrt(self.variances[0]), math.sqrt(self.variances[-1]))
        return (
            window(offsets, self.shifts[0], self.shifts[-1]),
            along_v,
            window(spot_nodes, self.spots[0], self.spots[-1]),
        )
