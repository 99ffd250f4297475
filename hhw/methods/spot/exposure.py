"""The exposure of a solve in the spot, from one pass of its transpose."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hhw._types import Array
from hhw.contracts.moments import Moment
from hhw.grids.operators import model_tables
from hhw.market.dynamics import Dynamics
from hhw.market.market import SAME_TIME, pillar_times
from hhw.market.mean_rate import NO_CURVE, MeanRate
from hhw.methods.exposure import Exposure
from hhw.methods.final_values import at_maturity
from hhw.methods.products import Products
from hhw.methods.readout import PRICE, Points
from hhw.methods.spot.course import Course
from hhw.methods.spot.problem import SpotMesh, SpotProblems
from hhw.methods.spot.reading import ClaimReader
from hhw.solver.adjoint import Span, sweep
from hhw.solver.driver import Job, Route
from hhw.solver.problem import DDOWN, DUP, Op, share_above_zero
from hhw.solver.transposed import Moves

_ONE_STEP, _NO_RATE, _NO_YIELD = np.arange(2.0), MeanRate(0.0, 0.0, NO_CURVE), np.zeros((1, 5))
_NUDGE = 1e-6  # of a dividend's fraction, or of the spot in its amount


def spot_exposure(course: Course, mesh: SpotMesh, dynamics: Dynamics, point: Points, route: Route) -> Job[Exposure]:
    tally = _Tally(course, mesh, SpotProblems(course, mesh), dynamics, point)
    yield from sweep(tally.problem, tally.moves, tally.weigh, tally.add, route)
    return tally.exposure()


class _Tally:
    def __init__(
        self, course: Course, mesh: SpotMesh, problems: SpotProblems, dynamics: Dynamics, point: Points
    ) -> None:
        self._course, self._mesh, self._problems, self._dynamics, self._point = course, mesh, problems, dynamics, point
        self.problem = problems.problem(dynamics)
        self.moves = Moves.of(self.problem.program)
        self._products, self._heads = Products(self.problem, self.moves), self.moves.heads
        self._events = np.flatnonzero(self._heads["op"] != Op.PREDICT).tolist()  # their moves
        self._late: list[tuple[float, float, Array]] = []  # the time and lag of cash, and its value by r node
        self._drops: list[tuple[Moment, float, float]] = []  # the derivatives by its amount and by its fraction

    def weigh(self, state: Array) -> Array:
        """Today's state prices. It also tallies today's events."""
        claim, today, mesh = self._course.claim, self._course.moments[0], self._mesh

        def price(moment: Moment) -> float:
            return float(ClaimReader(claim, moment, self._dynamics, self._point).read(mesh, state)[PRICE].item())

        prices, paid = ClaimReader(claim, today, self._dynamics, self._point).state_prices(mesh, state)
        if lag := today.lag:
            self._late.append((0.0, lag, paid * (mesh.offsets == 0)))
        if today.drop is not None:
            by_amount, by_fraction = ((price(moved) - price(today)) / step for moved, step in self._nudged(today))
            self._drops.append((today, by_amount, by_fraction))
        return prices

    def add(self, span: Span) -> None:
        self._products.add(span)
        deferred, last = {one.table: one for one in self._course.deferred}, span.first + len(span.values) - 1
        for move in self._events:
            if span.first <= move < last and (late := deferred.get(self._heads["event"][move])):
                self._late.append((late.time, late.lag, self._cash_value(span, move)))
        for moment, _, count in self._course.crossed:
            if moment.drop is not None and span.first < (mark := self._events[count - 1] + 1) <= last:
                self._add_drop(moment, span.values[mark - span.first], span.weights[mark - 1 - span.first], mark)
        if span.first == 0 and self._course.moments[-1].drop is not None:
            self._add_last_drop(span)

    def exposure(self) -> Exposure:
        products, pillars = self._products, np.array(pillar_times(self._dynamics.market))
        ends = self._course.claim.maturity - self._problems.timeline.times
        times = np.maximum(np.linspace(ends[:-1], ends[1:], 3, axis=1).ravel()[::-1], 0.0)  # each step's, from today
        joined = np.diff(np.flatnonzero(self._heads["op"] == Op.PREDICT)) == 1
        value, stake = (_unstepped(means, ends, joined).ravel()[::-1] for means in (products.value, products.stake))
        nodes, (by_rate, by_yield) = _by_integral(times, np.array([stake - value, -stake]), pillars)
        paid = [
            (when, sign * by_node.sum())
            for time, lag, by_node in self._late
            for when, sign in ((time, 1), (time + lag, -1))
        ]
        late_times, late_weights = np.array(paid).reshape(-1, 2).T
        return Exposure(
            np.concatenate([nodes, late_times]),
            np.concatenate([by_rate, late_weights]),
            np.concatenate([by_yield, np.zeros(len(paid))]),
            self._by_dividend(times, stake),
            self._of_model(),
        )

    def _cash_value(self, span: Span, move: int) -> Array:
        """By r node, of the cash that an event pays. A choice pays it to the paths that it stops."""
        head, at = self._heads[move], move - span.first
        layers, event, reaching = self.problem.layers, head["event"], span.weights[at]
        if head["op"] == Op.CLAMP:
            share, sign = (np.array([one.event_weights[event, row] for one in layers])[:, None, None] for row in (0, 1))
            bounds = np.array([np.outer(one.event_scale[event], one.event_offset[event]) for one in layers])
            reaching = reaching * share * sign * share_above_zero(sign * (bounds[:, :, None] - span.values[at]))
        amounts = np.array([layer.event_offset[event] for layer in layers])
        return np.einsum("lki,li->k", reaching.sum(axis=2), amounts) * layers[0].event_scale[event]

    def _add_drop(self, moment: Moment, values: Array, prices: Array, mark: int) -> None:
        """The values are a function of the spot after the drop, so more of it acts as a lower spot does."""
        assert moment.drop is not None
        row, size = self._heads["s_row"][mark - 1], values.shape[-1]
        slope = np.array([layer.s_stencils[row, [DUP, DDOWN]].mean(axis=0) for layer in self.problem.layers])
        padded, stakes = np.pad(values, [(0, 0)] * 3 + [(2, 2)]), np.zeros(size)
        for band in range(5):
            stakes -= (slope[:, band] * np.einsum("lkji,lkji->li", prices, padded[..., band : band + size])).sum(axis=0)
        stakes /= 1 - moment.drop.fraction
        self._drops.append((moment, float(stakes @ (1 / self._mesh.spots)), float(stakes.sum())))

    def _add_last_drop(self, span: Span) -> None:
        """At maturity it is part of the amounts, which an event discounts if they are paid late."""
        claim, moments, amounts = self._course.claim, self._course.moments, self._course.at_maturity
        first, spots, paid_late = self.problem.layers[0], self._mesh.spots, self._heads["op"][0] != Op.PREDICT
        scales = first.event_scale[self._heads["event"][0]] if paid_late else np.ones(len(self._mesh.offsets))
        free = np.array([layer.s_free[self._heads["s_row"][int(paid_late)]] for layer in self.problem.layers])
        weights = np.einsum("lkji,k->li", span.weights[0] if paid_late else span.prices, scales) * free
        changes = [
            (at_maturity(claim, moved).on(spots) - amounts.on(spots), step) for moved, step in self._nudged(moments[-1])
        ]
        by_amount, by_fraction = (float(np.vdot(weights, change)) / step for change, step in changes)
        self._drops.append((moments[-1], by_amount, by_fraction))

    def _nudged(self, moment: Moment) -> list[tuple[Moment, float]]:
        """With a little more of its dividend's amount, and of its fraction; each with that step."""
        drop, step = moment.drop, _NUDGE * self._dynamics.market.spot
        assert drop is not None
        drops = (
            (replace(drop, amount=drop.amount + step), step),
            (replace(drop, fraction=drop.fraction + _NUDGE), _NUDGE),
        )
        return [
            (moment._replace(events=tuple(new if one is drop else one for one in moment.events)), size)
            for new, size in drops
        ]

    def _by_dividend(self, times: Array, stake: Array) -> Array:
        slopes = []
        for dividend in self._dynamics.market.dividends:
            found = [one for one in self._drops if abs(one[0].time - dividend.time) <= 3 * SAME_TIME]
            if found and (drop := found[0][0].drop) is not None:
                _, by_amount, by_fraction = found[0]
                slopes.append(
                    by_amount if dividend.amount else by_fraction * (1 - drop.fraction) / (1 - dividend.fraction)
                )
            else:  # it is nothing, or outside the claim's life
                slopes.append(-np.interp(dividend.time, times, stake, left=0.0, right=0.0))
        return np.array(slopes)

    def _of_model(self) -> Callable[[Dynamics], float]:
        products, mesh = self._products, self._mesh
        by_lag: dict[float, Array] = {}
        for _, lag, by_node in self._late:
            by_lag[lag] = by_lag.get(lag, 0) + by_node
        lags, paid = np.array(list(by_lag)), np.array(list(by_lag.values())).reshape(-1, len(mesh.offsets))
        gradients = products.by_v_bands.sum(axis=0), products.by_v_profiles.sum(axis=0), products.by_r_bands
        gradient = np.concatenate([*gradients, paid.sum(axis=1) / 2, -paid @ mesh.offsets], axis=None)

        def tables(dynamics: Dynamics) -> Array:
            made = model_tables(
                dynamics.coefficients, mesh.variance, mesh.offsets, _ONE_STEP, _NO_RATE, _NO_YIELD, 0, 0
            )
            *_, v_bands, v_profiles, _, r_bands, _ = made
            bonds = (dynamics.rate_variance(lags), dynamics.duration(lags)) if len(lags) else ()
            return np.concatenate([v_bands, v_profiles, r_bands, *bonds], axis=None)

        base = tables(self._dynamics)
        return lambda variant: float(gradient @ (tables(variant) - base))


