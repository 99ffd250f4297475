"""Scalar loops that a back end may compile.

The tables of a solve are so small that NumPy would spend its time on being called, not on arithmetic. They are built
by plain loops instead. These run as they are until a back end lends them a compiler, and give the same digits either
way. So they keep to floats, ints, arrays, named tuples of those and `math`, raise nothing, and check their own indices.
A compiled loop returns copies, never views of its arguments.
"""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Generic, ParamSpec, TypeVar

from hhw._types import Array

P = ParamSpec("P")
T = TypeVar("T")

#: A compiler takes a loop's types from its annotations; these give an array's kind of entry and its number of axes.
Vector = Annotated[Array, float, 1]
Table = Annotated[Array, float, 2]
Tables = Annotated[Array, float, 3]
Block = Annotated[Array, float, 4]
Indices = Annotated[Array, int, 1]

LOOPS: list["Loop[..., object]"] = []
HELPERS: list[Callable[..., object]] = []


class Loop(Generic[P, T]):
    """Marks a loop that ordinary code calls, with positional arguments, as loops may. A compiler sets `run`."""

    def __init__(self, plain: Callable[P, T]) -> None:
        self.plain = self.run = plain
        self.requests = 0  # for a compiler, by `registry.compile_loop`
        LOOPS.append(self)  # type: ignore[arg-type]

    if TYPE_CHECKING:

        def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T: ...

    else:  # a method that passed the arguments on would take as long as many a loop does
        __call__ = property(attrgetter("run"))


def helper(function: Callable[P, T]) -> Callable[P, T]:
    """Marks a function that loops call. Ordinary code that calls it gets it uncompiled."""
    HELPERS.append(function)
    return function


def each(count: int) -> Iterable[int | slice]:
    """The indices of a loop whose passes are independent. Without a compiler, NumPy takes them all in one pass."""
    return (0,) if count == 1 else (slice(count),)
