"""A request, with what follows from it before any method is chosen."""

import numpy as np

from hhw._lazy import lazy
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.moments import pays_cash_dividends
from hhw.market.dynamics import Dynamics
from hhw.market.horizon import Horizon
from hhw.market.market import SAME_TIME
from hhw.methods.paper.method import PAPER_GRID
from hhw.methods.unit_put import Europeans
from hhw.pricing.request import Numerics, Request
from hhw.solver.cells import Cells
from hhw.solver.schemes import Scheme, default_theta

EUROPEAN_TOLERANCE, _OTHER_TOLERANCE = 1e5, 1e4  # by default, one part in so many
_LEAST_THETA_FOR_SPLITTING = 0.4  # at 1/3, ripples at the exercise boundary grow on fine grids


class ResolvedRequest:
    def __init__(self, request: Request, dynamics: Dynamics) -> None:
        self.request, self.dynamics, self.grid = request, dynamics, _grid(request.numerics)
        contracts, market = request.contracts, request.market
        #: Each contract's strike over that of the one solved for, if they are priced as in `shared_strikes.py`.
        self.scales: Array | None = None
        #: The contracts, if they are European options, with cash dividends or without.
        self.europeans: Europeans | None = None
        if contracts[0].european is not None:
            self.europeans = Europeans([european for one in contracts if (european := one.european) is not None])
        elif len(contracts) > 1:
            self.scales = np.array([terms.strike for one in contracts if (terms := one.scalable)]) / market.spot
        #: The one that is solved for. Where several share a solve, it stands for all.
        self.contract = contracts[0] if self.scales is None else contracts[0].at_strike(market.spot)

    @lazy
    def claim(self) -> Claim:
        return self.contract.claim()

    @property
    def matures_today(self) -> bool:
        return self.claim.maturity <= SAME_TIME

    @lazy
    def depends_on_path(self) -> bool:
        return self.europeans is None or pays_cash_dividends(self.claim.maturity, self.request.market)

    @lazy
    def needs_spot_axis(self) -> bool:
        """Whether the value is more than a function of the forward. A bond's never is, whatever the leverage."""
        if self.dynamics.model.leverage is None or self.europeans is None:
            return self.depends_on_path
        return self.depends_on_path or self.europeans.kind != "cash"

    @lazy
    def payoff_size(self) -> float:
        """The scale of the largest error that the mesh's far ends could bring in."""
        size = self.claim.size if self.europeans is None else max(self.europeans.amounts.tolist())
        if self.claim.unit is None:
            size = max(size, self.request.market.spot)
        return size * max(1.0, float(self.dynamics.bond(self.claim.maturity))) or 1.0

    @lazy
    def horizon(self) -> Horizon:
        return self.dynamics.horizon(self.claim.maturity)

    @lazy
    def tolerances(self) -> list[float]:
        """For each contract."""
        request, count = self.request, len(self.request.contracts)
        if request.tolerances is not None:
            return [float(tolerance) for tolerance in request.tolerances]
        if request.numerics.tolerance is not None:
            return [request.numerics.tolerance] * count
        parts = _OTHER_TOLERANCE if self.depends_on_path else EUROPEAN_TOLERANCE
        if self.claim.unit is not None and self.europeans is not None:
            return [(amount or 1.0) / parts for amount in self.europeans.amounts.tolist()]
        return [(self.claim.unit or request.market.spot) / parts] * count

    @property
    def tail(self) -> float:
        """The chance of leaving the mesh that we allow: the domain grows as the tolerance falls."""
        return min(max(min(self.tolerances) / self.payoff_size, 1e-14), 1e-4)

    @lazy
    def scheme(self) -> Scheme:
        numerics = self.request.numerics
        name = numerics.scheme or "modified_craig_sneyd"
        theta = numerics.theta or default_theta(name, self.dynamics.model.correlation.largest)
        if numerics.theta is None and self.claim.early_exercise is not None:
            theta = max(theta, _LEAST_THETA_FOR_SPLITTING)
        return Scheme(name, theta, numerics.damping is not False)


def _grid(numerics: Numerics) -> Cells | None:
    if numerics.grid is not None:
        return Cells(numerics.grid.spot, numerics.grid.variance, numerics.grid.rate, numerics.grid.time)
    return None if numerics.mesh == "fitted" else PAPER_GRID
