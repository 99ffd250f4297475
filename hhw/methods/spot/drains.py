"""Absorption that is looked for every day or so, without a step for each look.

A diffusion that is caught at the first look after it has left a region overshoots the edge by some mean distance. One
that is drained at a steady rate k while it is outside overshoots by √(v/2k). With the two matched, k doesn't depend on
the variance, and prices agree but for terms in the gap to the power 3/2. For even gaps Δ the overshoot is
0.5826·√(v·Δ) (Broadie, Glasserman and Kou, 1997); for others, such as weeks of five days, it is computed.

The match fails close to a jump in the value, and close to today's spot. So the first and last looks of a stretch are
made as they are, and a partial look at each seam leaves as much alive as the true looks would have.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Absorption, Claim, Dated
from hhw.contracts.events import Choice
from hhw.contracts.moments import dividends_until
from hhw.market.dynamics import Dynamics
from hhw.market.market import SAME_TIME, Dividend
from hhw.methods.spot.overshoot import EVEN_OVERSHOOT, catches, is_even
from hhw.methods.spot.reach import Reach

_WEEK = 7 / 365
_LONGEST_GAP = 1.1 * _WEEK  # a week's holiday
_MOST_UNEVEN = 8  # the ratio of one gap to the next
_BLOCK, _BLOCKS_DIFFER = 20, 1.5  # any so many looks in a row span the same time, within this factor
_DAY = 1.5 / 365  # the mean gap between closes, with a margin
# Exact looks at a stretch's end: as a rule; at the very first; at the last of uneven ones; beside a small dividend.
_EXACT_LOOKS, _FIRST_LOOKS, _LAST_UNEVEN_LOOKS, _AT_DIVIDENDS = 5, 10, 10, 2
_LARGE_DIVIDEND = 0.03  # of the spot
_MOST_FOR_DIVIDENDS = 0.025  # the share of error that draining straight through them may bring
_FEWEST_DRAINED = 12  # looks; fewer aren't worth two seams
_FAR = 3  # deviations over the exact looks, beyond which today's spot doesn't feel how the edge is treated
# The error, as a share of the overshoot's whole effect on the price: always; for each gap's share of the time drained;
# with today's spot near the edge; with uneven gaps; with several stretches; and for each gap's worth of σ²/v. These
# were fitted to the errors of random barriers, against quadrature and against solves with every look.
_ALWAYS, _IF_SHORT, _IF_NEAR, _IF_UNEVEN, _IF_BROKEN, _IF_WILD = 0.003, 0.25, 0.005, 0.005, 0.002, 0.02
_IF_SHORT_AND_UNEVEN = 20  # over the square of the number of gaps: one long weekend can then set the price
_IF_BENT = 0.25  # of the second difference of ln L across an edge


class Care(Enum):
    """Which looks are made as they are, besides those at the ends of a stretch."""

    LEAST = auto()
    AT_DIVIDENDS = auto()
    EVERY_LOOK = auto()


class Drain(NamedTuple):
    start: float
    end: float
    rate: float


class _Stretch(NamedTuple):
    """The looks from `first` to `last` are drained. Without a seam at its start, it starts today."""

    first: int
    last: int
    has_first_seam: bool


class Drained(NamedTuple):
    claim: Claim  # without the looks that the drains stand in for
    drains: tuple[Drain, ...] = ()
    error_share: float = 0.0  # of the overshoot's effect on the price
    more_care: Care = Care.EVERY_LOOK  # to take if that error is too large

    def rate_at(self, time: float) -> float:
        for drain in self.drains:
            if drain.start < time < drain.end:
                return drain.rate
        return 0.0


def drained(claim: Claim, dynamics: Dynamics, reach: Reach, care: Care) -> Drained:
    """For a solution that will be read within `reach`."""
    absorption = claim.absorption
    if absorption is None or absorption.times is None or care == Care.EVERY_LOOK:
        return Drained(claim)
    times = np.unique([time for time in absorption.times if time >= -SAME_TIME])
    times = times[np.diff(times, prepend=-1) > SAME_TIME]
    if len(times) < _FEWEST_DRAINED:
        return Drained(claim)
    dividends = dividends_until(claim.maturity, dynamics.market)
    passed_over = _dividend_share(dynamics, dividends, times)
    if care == Care.LEAST and passed_over <= _MOST_FOR_DIVIDENDS:
        dividends = []
    else:
        passed_over = 0.0
    if not (stretches := list(_stretches(claim, dynamics, times, reach, dividends))):
        return Drained(claim)
    kept, dated, drains = np.ones(len(times), bool), [], []
    for first, last, has_first_seam in stretches:
        looks = times[first : last + 1]
        its = list(_drains(looks, has_first_seam))
        dated += [Dated(drain.start, ()) for drain in its[1:]]
        dated.append(_seam(claim, absorption, looks, its[-1].rate))
        if has_first_seam:
            dated.append(_seam(claim, absorption, looks[::-1], its[0].rate))
        kept[first + (looks[0] <= SAME_TIME) : last + 1] = False
        drains += its
    thinned = replace(claim, absorption=replace(absorption, times=times[kept].tolist()), dated=[*dated, *claim.dated])
    more_care = Care.AT_DIVIDENDS if passed_over else Care.EVERY_LOOK
    share = _error_share(dynamics, times, stretches) + passed_over + _leverage_share(dynamics, absorption, times)
    return Drained(thinned, tuple(drains), share, more_care)


def _stretches(
    claim: Claim, dynamics: Dynamics, times: Array, reach: Reach, dividends: list[Dividend]
) -> Iterator[_Stretch]:
    """Runs of looks that come often, with no jump among them."""
    market, gaps = dynamics.market, np.diff(times)
    breaks = gaps > _LONGEST_GAP
    breaks[1:] |= np.abs(np.log(gaps[1:] / gaps[:-1])) > math.log(_MOST_UNEVEN)
    jumps = [one.time for one in dividends if one.amount / market.spot + one.fraction > _LARGE_DIVIDEND]
    jumps += [time for time, events in claim.dated if any(isinstance(e, Choice) and not e.ceiling for e in events)]
    jumps += [] if claim.early_exercise is None else [claim.early_exercise.start]
    exact = dict.fromkeys(times.searchsorted([one.time - SAME_TIME for one in dividends]).tolist(), _AT_DIVIDENDS)
    cuts = [0, len(times), *(np.flatnonzero(breaks) + 1).tolist(), *times.searchsorted(jumps).tolist()]
    exact |= dict.fromkeys(cuts, _EXACT_LOOKS)
    latest = len(times) - (_EXACT_LOOKS if is_even(gaps[1:-1]) else _LAST_UNEVEN_LOOKS)
    for begin, stop in pairwise(sorted(exact)):
        first, last = max(begin + exact[begin], _FIRST_LOOKS), min(stop - exact[stop], latest) - 1
        if last - first < _FEWEST_DRAINED or not _is_steady(times[first : last + 1]):
            continue
        soon = begin == 0 and times[0] <= gaps[:last].max() + SAME_TIME
        at_once = soon and _is_far(claim, dynamics, reach, times[_EXACT_LOOKS])
        yield _Stretch(0 if at_once else first, last, not at_once)


def _is_steady(looks: Array) -> bool:
    """Whether one pace holds throughout, so that one rate can serve for a long span."""
    blocks = looks[_BLOCK:] - looks[:-_BLOCK]
    return not len(blocks) or bool(blocks.max() <= _BLOCKS_DIFFER * blocks.min())


def _is_far(claim: Claim, dynamics: Dynamics, reach: Reach, time: float) -> bool:
    spots, variance = np.array(reach.spots), reach.variances[-1]
    assert claim.absorption is not None
    survive, heston = claim.absorption.survive, dynamics.model.heston
    if not survive.holds(spots).all() or dividends_until(time, dynamics.market):
        return False
    volatility = math.sqrt(dynamics.integrated_variance(time, variance) / time) + heston.sigma * math.sqrt(time)
    if (leverage := dynamics.model.leverage) is not None:
        levels = [*reach.spots, *survive.edges]
        volatility *= leverage.largest(min(levels), max(levels), time)
    return bool(
        np.abs(np.log(spots[:, None] / survive.edges)).min() - _drift(dynamics, time)
        > _FAR * volatility * math.sqrt(time)
    )


def _drains(looks: Array, has_first_seam: bool) -> Iterator[Drain]:
    """A holiday matters most near a seam. So uneven looks have a rate for each span of weeks, short near seams."""
    gaps, length, cuts = np.diff(looks), looks[-1] - looks[0], {0, len(looks) - 1}
    span = 2 * _WEEK
    while not is_even(gaps) and (1 + has_first_seam) * span < length - _WEEK:
        marks = [looks[-1] - span, looks[0] + span] if has_first_seam else [looks[-1] - span]
        cuts.update(int(np.abs(looks - mark).argmin()) for mark in marks)
        span *= 2.5 if span < 3 * _WEEK else 3  # 2, 5, 15, 45, … weeks
    caught = catches(gaps)
    for start, end in pairwise(sorted(cuts)):
        rate = 1 / (2 * caught.part(slice(start, end)).overshoot ** 2)
        yield Drain(looks[start] if start or has_first_seam else 0.0, looks[end], rate)


def _seam(claim: Claim, absorption: Absorption, looks: Array, rate: float) -> Dated:
    """The partial look at the last of these, which may be in reverse: the problem is the same backward in time.

    With an overshoot of ℓ, a drain leaves ℓ²/2 more alive than a moved edge does, and ℓ² of it is outside.
    """
    recent = catches(np.abs(np.diff(looks[np.abs(looks - looks[-1]) < 6 * _WEEK + SAME_TIME])))
    count = max(int(np.count_nonzero(np.abs(looks - looks[-1]) < 2 * _WEEK + SAME_TIME)) - 1, 1)
    share = 1 / 2 - recent.part(slice(-count, None)).surplus * 2 * rate
    exercisable = claim.early_exercise is not None and looks[-1] > claim.early_exercise.start
    cash = absorption.cash_if_exercisable if exercisable else absorption.cash
    return Dated(looks[-1], (absorption.event(cash, share),))


def _dividend_share(dynamics: Dynamics, dividends: list[Dividend], times: Array) -> float:
    """Of the overshoot's effect. A dividend leaves a jump at the edge, which a drain mistimes by up to a gap."""
    paid = sum(one.amount / dynamics.market.spot + one.fraction for one in dividends)
    overshoot = EVEN_OVERSHOOT * dynamics.horizon(times[-1]).core_width * math.sqrt(np.diff(times).mean() / times[-1])
    return float(paid / overshoot / len(times))


