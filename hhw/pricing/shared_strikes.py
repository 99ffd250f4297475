"""Options that may be exercised early and differ only in their strikes, priced by one solve.

Without cash dividends or a leverage, a value scales with the spot and the strike together. So the option of strike K
is K/S times the one whose strike is today's spot S, at the spot S²/K.
"""

from collections.abc import Hashable

from hhw._types import Array
from hhw.contracts.claim import Contract
from hhw.contracts.moments import pays_cash_dividends
from hhw.market.market import SAME_TIME, Market
from hhw.methods.readout import GREEKS, SPOT_ORDERS
from hhw.pricing.request import Numerics

_FARTHEST = 3.0  # the ratio of strike and spot; options beyond it would stretch the mesh that the others need


def shared_terms(contract: Contract, market: Market, numerics: Numerics) -> Hashable | None:
    """What it has in common with all that one option at the money can price, if one can."""
    if contract.european is not None or numerics.grid is not None or numerics.mesh != "fitted":
        return None
    if (scalable := contract.scalable) is None or not 1 / _FARTHEST <= scalable.strike / market.spot <= _FARTHEST:
        return None
    _, maturity, terms = scalable
    return None if maturity <= 3 * SAME_TIME or pays_cash_dividends(maturity, market) else (maturity, terms)


def rescaled(prices: Array, greeks: Array, scales: Array) -> tuple[Array, Array]:
    """From the shared option's figures, or their errors, at each contract's spot to the contracts' own."""
    return prices * scales, greeks * scales ** (1 - SPOT_ORDERS[GREEKS, None])
