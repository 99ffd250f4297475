"""A leverage in a solve in the spot: a row of the tables along s for each of its own rows, in each regime."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hhw._types import Array
from hhw.grids.leverage import HatAverages
from hhw.market.leverage import Leverage
from hhw.market.market import SAME_TIME
from hhw.methods.readout import Derivatives
from hhw.solver.problem import Layer

#: The power of L by which the PDE, and so theta, multiplies each derivative.
LEVERAGE_POWERS = np.array(Derivatives(u=0, s=0, ss=2, v=0, yy=0, sv=1, r=0, rr=0, sr=1, vr=0))


class LeverageRows(NamedTuple):
    program: Array
    plain_rows: Array  # for each row, the one without leverage that it is made from
    factors: Array  # [row, stencil, 1, node]

    @classmethod
    def of(cls, leverage: Leverage, spots: Array, times: Array, program: Array) -> Self:
        """`times` are the steps' boundaries from maturity back to today. A step across several rows takes the mean."""
        ends, starts, boundaries = times[:-1], times[1:], leverage.boundaries[: leverage.rows_until(times[0]) + 1]
        own = boundaries.searchsorted((starts + ends) / 2).clip(1, len(boundaries) - 1) - 1
        across = np.flatnonzero((starts < boundaries[own] - SAME_TIME) | (ends > boundaries[own + 1] + SAME_TIME))
        factors = HatAverages(spots, np.array(leverage.spots)).factors(leverage.table[: len(boundaries) - 1])
        overlaps = np.diff(boundaries.clip(starts[across, None], ends[across, None]))
        own[across] = len(factors) + np.arange(len(across))
        factors = np.concatenate([factors, np.tensordot(overlaps / overlaps.sum(axis=1, keepdims=True), factors, 1)])
        program = program.copy()
        pairs, program["s_row"] = np.unique(program["s_row"] * len(factors) + own[program["step"]], return_inverse=True)
        return cls(program, pairs // len(factors), factors[pairs % len(factors)])

    def applied(self, layers: Sequence[Layer]) -> list[Layer]:
        """The layers with the leverage. Those that shared their tables along s still do."""
        along_s: dict[int, dict[str, Array]] = {}
        for layer in layers:
            if id(layer.s_stencils) not in along_s:
                rows = {name: getattr(layer, name)[self.plain_rows] for name in ("s_stencils", "s_free", "s_flows")}
                rows["s_stencils"] *= self.factors
                along_s[id(layer.s_stencils)] = rows
        return [layer._replace(**along_s[id(layer.s_stencils)]) for layer in layers]
