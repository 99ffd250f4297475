"""From the state of a solve in the spot to the claim's price and Greeks."""

import math

import numpy as np

from hhw._lazy import lazy
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.moments import Moment
from hhw.market.dynamics import Dynamics
from hhw.methods.interpolation import KINKED, SMOOTH, Fit, across_boundary, derivatives
from hhw.methods.node_weights import node_weights
from hhw.methods.readout import PRICE, ROWS, THETA, Points, reading
from hhw.methods.settlement import Settlement
from hhw.methods.spot.leverage_rows import LEVERAGE_POWERS
from hhw.methods.spot.problem import SpotMesh
from hhw.methods.spot.regimes import living_nodes
from hhw.solver.problem import AT_OBSTACLE

_ALL = slice(None)


class ClaimReader:
    """For one model and one set of points, on any mesh."""

    def __init__(self, claim: Claim, today: Moment, dynamics: Dynamics, points: Points) -> None:
        self._claim, self._model, self._points = claim, dynamics.coefficients, points
        self._leverage = dynamics.model.leverage
        self._settlement = Settlement(claim, today, dynamics, points)
        self._alive = None  # at which spots, if layers are being absorbed
        if claim.absorption is not None and today.absorbing:
            self._alive = claim.absorption.survive.holds(self._settlement.spots)
        self._fit, early = SMOOTH, claim.early_exercise
        if early is not None:
            self._fit = KINKED if early.cash.jumps or not today.exercisable else across_boundary(*early.cash[:2])

    @lazy
    def floor(self) -> Array:
        """The price if nothing were paid after today."""
        return self._settlement.alone()[PRICE]

    def read(self, mesh: SpotMesh, state: Array) -> Array:
        """From the state [layer, r, v, s]. No derivative reaches across an edge at which layers are being absorbed."""
        spots, alive = self._settlement.spots, self._alive
        if alive is None:
            return self._settlement(self._among(mesh, state, _ALL, spots))
        living = living_nodes(self._claim, mesh.spots)
        if np.count_nonzero(alive) == len(spots):
            return self._settlement(self._among(mesh, state, living, spots))
        values = np.empty((self._claim.layers, ROWS, *self._points.shape))
        values[:, :, ~alive] = self._among(mesh, state, _ALL, spots[~alive])
        if alive.any():
            values[:, :, alive] = self._among(mesh, state, living, spots[alive])
        return self._settlement(values)

    def state_prices(self, mesh: SpotMesh, state: Array) -> tuple[Array, float]:
        """For a single point: the weight of each node in its price, and the part of that which is paid today."""
        spots = self._settlement.spots
        nodes = _ALL if self._alive is None or not self._alive.item() else living_nodes(self._claim, mesh.spots)
        layers = self._among(mesh, state, nodes, spots)
        by_layer = self._settlement.layer_weights(layers)
        paid = self._settlement(layers.copy())[PRICE].item() - by_layer @ layers[:, PRICE].ravel()
        weights = self._node_weights(mesh, nodes, int(self._fit.spot_nodes), int(self._fit.other_nodes))
        line = self._fit.fixed + self._fit.shares * mesh.spots
        exercised = (line > 0) & (state[0] - line <= AT_OBSTACLE * line)
        if weights[exercised].any():  # a polynomial's weights, of both signs, would not cancel across the boundary
            weights = self._node_weights(mesh, nodes, 2, 2) * (~exercised if len(state) == 1 else 1)
        return np.multiply.outer(by_layer, weights), float(paid)

    def _node_weights(self, mesh: SpotMesh, nodes: slice, along_spot: int, along_others: int) -> Array:
        """[r, v, s], of polynomials through so many nodes."""
        by_spot, root = np.zeros(len(mesh.spots)), math.sqrt(self._points.variances.item())
        by_spot[nodes] = node_weights(mesh.spots[nodes], self._settlement.spots.item(), along_spot)
        by_variance = node_weights(mesh.variance.volatilities, root, along_others, even=True)
        by_rate = node_weights(mesh.offsets, self._points.shifts.item(), along_others)
        return np.einsum("k,j,i->kji", by_rate, by_variance, by_spot)

    def _among(self, mesh: SpotMesh, state: Array, nodes: slice, spots: Array) -> Array:
        """The layers' readings, from these nodes along the spot."""
        variances, shifts = self._points.variances, self._points.shifts
        axes = mesh.spots[nodes], mesh.variance.volatilities, mesh.offsets

        def of(layer: Array, fit: Fit) -> Array:
            found = derivatives(layer[..., nodes], *axes, spots, variances, shifts, fit)
            rows = reading(found, self._model, spots, variances, shifts)
            if self._leverage is not None:
                factors = self._leverage.today(spots)[:, None, None, None] ** LEVERAGE_POWERS
                rows[THETA] = reading(found * factors, self._model, spots, variances, shifts)[THETA]
            return rows

        first = of(state[0], self._fit)
        if len(state) == 1:
            values = first[None]
        elif self._fit in (SMOOTH, KINKED):
            values = np.array([first, *(of(layer, self._fit) for layer in state[1:])])
        else:  # every layer has the kink of layer 0, so their differences from it are smooth
            values = np.array([first, *(first + of(layer - state[0], KINKED) for layer in state[1:])])
        if self._claim.credit_spread:
            values[:, THETA] += self._claim.credit_spread * values[:, PRICE]
        return values
