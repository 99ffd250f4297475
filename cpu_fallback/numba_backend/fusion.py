"""Which neighbouring instructions one thread does in a single pass over the nodes.

A team fuses nothing, since its threads read one another's planes between those instructions. On a large grid, fusing
spares trips to main memory, but its planes overflow L2, so the back end chooses by the processor. No digit depends on
either. Without an r axis, fusing moves a division and so changes the rounding, but such a problem is never shared, and
never counts as large.
"""

from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.iteration import any_differs
from cpu_fallback.numba_backend.layout import Member
from cpu_fallback.numba_backend.pointers import at
from hhw._types import Array
from hhw.solver.problem import CHANGE, CORRECTION, DECAY, Op

#: From about here, a step waits for memory. Found on Skylake and on Zen 5.
LARGE_NODES = 350_000
_LEAST_JOINT_PLANES = 5  # with fewer, the loops along r are too short to repay their starts
_CROWDING = 256  # planes that lie a multiple of this many nodes apart compete for the same few places in L1


@kernel
def is_large(rates: int, area: int) -> bool:
    return rates > 1 and rates * area > LARGE_NODES


@kernel
def can_join(m: Member) -> bool:
    """Whether a `joint_sweep` is right for the member's current step, and likely to gain."""
    area, decays = m.variances * m.width, at(m.r_profiles, DECAY * m.rates)
    gains = m.rates >= _LEAST_JOINT_PLANES and area % _CROWDING != 0 and not is_large(m.rates, area)
    return gains and not any_differs(decays, m.rates, decays[0])


@kernel
def sweeps_next(program: Array, n: int) -> bool:
    """Whether instruction n is a stage whose result goes straight on to a sweep along r."""
    if n < 0 or n + 1 == len(program):
        return False
    now, then = program[n], program[n + 1]
    if now.step != then.step or now.r_row != then.r_row or now.theta != then.theta:
        return False
    if then.op != Op.SWEEP and then.op != Op.FINISH:
        return False
    if now.op == Op.PREDICT:
        return bool(then.target == CHANGE)
    return bool(now.op == Op.CORRECT and then.target == CORRECTION)


@kernel
def splits_next(program: Array, n: int) -> bool:
    """Whether instruction n is a sweep whose solution goes straight on to the splitting."""
    if n + 1 == len(program):
        return False
    now, then = program[n], program[n + 1]
    if now.step != then.step or now.s_row != then.s_row:
        return False
    if now.op == Op.SWEEP:
        return bool(now.target == CHANGE and then.op == Op.PRESPLIT)
    return bool(now.op == Op.FINISH and then.op == Op.SPLIT)
