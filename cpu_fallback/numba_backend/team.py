"""How the threads that share one problem keep in step. Each owns a run of r planes, which stay in its own cache."""

from typing import NamedTuple

from numba.extending import register_jitable

from cpu_fallback.numba_backend.atomics import load_atomic, store_atomic, yield_core
from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import CACHE_LINE, LANES, prefetch, prefetch_to_write

_SPINS = 2000  # before a waiting thread gives its core away
_SPINS_PER_YIELD, _SPINS_PER_NODE = 300, 15  # roughly as long as giving way, and as a node's share of a step
_TRIPS = 16  # that `round_trip` takes the mean of
FORWARD, BACKWARD, MEETINGS, _IDLE, _SHOWN_IDLE, _SHOWN_PLANES, _SIGNALS, _TRIP = range(8)  # what each thread counts


@register_jitable
def counters_size(threads: int) -> int:
    """A cache line for the shared counter, then one for each thread."""
    return (threads + 1) * CACHE_LINE


class Team(NamedTuple):
    rank: int
    size: int
    first: int  # this thread's planes, from `first` up to `last`
    last: int
    counters: Pointer


@kernel
def _counts(team: Team, rank: int) -> Pointer:
    return at(team.counters, (rank + 1) * CACHE_LINE)


@kernel
def _spins_until(team: Team, rank: int, what: int, goal: int) -> int:
    spins = 0
    while load_atomic(at(_counts(team, rank), what)) < goal:
        spins += 1
        if spins > _SPINS:
            spins += _SPINS_PER_YIELD
            yield_core()
    return spins


@kernel
def _await(team: Team, rank: int, what: int, goal: int) -> None:
    spins = _spins_until(team, rank, what, goal)
    if spins:  # the neighbours are watching that cache line
        _counts(team, team.rank)[_IDLE] += spins


@kernel
def announce(team: Team, what: int) -> None:
    """This thread has done one more of `what`."""
    if team.size > 1:
        count = at(_counts(team, team.rank), what)
        store_atomic(count, count[0] + 1)


@kernel
def follow(team: Team, rank: int, what: int) -> None:
    """Wait until that thread, if there is one, has done more of `what` than this one."""
    if 0 <= rank < team.size:
        _await(team, rank, what, _counts(team, team.rank)[what] + 1)


@kernel
def round_trip(team: Team) -> int:
    """The spins that a signal takes from the first thread to the second and back. All threads get the same number."""
    total = 0
    for trip in range(1 + _TRIPS if team.rank < 2 else 0):
        if team.rank == 1:
            _spins_until(team, 0, _SIGNALS, trip + 1)
        announce(team, _SIGNALS)
        if team.rank == 0:
            spins = _spins_until(team, 1, _SIGNALS, trip + 1)
            total = total + spins if trip > 0 else 0  # the first also waits for the other thread to wake
    if team.rank == 0:
        _counts(team, 0)[_TRIP] = total // _TRIPS
        announce(team, _SIGNALS)
    _spins_until(team, 0, _SIGNALS, _TRIPS + 2)
    return int(_counts(team, 0)[_TRIP])


@kernel
def fetch_border(nodes: Pointer, count: int, area: int, k: int, to_write: bool) -> None:
    """Ask at once for `count` nodes of each of the two planes below plane k, which another core may hold.

    Where cores share no cache, each line takes far longer to come than to work on.
    """
    for node in range((k - 2) * area, (k - 2) * area + count + CACHE_LINE - LANES, CACHE_LINE):
        if to_write:
            prefetch_to_write(nodes, node)
            prefetch_to_write(nodes, node + area)
        else:
            prefetch(nodes, node)
            prefetch(nodes, node + area)


@kernel
def meet(team: Team) -> None:
    """Wait for the neighbours to get here. No operation reaches past their planes."""
    if team.size > 1:
        announce(team, MEETINGS)
        for rank in range(max(team.rank - 1, 0), min(team.rank + 2, team.size)):
            _await(team, rank, MEETINGS, _counts(team, team.rank)[MEETINGS])


@kernel
def meet_and_balance(team: Team, plane: int) -> Team:
    """Between steps. Cores differ in speed, so a thread that has waited takes over a plane from its neighbour."""
    if team.size == 1:
        return team
    mine = _counts(team, team.rank)
    mine[_SHOWN_IDLE], mine[_SHOWN_PLANES], mine[_IDLE] = mine[_IDLE], team.last - team.first, 0
    meet(team)
    first, last = team.first + _move(team, team.rank - 1, plane), team.last + _move(team, team.rank, plane)
    return Team(team.rank, team.size, first, last, team.counters)


@kernel
def _move(team: Team, lower: int, plane: int) -> int:
    """Of the border above thread `lower`. Both sides work it out alike, and each keeps at least two planes."""
    if lower < 0 or lower + 1 == team.size:
        return 0
    below, above = _counts(team, lower), _counts(team, lower + 1)
    lead = below[_SHOWN_IDLE] - above[_SHOWN_IDLE]
    if abs(lead) < _SPINS_PER_NODE * plane or (above if lead > 0 else below)[_SHOWN_PLANES] < 4:
        return 0
    return 1 if lead > 0 else -1
