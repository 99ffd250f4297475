"""From the state of a solve in the spot to the claim's price and Greeks."""

import math

import numpy as np

from hhw._lazy import lazy
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.moments import Moment
from hhw.grids.stencils import nodes_within
from hhw.market.dynamics import Dynamics
from hhw.methods.interpolation import KINKED, SMOOTH, Fit, across_boundary, derivatives
from hhw.methods.node_weights import node_weights
from hhw.methods.readout import PRICE, ROWS, THETA, Points, reading
from hhw.methods.settlement import Settlement
from hhw.methods.spot.leverage_rows import LEVERAGE_POWERS
from hhw.methods.spot.problem import SpotMesh
from hhw.solver.problem import AT_OBSTACLE


class ClaimReader:
    """For one model and one set of points, on any mesh."""

    def __init__(self, claim: Claim, today: Moment, dynamics: Dynamics, points: Points) -> None:
        self._claim, self._model, self._points = claim, dynamics.coefficients, points
        self._leverage = dynamics.model.leverage
        self._settlement = Settlement(claim, today, dynamics, points)
        self._fit, early = SMOOTH, claim.early_exercise
        if early is not None:
            self._fit = KINKED if early.jumps or not today.exercisable else across_boundary(*early.cash[:2])
        self._beyond = None  # which spots are past an edge at which layers are being absorbed, if any is
        if claim.absorption is not None and today.absorbing:
            survive, spots = claim.absorption.survive, self._settlement.spots
            self._fit = Fit(*self._fit[:4], survive.low, survive.high)
            if not survive.holds_all(spots):
                self._beyond = ~survive.holds(spots)

    @lazy
    def floor(self) -> Array:
        """The price if nothing were paid after today."""
        return self._settlement.alone()[PRICE]

    def read(self, mesh: SpotMesh, state: Array) -> Array:
        """From the state [layer, r, v, s]. No derivative reaches across an edge at which layers are being absorbed."""
        if len(state) == 1 and self._beyond is None:
            return self._settlement(self._layer_at(self._settlement.spots, mesh, state[0], self._fit)[None])
        return self._settlement(self._layers(mesh, state))

    def state_prices(self, mesh: SpotMesh, state: Array) -> tuple[Array, float]:
        """For a single point: the weight of each node in its price, and the part of that which is paid today."""
        layers, nodes = self._layers(mesh, state), slice(None)
        if self._beyond is None:
            nodes = slice(*nodes_within(mesh.spots, self._fit.low, self._fit.high))
        by_layer = self._settlement.layer_weights(layers)
        paid = self._settlement(layers.copy())[PRICE].item() - by_layer @ layers[:, PRICE].ravel()
        weights = self._node_weights(mesh, nodes, self._fit.spot_nodes, self._fit.other_nodes)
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

    def _layers(self, mesh: SpotMesh, state: Array) -> Array:
        """Their readings, after today's events."""
        spots, beyond = self._settlement.spots, self._beyond
        if beyond is None:
            return self._layers_at(spots, mesh, state, self._fit)
        values = np.empty((len(state), ROWS, *self._points.shape))
        values[:, :, beyond] = self._layers_at(spots[beyond], mesh, state, Fit(*self._fit[:4]))
        if not beyond.all():
            values[:, :, ~beyond] = self._layers_at(spots[~beyond], mesh, state, self._fit)
        return values

    def _layers_at(self, spots: Array, mesh: SpotMesh, state: Array, fit: Fit) -> Array:
        first = self._layer_at(spots, mesh, state[0], fit)
        if not (fit.fixed or fit.shares):
            return np.array([first, *(self._layer_at(spots, mesh, layer, fit) for layer in state[1:])])
        kinked = KINKED._replace(low=fit.low, high=fit.high)  # all have the kink of layer 0, so differences have none
        return np.array([first, *(first + self._layer_at(spots, mesh, one - state[0], kinked) for one in state[1:])])

    def _layer_at(self, spots: Array, mesh: SpotMesh, layer: Array, fit: Fit) -> Array:
        variances, shifts = self._points.variances, self._points.shifts
        found = derivatives(layer, mesh.spots, mesh.variance.volatilities, mesh.offsets, spots, variances, shifts, fit)
        rows = reading(found, self._model, spots, variances, shifts)
        if self._leverage is not None:
            factors = self._leverage.today(spots)[:, None, None, None] ** LEVERAGE_POWERS
            rows[THETA] = reading(found * factors, self._model, spots, variances, shifts)[THETA]
        if self._claim.credit_spread:
            rows[THETA] += self._claim.credit_spread * rows[PRICE]
        return rows