def _leverage_share(dynamics: Dynamics, absorption: Absorption, times: Array) -> float:
    """Of the overshoot's effect. A leverage that changes within a gap's move of an edge acts there as a drift does."""
    if dynamics.model.leverage is None:
        return 0.0
    end, share = float(times[-1]), 0.0
    plain_move = math.sqrt(dynamics.integrated_variance(end) / end * np.diff(times).mean())
    for edge in np.log(absorption.survive.edges).tolist():
        move = plain_move * max(dynamics.mean_leverage(end, np.array([edge])).item(), dynamics.horizon(end).leverage)
        below, at, above = dynamics.mean_leverage(end, edge + move * np.array([-1, 0, 1])).clip(1e-100)
        share = max(share, math.log(above / below) ** 2 / 4 + _IF_BENT * abs(math.log(above * below / at**2)))
    return min(share, 1.0)


def _error_share(dynamics: Dynamics, times: Array, stretches: list[_Stretch]) -> float:
    gaps = np.concatenate([np.diff(times[first : last + 1]) for first, last, _ in stretches])
    end, gap = times[stretches[-1].last], gaps.mean()
    variance = max(dynamics.integrated_variance(end) / end, 1e-12)
    wildness, drifting = (
        dynamics.model.heston.sigma**2 * gap / variance,
        (_drift(dynamics, end) / end) ** 2 * gap / max(variance * dynamics.horizon(end).leverage ** 2, 1e-12),
    )
    cases = (_IF_NEAR, stretches[0].has_first_seam), (_IF_UNEVEN, not is_even(gaps)), (_IF_BROKEN, len(stretches) > 1)
    fitted = (_ALWAYS + sum(extra for extra, applies in cases if applies)) * max(gap / _DAY, 1)
    fitted += 0 if is_even(gaps) else _IF_SHORT_AND_UNEVEN / len(gaps) ** 2
    return float(fitted + _IF_SHORT / len(gaps) + _IF_WILD * min(wildness, 1) + min(drifting, 1))


def _drift(dynamics: Dynamics, time: float) -> float:
    """How far the log spot's mean moves."""
    return abs(math.log(dynamics.forward(time) / dynamics.market.spot))