def _unstepped(means: Array, ends: Array, joined: Array) -> Array:
    """[step, at its start, middle or end], of a broken line with these means over the steps.

    It is continuous where steps are `joined`, with no event between. A jump would all fall on the pillars beside it.
    """
    lengths = np.diff(ends)
    between = means[:-1] + np.diff(means) * lengths[:-1] / (lengths[:-1] + lengths[1:])
    known = np.where(joined, between, np.nan)
    start, end = np.append(np.nan, known), np.append(known, np.nan)
    start = np.where(np.isnan(start), np.where(np.isnan(end), means, 2 * means - end), start)
    end = np.where(np.isnan(end), 2 * means - start, end)
    return np.stack([start, 2 * means - (start + end) / 2, end], axis=1)


def _by_integral(times: Array, densities: Array, pillars: Array) -> tuple[Array, Array]:
    """From derivatives by a rate at each instant, to weights on its integral; at these times and the pillars between.

    A density is linear from each of the `times` to the next. A rate bends at the pillars.
    """
    inner = pillars[(pillars > times[0]) & (pillars < times[-1])]
    places = times.searchsorted(inner)
    shares = (inner - times[places - 1]) / (times[places] - times[places - 1])
    at_pillars = densities[:, places - 1] * (1 - shares) + densities[:, places] * shares
    densities = np.insert(densities, places, at_pillars, axis=1)
    means = np.pad((densities[:, :-1] + densities[:, 1:]) / 2, ((0, 0), (1, 1)))
    return np.insert(times, places, inner), -np.diff(means)
