"""How far the three factors spread by a time. Meshes, probes and allowances for errors are scaled by this."""

import math
from typing import NamedTuple

from hhw._loops import Loop
from hhw.market.mean_rate import decayed, rate_variance

NARROWEST = 1e-5  # in the log spot: a model with no randomness at all still needs a mesh


class Horizon(NamedTuple):
    time: float
    variance: float  # the mean of ∫v
    volatility: float  # the root of v's mean over the time
    variance_spread: float  # v's standard deviation over √v, which is twice that of √v
    duration: float
    rate_variance: float  # of ∫r
    rate_spread: float  # r's standard deviation
    leverage: float  # one figure for L, from around today's spot; it enters no price
    deviation: float  # roughly the standard deviation of the log spot
    core_width: float  # of the log spot's central peak: far less than its deviation if the variance can stick at 0


@Loop
def spreads(
    time: float, v0: float, kappa: float, theta: float, sigma: float, a: float, rate_sigma: float, leverage: float
) -> tuple[float, ...]:
    """The fields of a `Horizon`."""
    memory, of_rate = decayed(kappa, time), rate_variance(a, rate_sigma, time)
    variance, supply = v0 * memory + theta * max(time - memory, 0.0), v0 + kappa * theta * time
    levered = variance * (leverage * leverage)
    typical = levered * max(supply * supply / (supply * supply + sigma * sigma * variance + 1e-300), 0.01)
    of_variance = variance, math.sqrt(variance / time if time > 0 else v0), sigma * math.sqrt(memory)
    of_rates = decayed(a, time), of_rate, rate_sigma * math.sqrt(decayed(2 * a, time))
    of_spot = leverage, math.sqrt(levered + of_rate), max(math.sqrt(typical + of_rate), NARROWEST)
    return time, *of_variance, *of_rates, *of_spot
