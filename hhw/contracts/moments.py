"""A claim's events and the market's dividends, merged into one list in time."""

import math
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim, exercise
from hhw.contracts.events import Drop, Event
from hhw.market.market import SAME_TIME, Dividend, Market

_TIME = attrgetter("time")


class Moment(NamedTuple):
    """The events at one time, in order: early exercise in the instant before, the dividend, absorption, the rest."""

    time: float
    events: tuple[Event, ...]
    exercisable: bool  # at every instant since the moment before; for today, from now on
    absorbing: bool  # likewise

    @property
    def drop(self) -> Drop | None:
        for event in self.events:
            if isinstance(event, Drop):
                return event
        return None

    @property
    def lag(self) -> float:
        """The longest after which any of its cash is paid."""
        return max([0.0] + [event.lag for event in self.events if not isinstance(event, Drop)])


@dataclass(slots=True)
class _Agenda:
    time: float
    dividends: tuple[Dividend, ...] = ()
    observed: bool = False
    events: tuple[Event, ...] = ()


def moments(claim: Claim, market: Market) -> list[Moment]:
    """All moments in order. The first is today and the last is maturity; at maturity 0 they are one."""
    first, *later = _agendas(claim, market, claim.maturity)
    return [_today(claim, first), *[_later(claim, agenda) for agenda in later]]


def today(claim: Claim, market: Market) -> Moment:
    return _today(claim, _agendas(claim, market, 0.0)[0])


def drop_today(market: Market) -> Drop | None:
    """That of the `today` of any claim."""
    return _drop(_Agenda(0.0, tuple(dividends_until(0.0, market)))) if market.dividends else None


def absorbed_today(claim: Claim, market: Market, spots: Array) -> tuple[Array, Array]:
    """Where today's spot is absorbed before anyone can act, and where it is by the end of today's events."""
    absorption, nowhere = claim.absorption, np.zeros(spots.shape, bool)
    if absorption is None or (not market.dividends and absorption.survive.holds_all(spots)):
        return nowhere, nowhere
    agenda = _agendas(claim, market, 0.0)[0]
    drop, continuous = _drop(agenda), absorption.is_continuous_at(0.0)
    if not (continuous or agenda.observed):
        return nowhere, nowhere
    at_once = ~absorption.survive.holds(spots) if continuous or drop is None else nowhere
    return at_once, at_once | ~absorption.survive.holds(drop.after(spots)) if drop else at_once


def dividends_until(maturity: float, market: Market) -> list[Dividend]:
    return [
        dividend
        for dividend in market.dividends
        if (dividend.amount or dividend.fraction) and -SAME_TIME <= dividend.time <= maturity + SAME_TIME
    ]


def pays_cash_dividends(maturity: float, market: Market) -> bool:
    return bool(market.dividends) and any(dividend.amount for dividend in dividends_until(maturity, market))


def _agendas(claim: Claim, market: Market, until: float) -> list[_Agenda]:
    entries, last, absorption = [_Agenda(0.0)], until + SAME_TIME, claim.absorption
    marks = [claim.maturity, 0.0 if claim.early_exercise is None else claim.early_exercise.start]
    if absorption is not None and absorption.times is None:
        marks += absorption.start, absorption.end
    elif absorption is not None and absorption.times is not None:
        entries += [_Agenda(time, observed=True) for time in absorption.times if -SAME_TIME <= time <= last]
    entries += [_Agenda(time) for time in marks if SAME_TIME < time <= last]
    entries += [_Agenda(time, (), False, events) for time, events in claim.dated if -SAME_TIME <= time <= last]
    if market.dividends:
        entries += [_Agenda(dividend.time, (dividend,)) for dividend in dividends_until(until, market)]
    entries.sort(key=_TIME)

    merged: list[_Agenda] = []
    for entry in entries:
        if entry.time <= SAME_TIME:
            entry.time = 0.0
        elif entry.time >= claim.maturity - 2 * SAME_TIME:
            entry.time = claim.maturity
        if merged and entry.time <= merged[-1].time + SAME_TIME:
            merged[-1].dividends += entry.dividends
            merged[-1].observed |= entry.observed
            merged[-1].events += entry.events
        else:
            merged.append(entry)
    return merged


def _drop(agenda: _Agenda) -> Drop | None:
    """Amounts at one time add up, and fractions compound."""
    if not agenda.dividends:
        return None
    kept = math.prod([1.0 - dividend.fraction for dividend in agenda.dividends])
    return Drop(sum(dividend.amount for dividend in agenda.dividends), 1 - kept)


def _today(claim: Claim, agenda: _Agenda) -> Moment:
    absorption, early, drop = claim.absorption, claim.early_exercise, _drop(agenda)
    chance = exercise(early.cash, claim.layers) if early is not None and early.start <= SAME_TIME else ()
    continuous = absorption is not None and absorption.is_continuous_at(0.0)
    look = (absorption.event(absorption.cash),) if absorption and (continuous or agenda.observed) else ()
    dividend = () if drop is None else (*(look if continuous else ()), *chance, drop)
    absorbing = absorption is not None and continuous and absorption.end > SAME_TIME
    return Moment(0.0, (*dividend, *look, *agenda.events, *chance), bool(chance), absorbing)


def _later(claim: Claim, agenda: _Agenda) -> Moment:
    absorption, early, drop, time = claim.absorption, claim.early_exercise, _drop(agenda), agenda.time
    exercisable = early is not None and (time > early.start + SAME_TIME or early.start <= SAME_TIME)
    continuous = absorption is not None and absorption.is_continuous_at(time)
    absorbing = absorption is not None and continuous and time > absorption.start + SAME_TIME
    events: list[Event] = [] if drop is None else [drop]
    if absorption is not None and (agenda.observed or (continuous and (drop is not None or not absorbing))):
        cash = absorption.cash
        if exercisable and time < claim.maturity:  # a node that straddles the edge needs the better one on its far side
            cash = tuple(drop.restate(one) if drop else one for one in absorption.cash_if_exercisable)
        events.append(absorption.event(cash))
    events += agenda.events
    if early is not None and exercisable and events:
        events[:0] = exercise(early.cash, claim.layers)
    return Moment(time, tuple(events), exercisable, absorbing)
