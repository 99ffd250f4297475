"""How far beyond its edges a claim can still be alive, if it ends at the first look that finds it there."""

import math
from collections.abc import Sequence

import numpy as np

from hhw.contracts.claim import Claim
from hhw.contracts.moments import dividends_until
from hhw.grids import domain
from hhw.market.dynamics import Dynamics

_OF_THE_TOP_VOLATILITY = 0.7  # where a long move most likely starts, given how rarely the variance gets that high


def living_range(
    dynamics: Dynamics, claim: Claim, spots: Sequence[float], top_volatility: float, tail: float
) -> tuple[float, float] | None:
    """Its edges, widened by the longest move from one look to the next and any dividends. None if it may live on.

    Half that move would do for exact looks, since only a path that comes back matters, but a drain has a longer tail.
    The range also holds the rising `spots` at which the solution will be read, and the probes beside them.
    """
    absorption, maturity = claim.absorption, claim.maturity
    if not absorption or not absorption.times or len(absorption.layers) < claim.layers:
        return None
    if claim.has_choices or dynamics.model.leverage is not None:
        return None
    wait = float(np.diff(np.sort([0.0, *absorption.times, maturity]).clip(0)).max())
    variance = (_OF_THE_TOP_VOLATILITY * top_volatility) ** 2
    beyond = math.exp(max(domain.log_spot_range(dynamics.coefficients, dynamics.horizon(wait), variance, tail, 1.0)))
    probed = max(beyond, math.exp(dynamics.horizon(maturity).core_width / 2))
    low = min(absorption.survive.low / beyond, spots[0] / probed)
    high = max(absorption.survive.high * beyond, spots[-1] * probed)
    paid = sum(dividend.amount for dividend in dividends_until(maturity, dynamics.market))
    return low * dynamics.kept(maturity) - paid, high
