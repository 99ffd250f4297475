"""The limits on the number of dates, pillars and leverage values in a request."""

from collections.abc import Mapping

from hhw.errors import LimitError
from hhw.market.market import Market, limit_pillars
from hhw.market.model import Model
from hhw.solver.control import Limits


def check_events(market: Market, event_counts: Mapping[str, int], limits: Limits) -> None:
    """`event_counts` are the contract's."""
    if (total := len(market.dividends) + sum(event_counts.values())) > limits.events:
        dated = {"market.dividends": len(market.dividends), **event_counts}
        raise LimitError(
            max(dated, key=dated.__getitem__),
            f"the contract has {total:,} dated events, but the limit is {limits.events:,}",
        )


def check_sizes(market: Market, model: Model, limits: Limits) -> None:
    """Whatever the contract."""
    check_events(market, {}, limits)
    limit_pillars(market, limits.curve_pillars)
    if model.leverage is None:
        return
    times, spots = len(model.leverage.times), len(model.leverage.spots)
    for name, size, limit in (
        ("times", times, limits.curve_pillars),
        ("values", times * spots, limits.leverage_values),
    ):
        if size > limit:
            raise LimitError(f"model.leverage.{name}", f"has {size:,} {name}, but the limit is {limit:,}: use fewer")
