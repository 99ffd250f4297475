"""What a book asks for beyond prices and Greeks, and what that means for a trade on any market and model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from hhw.pricing.request import Request
from hhw.risk import sensitivities
from hhw.risk.market_vega import MARKET_VEGA, QuoteResponse
from hhw.risk.scenarios import Scenarios

_MOST_POINTS = 250_000  # contracts times scenarios, in one solve and in one slice
_MOST_WITH_SENSITIVITIES = 250  # contracts, likewise: each may have thousands of figures
_OWN_MODEL = "This trade's model is not the one that was calibrated, so it has no market_vega."


@dataclass(frozen=True, kw_only=True)
class BookRisk:
    sensitivities: Sequence[str] | Literal["all"] = ()
    scenarios: Scenarios | None = None
    response: QuoteResponse | None = None
    warnings: Sequence[str] = ()  # for every trade

    def __post_init__(self) -> None:
        sensitivities.check_names(self.sensitivities, sensitivities.EVERY_PATH)

    @property
    def cautions(self) -> list[str]:
        """For every trade, and for the totals."""
        return [*self.warnings, *(self.scenarios.cautions() if self.scenarios else ())]

    def most_sharing(self, most: int) -> int:
        """Contracts whose sensitivities and ladders may be held at once."""
        if self.sensitivities:
            most = min(most, _MOST_WITH_SENSITIVITIES)
        return most if self.scenarios is None else min(most, _MOST_POINTS // self.scenarios.size)

    def added_to(self, request: Request) -> Request:
        """A trade with its own market or model gets the sensitivities that it has, and is told of the others."""
        if not (self.sensitivities or self.scenarios or self.warnings):
            return request
        names, response, warnings = self.sensitivities, self.response, self.cautions
        if names != "all":
            known = sensitivities.known_paths(request.market, request.model)
            if lacking := [name for name in names if name not in (*known, MARKET_VEGA)]:
                hints = "".join(sensitivities.in_its_place(name, [*{*known} - {*names}]) for name in lacking)
                warnings.append(f"This trade has no {', '.join(lacking)}, and so no sensitivity to that.{hints}")
            names = [name for name in names if name in known]
        if response is not None and response.model != request.model:
            response = None
            warnings.append(_OWN_MODEL)
        return replace(request, sensitivities=names, scenarios=self.scenarios, response=response, warnings=warnings)


NO_RISK = BookRisk()
