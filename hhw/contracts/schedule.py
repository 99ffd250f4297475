"""What happens to a contract, and when."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhw._types import Array
from hhw.contracts.option import SAME_TIME, Barrier, Option
from hhw.market.market import Market


@dataclass(frozen=True)
class Moment:
    """The events at one time, in the order in which they happen.

    An American holder may exercise in the instant before; then the dividend is paid, the barrier is observed,
    and the holder may exercise.
    """

    time: float
    exercise_before: bool = False
    dividend: float = 0.0
    monitored: bool = False
    exercise_after: bool = False


def schedule(option: Option, market: Market) -> list[Moment]:
    """All moments in order. The first is today and the last is maturity; at maturity 0 they are one."""
    exercise, maturity = option.exercise, option.maturity
    start = (exercise.start or 0.0) if exercise.style == "american" else np.inf
    events: list[tuple[float, dict[str, Any]]] = [(0.0, {}), (maturity, {"exercise_after": True}), (start, {})]
    events += [(time, {"exercise_after": True}) for time in exercise.times or ()]
    events += [(dividend.time, {"dividend": dividend.amount}) for dividend in market.dividends if dividend.amount]
    if option.barrier is not None:
        events += [(time, {"monitored": True}) for time in option.barrier.monitoring or ()]
    moments: list[Moment] = []
    for time, terms in sorted(events, key=lambda event: event[0]):
        if not -SAME_TIME <= time <= maturity + SAME_TIME:
            continue
        time = 0.0 if time <= SAME_TIME else maturity if time >= maturity - 2 * SAME_TIME else time
        if not moments or time > moments[-1].time + SAME_TIME:
            is_open = time >= start - SAME_TIME
            was_open = time > start + SAME_TIME or start <= SAME_TIME
            moments.append(Moment(time, exercise_before=was_open, exercise_after=is_open))
        if "dividend" in terms:
            terms = {"dividend": terms["dividend"] + moments[-1].dividend}
        moments[-1] = replace(moments[-1], **terms)
    return moments


def pays_cash_dividends(option: Option, market: Market) -> bool:
    """Whether a cash dividend falls in the contract's life."""
    return any(
        dividend.amount and -SAME_TIME <= dividend.time <= option.maturity + SAME_TIME for dividend in market.dividends
    )


def hit(barrier: Barrier, spots: Array) -> Array:
    """Where the spot is at or beyond a level."""
    below = spots <= (-np.inf if barrier.lower is None else barrier.lower)
    return below | (spots >= (np.inf if barrier.upper is None else barrier.upper))
