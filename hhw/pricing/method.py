"""What error control and sensitivities need from a way of pricing."""

from collections.abc import Sequence
from typing import Protocol

from hhw._types import Array
from hhw.market.dynamics import Dynamics
from hhw.pde.driver import Job
from hhw.pde.meshes import Cells
from hhw.pricing.readout import Points

Readings = list[Array]  # one for each set of points


class Method(Protocol):
    name: str
    smooth: bool  # whether second derivatives can be extrapolated
    layers: int  # grids solved for one price

    def cells(self, level: int) -> Cells | None:
        """The grid at a level: all its spacings go as 1/level. None if there is no grid."""

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sequence[Points]) -> Job[list[Readings]]:
        """Price each variant of the model on the one mesh that was fitted to the request."""
