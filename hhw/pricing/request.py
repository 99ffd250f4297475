"""What can be asked for, beyond the market, the model and the contract."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from hhw import _checks as check
from hhw.contracts.claim import Contract
from hhw.errors import InputError
from hhw.market.market import Market
from hhw.market.model import Model
from hhw.risk.market_vega import QuoteResponse
from hhw.risk.scenarios import Scenarios
from hhw.solver.schemes import SchemeName

MeshName = Literal["fitted", "reference", "uniform"]
MethodName = Literal["auto", "adi_3d", "adi_forward", "closed_form"]
BackendName = Literal["auto", "cuda", "numba", "numpy"]
FieldName = Literal["price", "delta", "gamma", "vega", "vanna", "volga", "rho", "theta"]
FIELDS: tuple[str, ...] = get_args(FieldName)
_CHOICES = {"mesh": get_args(MeshName), "method": get_args(MethodName), "backend": get_args(BackendName)}


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Cells along each axis, and time steps. With `rate` 0, the solve has two dimensions."""

    spot: int
    variance: int
    rate: int = 0
    time: int

    def __post_init__(self) -> None:
        for name, least in (("spot", 4), ("variance", 3), ("rate", 0), ("time", 1)):
            check.assign(self, **{name: check.count(f"numerics.grid.{name}", getattr(self, name), least)})
        if self.rate == 1:
            raise InputError("numerics.grid.rate", "got 1, but it must be at least 2, or 0 for two dimensions")


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """How to solve. Naming a `scheme`, `theta`, `damping` or `backend` asks for a PDE solve, not the closed form."""

    tolerance: float | None = None
    grid: Grid | None = None
    mesh: MeshName = "fitted"
    scheme: SchemeName | None = None
    theta: float | None = None
    damping: bool | None = None
    method: MethodName = "auto"
    backend: BackendName = "auto"
    deadline: float | None = None

    def __post_init__(self) -> None:
        for name, known in _CHOICES.items():
            check.choice(f"numerics.{name}", getattr(self, name), known)
        if self.scheme is not None:
            check.choice("numerics.scheme", self.scheme, get_args(SchemeName))
        for name, low, high in (("tolerance", 1e-30, 1e15), ("theta", 0.01, 2), ("deadline", 1e-9, 1e9)):
            if getattr(self, name) is not None:
                check.store(self, f"numerics.{name}", low, high)
        if self.damping not in (None, True, False):
            raise InputError("numerics.damping", f"got {self.damping!r}, but it must be true or false")
        if self.tolerance is not None and self.grid is not None:
            raise InputError("numerics.tolerance", "a fixed grid takes the place of a tolerance: give only one of them")

    @property
    def solver_settings(self) -> list[str]:
        """The settings given that only a PDE solve uses."""
        named = [name for name in ("scheme", "theta", "damping") if getattr(self, name) is not None]
        return named + ["backend"] * (self.backend != "auto")


@dataclass(frozen=True, kw_only=True)
class SurfaceAxes:
    """The points and fields of a surface. An axis left out holds today's value alone."""

    spot: Sequence[float] | None = None
    variance: Sequence[float] | None = None
    rate: Sequence[float] | None = None
    fields: Sequence[FieldName] = ("price",)

    def __post_init__(self) -> None:
        ranges = {
            "spot": (0, check.LARGEST_AMOUNT),
            "variance": (0, 1e3),
            "rate": (-check.LARGEST_RATE, check.LARGEST_RATE),
        }
        for name, (low, high) in ranges.items():
            if getattr(self, name) is not None:
                check.assign(self, **{name: check.numbers(f"surface.{name}", getattr(self, name), low, high)})
        if isinstance(self.fields, str) or not self.fields:
            raise InputError("surface.fields", f"got {self.fields!r}, but it must list some of {', '.join(FIELDS)}")
        for n, name in enumerate(self.fields):
            check.choice(f"surface.fields[{n}]", name, FIELDS)
        check.assign(self, fields=tuple(dict.fromkeys(self.fields)))


@dataclass(slots=True)
class Request:
    """One contract, or several options that can share a solve.

    Several get nothing but prices, Greeks and scenarios; and sensitivities, if one function of the forward prices them.
    """

    market: Market
    model: Model
    contracts: Sequence[Contract]
    numerics: Numerics
    sensitivities: Sequence[str] | Literal["all"] = ()
    surface: SurfaceAxes | bool = False
    exercise_boundary: bool = False
    solve_for_price: float | None = None
    tolerances: Sequence[float] | None = None  # for each contract, in place of the numerics'
    greeks: Sequence[str] = FIELDS[1:]  # that will be looked at; where others would cost a solve, they are left at 0
    scenarios: Scenarios | None = None  # never with a surface
    response: QuoteResponse | None = None  # asks for market vega
    warnings: Sequence[str] = ()  # that arose as the request was put together
