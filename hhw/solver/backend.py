"""The protocols that back ends implement. Back ends register in the entry-point group `hhw.backends`."""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from hhw._types import Array
from hhw.solver.control import Control
from hhw.solver.problem import Problem

#: The nodes (r, v, s) of every layer that will be read.
Window = tuple[slice, slice, slice]
WHOLE: Window = slice(None), slice(None), slice(None)
CORNER: Window = slice(1), slice(1), slice(1)  # the least, for a solve that is run for its tape or its time

#: A problem's position, and its state [layer, r, v, s] at one of its `stops` or at its end. With a window, the values
#: outside it are unspecified, and the array is only lent: it must not be changed, or used after the next look is taken.
Look = tuple[int, Array]


def looks_of(problem: Problem) -> list[int]:
    """The instructions before which the state is looked at, in order."""
    return sorted({*problem.stops, len(problem.program)}) if problem.stops else [len(problem.program)]


class DeviceError(Exception):
    """A back end can't do this solve, or can't start at all. The message says why."""


class DeviceLostError(DeviceError):
    """The device is dead until the process restarts."""


class Backend(Protocol):
    name: str

    def status(self) -> tuple[bool, str]:
        """Whether it can take work now, and on what or why not."""

    def solve(
        self, problems: Sequence[Problem], windows: Sequence[Window | None], control: Control
    ) -> Generator[Look, None, None]:
        """Every look at problems of any shapes and programs. Each problem's looks come in order.

        It reserves its memory from `control`, and stops every few hundredths of a second to check it before it
        resumes, or less often if that is `unhurried`. Closing the generator abandons the rest.
        """


class Estimate(NamedTuple):
    """The seconds that some problems add to an accelerator's work."""

    host: float  # on the calling thread, to hand them over
    longest: float  # for the longest of them, however idle the device is
    share: float  # of the whole device


class Ticket(Protocol):
    """Problems that an accelerator has taken."""

    def cancel(self) -> None:
        """Abandon whatever is left of them."""


#: Is called from any thread, with some of a ticket's looks or with the error that ends it.
Deliver = Callable[[tuple[Ticket, Iterable[Look] | Exception]], None]


class Accelerator(Backend, Protocol):
    """A back end that works while the host does, and knows what that costs."""

    losses: Sequence[str]  # what happened to each device that was lost while in use
    refusals: Sequence[str]  # why each device that is there was never used

    def submit(
        self, problems: Sequence[Problem], windows: Sequence[Window | None], control: Control, deliver: Deliver
    ) -> Ticket:
        """As `solve`, without waiting. Once `control` ends the work, nothing more is delivered."""

    def estimate(self, problems: Sequence[Problem]) -> Estimate: ...

    def cpu_seconds(self, problems: Sequence[Problem]) -> float:
        """What the CPU would take in its place."""

    def delay(self) -> float:
        """The seconds that any new work would take, for the round trip and for the work that is there already."""

    def speed_up(self) -> float:
        """How many times as fast as the CPU it is, when it is kept full."""

    def measured(self) -> dict[str, Any]:
        """The costs behind these and the state of each device, as JSON."""
