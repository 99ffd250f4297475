"""Vega by the quoted volatilities: the chain rule through what a calibration fits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hhw._types import Array
from hhw.market.market import Market
from hhw.market.model import Model

MARKET_VEGA = "market_vega"  # its name among the sensitivities
BY_REFITS, REFIT_STEP = "refits", 1e-5  # their figures' name among a price's sensitivities; their step in volatility


@dataclass(frozen=True, kw_only=True)
class MarketVega:
    """The change in price per 1.00 added to the quoted volatilities, with the model fitted again."""

    total: float  #: for all quotes at once
    maturities: Sequence[float]  #: of the quotes, in years
    vega: Sequence[float]  #: for the quotes of each maturity; these add up to `total`


@dataclass(frozen=True, kw_only=True, eq=False)
class QuoteResponse:
    """How a fitted model follows its quotes. It is all that pricing knows of a calibration."""

    market: Market
    model: Model
    maturities: Sequence[float]
    #: By the path of a sensitivity: the change [figure, maturity] in each of its figures, per 1.00 of volatility.
    slopes: Mapping[str, Array]
    warnings: Sequence[str] = ()
    #: A leverage has too many figures for `slopes`. So for each maturity, this has the model that fits once its quotes
    #: have moved by REFIT_STEP. `slopes` then has today's variance alone, which is a state and no part of a solve.
    refits: Sequence[Model] = ()

    @property
    def needs(self) -> set[str]:
        """Among a price's sensitivities."""
        return {*self.slopes, BY_REFITS} if self.refits else set(self.slopes)

    def vegas(self, sensitivities: Mapping[str, Array], count: int) -> list[MarketVega]:
        """Of so many prices. Their sensitivities are [price, figure], and include all that it `needs`."""
        table = sensitivities[BY_REFITS].copy() if self.refits else np.zeros((count, len(self.maturities)))
        for path, slopes in self.slopes.items():
            table += sensitivities[path] @ slopes
        return [MarketVega(total=math.fsum(row), maturities=list(self.maturities), vega=row) for row in table.tolist()]
