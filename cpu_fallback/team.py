"""How the threads that share one problem keep in step. Each owns a run of r planes, which stay in its own cache."""

from typing import NamedTuple

from cpu_fallback.simd import LANES, Pointer, at, fetch_add, kernel, load_atomic, yield_core

_SPINS = 2000  # before a waiting thread gives its core away
FORWARD, BACKWARD, MEETINGS = range(3)  # what each thread counts


def counters_size(threads: int) -> int:
    """A cache line for the shared counter, then one for each thread."""
    return (threads + 1) * LANES


class Team(NamedTuple):
    rank: int
    size: int
    first: int  # this thread's planes, from `first` up to `last`
    last: int
    counters: Pointer


@kernel
def _await(counter: Pointer, goal: int) -> None:
    spins = 0
    while load_atomic(counter) < goal:
        spins += 1
        if spins > _SPINS:
            yield_core()


@kernel
def announce(team: Team, what: int) -> None:
    """This thread has done one more of `what`."""
    if team.size > 1:
        fetch_add(at(team.counters, (team.rank + 1) * LANES + what), 1)


@kernel
def follow(team: Team, rank: int, what: int) -> None:
    """Wait until that thread, if there is one, has done more of `what` than this one."""
    if 0 <= rank < team.size:
        _await(at(team.counters, (rank + 1) * LANES + what), team.counters[(team.rank + 1) * LANES + what] + 1)


@kernel
def meet(team: Team) -> None:
    """Wait for the neighbours to get here. No operation reaches past their planes."""
    announce(team, MEETINGS)
    for rank in range(max(team.rank - 1, 0), min(team.rank + 2, team.size)):
        _await(at(team.counters, (rank + 1) * LANES + MEETINGS), team.counters[(team.rank + 1) * LANES + MEETINGS])
