"""Europeans of one maturity, valued by a forward pass that they share with those of other maturities."""

from collections.abc import Sequence

import numpy as np

from hhw._types import Array
from hhw.contracts.payoffs import European, paying_line
from hhw.grids.averaging import sums_above
from hhw.market.dynamics import Dynamics
from hhw.methods.method import CLOSE_LEVELS, Method, Readings, Sites
from hhw.methods.readout import PRICE, RHO, ROWS, THETA, Points
from hhw.methods.spot.state_prices import ForwardPass, Marginals
from hhw.solver.cells import Cells
from hhw.solver.driver import Job, Route
from hhw.solver.together import together

_RATE_MOVE = 1e-6  # for rho in two dimensions


class SharedPasses:
    """A request's passes. Each goes only as far as the maturity that first asks for it, so the longest goes first.

    Each Greek costs as much as the price, so the Greeks are solved once, on `greek_levels`.
    """

    def __init__(self, forward: ForwardPass, greeks: Sequence[int], greek_levels: Sequence[int], route: Route) -> None:
        self.forward, self.greek_levels, self.route = forward, greek_levels, route
        self.is_flat = not forward.plan.cells(1).rate
        self.moves_rate = self.is_flat and bool({RHO, THETA} & set(greeks))
        self.greeks = [row for row in greeks if row != RHO or not self.is_flat]
        self._solved: dict[tuple[int, tuple[int, ...], float], Marginals] = {}

    def solve_ahead(self, price_levels: Sequence[int], maturity: float) -> Job[None]:
        """These and the Greeks' passes in one round, which threads can share evenly."""
        wanted = [(level, [PRICE]) for level in price_levels]
        wanted += [(level, self.greeks) for level in self.greek_levels if self.greeks]
        yield from together([self.marginals(level, rows, maturity) for level, rows in wanted])

    def marginals(self, level: int, rows: Sequence[int], maturity: float, shift: float = 0.0) -> Job[Marginals]:
        key = level, tuple(rows), shift
        if key not in self._solved or maturity not in self._solved[key].by_maturity:
            self._solved[key] = yield from self.forward.solve(level, rows, maturity, self.route, shift)
        return self._solved[key]


class ForwardPassMethod(Method):
    """Its readings have the price alone. There is none at another spot, so a probe moves the strike instead."""

    name = "adi_3d"
    levels = CLOSE_LEVELS  # the hardest of many options decides
    shares_levels = True

    def __init__(self, passes: SharedPasses, options: Sequence[European], dynamics: Dynamics) -> None:
        self._passes, self._dynamics, self._maturity = passes, dynamics, options[0].maturity
        self._strikes = np.array([option.strike for option in options], float)
        self._pays_above = np.array([option.type == "call" for option in options])
        self._intercepts, self._slopes = np.array([paying_line(option) for option in options]).T
        self._is_vanilla = options[0].payoff.kind == "vanilla"
        self.has_rate_axis = not passes.is_flat

    def cells(self, level: int) -> Cells:
        return self._passes.forward.plan.cells(level)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        reading = np.zeros((ROWS, *points.today.shape))
        reading[[PRICE]] = yield from self._values(level, [PRICE], points.today)
        return [Sites(reading)]

    def with_greeks(self, level: int, points: Points) -> Job[Readings]:
        passes, reading = self._passes, np.zeros((ROWS, *points.shape))
        if passes.greeks:
            reading[passes.greeks] = yield from self._values(level, passes.greeks, points)
        if passes.moves_rate:
            [here], [moved] = yield from together([self._values(level, [PRICE], points, x) for x in (0.0, _RATE_MOVE)])
            reading[RHO] = (moved - here) / _RATE_MOVE
            reading[THETA] -= self._dynamics.coefficients.rate_drift * reading[RHO]
        return Sites(reading)

    def _values(self, level: int, rows: Sequence[int], points: Points, shift: float = 0.0) -> Job[Array]:
        spots, by_maturity = yield from self._passes.marginals(level, rows, self._maturity, shift)
        weights, which, scales = by_maturity[self._maturity], points.which, self._dynamics.market.spot / points.spots
        strikes, slopes = self._strikes[which] * scales, self._slopes[which]
        intercepts = self._intercepts[which] * (scales if self._is_vanilla else 1)
        steps, ramps = sums_above(spots, weights, strikes)
        above = (intercepts + slopes * strikes) * steps + slopes * ramps
        everywhere = np.outer(weights.sum(axis=1), intercepts) + np.outer(weights @ spots, slopes)
        return np.where(self._pays_above[which], above, everywhere - above)[:, :, None, None]
