"""Whole books: trades that can share a solve do, and the rest run in lockstep, batched for the back end."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhw.contracts.claim import Contract
from hhw.errors import HHWError, NumericalError
from hhw.market.market import Market
from hhw.market.model import Model
from hhw.pricing.book_risk import NO_RISK, BookRisk
from hhw.pricing.choice import shared_solve, takes_forward_pass
from hhw.pricing.engine import pricing_jobs
from hhw.pricing.forward_pass import FEWEST_IN_A_PASS
from hhw.pricing.request import Numerics, Request
from hhw.pricing.result import Result
from hhw.pricing.shared_strikes import shared_terms
from hhw.pricing.shortcut import Shortcut
from hhw.solver import driver, registry
from hhw.solver.control import Control

_MOST_SHARING = 2_000  # options in one solve, and in one slice
_UNHURRIED_SLICE = 32  # solves, where no result is awaited early and no tape is kept: more of them then share a batch
_FORWARD_PASS = "every strike and maturity"


class Group(NamedTuple):
    """A request, and for each of its contracts the positions in the book of the trades that hold it."""

    request: Request
    positions: Sequence[Sequence[int]]


Slice = Sequence[Group]  # the unit of work that a thread or a cluster's worker takes


def price_book(
    market: Market,
    model: Model,
    contracts: Sequence[Contract],
    numerics: Numerics,
    control: Control,
    risk: BookRisk = NO_RISK,
) -> list[Result | HHWError]:
    """A book on one market and model, on this thread."""
    results: dict[int, Result | HHWError] = {}
    with np.errstate(all="ignore"):
        if risk == NO_RISK and (shortcut := Shortcut.open(market, model, numerics, control)) is not None:
            for positions in _europeans_by_expiry(contracts):
                results.update(zip(positions, shortcut.results([contracts[n] for n in positions]) or (), strict=False))
    if len(results) < len(contracts):
        trades = ((n, market, model, contract) for n, contract in enumerate(contracts) if n not in results)
        size = slice_size(numerics, control)
        if risk == NO_RISK and control.deadline == math.inf:
            size, control = max(size, _UNHURRIED_SLICE), replace(control, unhurried=True)
        for some in slices(trades, numerics, size, risk):
            for priced in price_slice(some, control):
                results.update(priced)
    return [results[n] for n in range(len(contracts))]


def _europeans_by_expiry(contracts: Sequence[Contract]) -> Iterable[list[int]]:
    """The positions of those with one maturity and kind of payoff."""
    groups = defaultdict(list)
    for n, contract in enumerate(contracts):
        if (option := contract.european) is not None:
            groups[option.maturity, option.payoff.kind].append(n)
    return groups.values()


def slice_size(numerics: Numerics, control: Control) -> int:
    """Solves in a slice: enough to fill a GPU; on a CPU few, so that results flow and the deadline is fair."""
    return registry.solves_at_once(numerics.backend, control.backend)


def slices(
    trades: Iterable[tuple[int, Market, Model, Contract]],
    numerics: Numerics,
    size: int,
    risk: BookRisk = NO_RISK,
    *,
    most_europeans: int = _MOST_SHARING,
) -> Iterator[Slice]:
    """Cut a book into slices of up to `size` solves. Identical contracts are priced once.

    No more than `most_europeans` share one function of the forward.
    """
    settings: dict[tuple[Market, Model], int] = {}
    groups: dict[tuple[int, Hashable], tuple[Market, Model, dict[Contract, list[int]]]] = {}
    last: tuple[Market | None, Model | None, int] = (None, None, 0)
    for position, market, model, contract in trades:
        if market is not last[0] or model is not last[1]:  # hashing a model costs more than all the rest
            last = market, model, settings.setdefault((market, model), len(settings))
        key = last[2], _sharing_key(contract, market, model, numerics, risk)
        groups.setdefault(key, (market, model, {}))[2].setdefault(contract, []).append(position)
    current: list[Group] = []
    count, most_sharing = 0, risk.most_sharing(_MOST_SHARING)  # of the contracts in those
    for (_, shared), (market, model, held) in groups.items():
        contracts, positions = list(held), list(held.values())
        most = most_sharing
        if shared is _FORWARD_PASS:
            most = most if len(held) >= FEWEST_IN_A_PASS else 1
        elif contracts[0].european is not None:
            most = min(most, most_europeans)
        for start in range(0, len(contracts), most):
            part = slice(start, start + most)
            current.append(Group(risk.added_to(Request(market, model, contracts[part], numerics)), positions[part]))
            count += len(current[-1].positions)
            if len(current) == size or count >= most_sharing:
                yield current
                current, count = [], 0
    if current:
        yield current


def _sharing_key(contract: Contract, market: Market, model: Model, numerics: Numerics, risk: BookRisk) -> Hashable:
    """What a contract has in common with those that can share its solve."""
    expiry = shared_solve(contract, market, model, numerics)
    if risk.sensitivities and (expiry is None or model.leverage is not None or numerics.grid is not None):
        return contract  # the transposed pass starts from one contract's point
    if expiry is not None:
        return expiry
    if takes_forward_pass(contract, market, model, numerics):  # which starts from today's state alone
        return _FORWARD_PASS if risk.scenarios is None else contract
    shared = shared_terms(contract, market, numerics) if model.leverage is None else None
    return contract if shared is None else ("every strike of", shared)


def price_slice(groups: Slice, control: Control) -> Iterator[list[tuple[int, Result | HHWError]]]:
    """The trades of each group with their results, as the groups finish."""
    for n, results in driver.run_all(pricing_jobs([group.request for group in groups], control), control):
        request, positions = groups[n].request, groups[n].positions
        if isinstance(results, NumericalError) and len(positions) > 1:  # find the option at fault
            for part in (slice(len(positions) // 2), slice(len(positions) // 2, None)):
                yield from price_slice(
                    [Group(replace(request, contracts=request.contracts[part]), positions[part])], control
                )
            continue
        each: Sequence[Result | HHWError] = [results] * len(positions) if isinstance(results, HHWError) else results
        yield [(position, result) for held, result in zip(positions, each, strict=True) for position in held]
