"""Today's events, applied at exact spots with no mesh in between."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.events import Cash, Choice, Drop, Mix, Region
from hhw.contracts.moments import Moment, today
from hhw.market.dynamics import Dynamics
from hhw.methods.method import Errors, Method, Readings, Sites
from hhw.methods.readout import DELTA, GREEKS, PRICE, RHO, ROWS, SPOT_ORDERS, THETA, VOLGA, Points
from hhw.solver.driver import Job

#: From the readings [layer, row, spot, variance, rate] just after an event to those just before it, in place or not.
Step = Callable[[Array], Array]
#: The reading of a payment's line at these spots, paid after a lag.
Payment = Callable[[Cash, float, Array], Array]
TIE = 1 + 1e-10  # a solve that held a value at its floor leaves it there only up to rounding


def _dropping(drop: Drop, after: Array) -> Step:
    slopes = (np.where(after > 0, 1 - drop.fraction, 0.0) ** SPOT_ORDERS[:, None])[:, :, None, None]
    return lambda values: values * slopes


def _held(where: Region, spots: Array) -> Array | bool:
    """At which spots, or just whether if that is the same for all."""
    listed = spots.tolist()
    if where.holds(low := min(listed)) & where.holds(high := max(listed)):
        return True
    return where.holds(spots)[:, None, None] if low <= where.high and high >= where.low else False


def _mixing(mix: Mix, spots: Array, payment: Payment) -> Step | None:
    sums = []
    for layer, holdings, cash in mix.sums:
        held = [(one.layer, one.weight * at) for one in holdings if (at := _held(one.where, spots)) is not False]
        paid = [at * payment(one, mix.lag, spots) for one in cash if (at := _held(one.where, spots)) is not False]
        is_unchanged = not paid and len(held) == 1 and isinstance(held[0][1], float) and held[0] == (layer, 1.0)
        if not is_unchanged:
            sums.append((layer, held, sum(paid)))

    def step(values: Array) -> Array:
        for layer, value in [(n, sum((w * values[m] for m, w in held), paid)) for n, held, paid in sums]:
            values[layer] = value
        return values

    return step if sums else None


def _choosing(choice: Choice, spots: Array, payment: Payment) -> Step | None:
    if (offered := _held(choice.cash.where, spots)) is False:
        return None
    cash = payment(choice.cash, choice.lag, spots)
    limit = cash[PRICE] if choice.ceiling else cash[PRICE] * TIE
    if offered is not True:
        limit = np.where(offered, limit, np.nan)

    def step(values: Array) -> Array:
        for layer in choice.layers:
            waiting = values[layer, PRICE]
            np.copyto(values[layer], cash, where=waiting >= limit if choice.ceiling else waiting <= limit)
        return values

    return step


class Settlement:
    """Today's events at some points, made ready once for the readings of any number of solves."""

    def __init__(self, claim: Claim, today: Moment, dynamics: Dynamics, points: Points) -> None:
        self._weights, self._points, self._steps = claim.weights, points, list[Step]()  # the latest step is first
        spots, payment = points.spots, partial(_payment, claim, dynamics, points)
        for event in today.events:
            if isinstance(event, Drop):
                spots = event.after(spots)
                step: Step | None = _dropping(event, spots)
            else:
                step = _mixing(event, spots, payment) if isinstance(event, Mix) else _choosing(event, spots, payment)
            if step is not None:
                self._steps.insert(0, step)
        self.spots = spots  # once the events have happened

    def __call__(self, values: Array) -> Array:
        """The claim's reading, from those of its layers at `self.spots` after the events, which may be overwritten."""
        for step in self._steps:
            values = step(values)
        if self._weights == (1.0,):
            return values[0]
        return np.dot(self._weights, values.reshape(len(values), -1)).reshape(values.shape[1:])

    def layer_weights(self, layers: Array) -> Array:
        """The derivatives of the price at a single point by each layer's value there."""
        weights = np.zeros(len(layers))
        for n in range(len(layers)):  # no event looks at this row, or adds cash to it
            marked = layers.copy()
            marked[:, VOLGA], marked[n, VOLGA] = 0, 1
            weights[n] = self(marked)[VOLGA].item()
        return weights

    def alone(self) -> Array:
        """The reading if nothing were paid after today."""
        return self(np.zeros((len(self._weights), ROWS, *self._points.shape)))


def discount(dynamics: Dynamics, claim: Claim, time: float, lag: float, offsets: Array) -> Array:
    """The value at `time` of 1 that the claim pays `lag` later, by the short rate's offset from its mean path."""
    mean = dynamics.mean_rate_integral(time + lag) - dynamics.mean_rate_integral(time) + claim.credit_spread * lag
    return np.exp(dynamics.rate_variance(lag) / 2 - mean - dynamics.duration(lag) * offsets)


def _payment(claim: Claim, dynamics: Dynamics, points: Points, cash: Cash, lag: float, spots: Array) -> Array:
    value = np.zeros((ROWS, *points.shape))
    value[PRICE], value[DELTA] = cash.line(spots)[:, None, None], cash.shares
    if lag:
        value *= discount(dynamics, claim, 0.0, lag, points.shifts)
        duration, rate = dynamics.duration(lag), dynamics.short_rate + points.shifts
        convexity = (dynamics.rate_volatility * duration) ** 2 / 2
        value[RHO] = -duration * value[PRICE]
        value[THETA] = (rate + claim.credit_spread + duration * dynamics.rate_drift(rate) - convexity) * value[PRICE]
    return value


class SettledMethod(Method):
    """For a claim that ends today: it matures, or all of it is absorbed."""

    name, solves_a_pde = "closed_form", False

    def __init__(self, claim: Claim) -> None:
        self._claim = claim

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        yield from ()
        return [points.map(partial(self._read, variant)) for variant in variants]

    def _read(self, dynamics: Dynamics, points: Points) -> Array:
        return Settlement(self._claim, today(self._claim, dynamics.market), dynamics, points).alone()

    def formula_errors(self, points: Sites[Points]) -> Errors:
        zeros = np.zeros((ROWS, len(points.today.spots)))
        return Errors(zeros[PRICE], zeros[GREEKS], points.map(lambda some: np.zeros(some.shape)).surface)
