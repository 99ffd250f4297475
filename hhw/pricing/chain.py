"""European options for strikes × maturities, with one solve for each maturity or one forward pass for all."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hhw import _checks as check
from hhw._tabular import Tabular
from hhw._types import Array
from hhw.contracts.option import Option
from hhw.contracts.payoffs import OptionType
from hhw.errors import HHWError, LimitError
from hhw.market.market import Market
from hhw.market.model import Model
from hhw.methods.readout import DELTA, GAMMA, PRICE, VEGA
from hhw.methods.vanillas import ERRORS, VOLATILITY
from hhw.pricing.choice import shared_solve, takes_forward_pass
from hhw.pricing.engine import pricing_jobs
from hhw.pricing.forward_pass import FEWEST_IN_A_PASS
from hhw.pricing.request import FIELDS, Numerics, Request
from hhw.pricing.result import Diagnostics, Result
from hhw.pricing.shortcut import Shortcut
from hhw.solver import driver
from hhw.solver.control import Control

_TOGETHER = 16  # maturities in lockstep
_GREEKS = {"delta": DELTA, "gamma": GAMMA, "vega": VEGA}


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain(Tabular):
    """Each array is [maturity, strike]. NaN marks an implied volatility that has no meaning."""

    strikes: Array
    maturities: Array
    price: Array
    error_estimate: Array | None
    converged: bool | None
    implied_volatility: Array
    delta: Array
    gamma: Array
    vega: Array
    diagnostics: Sequence[Diagnostics]  #: one for each maturity
    warnings: Sequence[str]
    greek_errors: Mapping[str, Array] | None = None  #: of delta, gamma and vega; None on a fixed grid


class _Row(NamedTuple):
    """One maturity of a chain."""

    numbers: Array  # [strike, column], as in `methods/vanillas.py`
    diagnostics: Diagnostics
    warnings: list[str]  # but for those of a missed tolerance
    missed: int = 0
    controlled: bool = True


def price_chain(
    market: Market,
    model: Model,
    kind: OptionType,
    strikes: Sequence[float],
    maturities: Sequence[float],
    numerics: Numerics,
    control: Control,
) -> Chain:
    check.choice("type", kind, ("call", "put"))
    strikes = check.numbers("strikes", strikes, check.SMALLEST_AMOUNT, check.LARGEST_AMOUNT)
    maturities = check.numbers("maturities", maturities, 0, check.LONGEST)
    if (size := len(strikes) * len(maturities)) > control.limits.chain_options:
        raise LimitError(
            "strikes", f"the chain has {size:,} options, but the limit is {control.limits.chain_options:,}"
        )
    distinct = {strike: n for n, strike in enumerate(dict.fromkeys(strikes))}
    times = list(dict.fromkeys(maturities))
    found = _by_shortcut(market, model, kind, list(distinct), times, numerics, control)
    if rest := [time for time in times if time not in found]:
        control.check()  # before making an option for each strike
        found |= _by_engine(market, model, kind, list(distinct), rest, numerics, control)
    table = np.array([found[time].numbers for time in maturities])
    if len(distinct) < len(strikes):
        table = table[:, [distinct[strike] for strike in strikes]]
    table = table.transpose(2, 0, 1).copy()
    controlled, missed = all(row.controlled for row in found.values()), sum(row.missed for row in found.values())
    warnings = [text for time in times for text in found[time].warnings]
    if missed:
        warnings.append(
            f"{missed} price(s) stopped short of the tolerance, at the deadline or the size limit: see error_estimate."
        )
    return Chain(
        strikes=np.array(strikes),
        maturities=np.array(maturities),
        price=table[PRICE],
        error_estimate=table[ERRORS + PRICE] if controlled else None,
        converged=not missed if controlled else None,
        implied_volatility=table[VOLATILITY],
        delta=table[DELTA],
        gamma=table[GAMMA],
        vega=table[VEGA],
        greek_errors={name: table[ERRORS + row] for name, row in _GREEKS.items()} if controlled else None,
        diagnostics=[found[time].diagnostics for time in maturities],
        warnings=list(dict.fromkeys(warnings)),
    )


def _by_shortcut(
    market: Market,
    model: Model,
    kind: OptionType,
    strikes: Sequence[float],
    maturities: Sequence[float],
    numerics: Numerics,
    control: Control,
) -> dict[float, _Row]:
    """The maturities that the shortcut takes. Options are made only at the corners, where any warning would show."""
    with np.errstate(all="ignore"):
        if (shortcut := Shortcut.open(market, model, numerics, control)) is None:
            return {}

        def takes(maturity: float, strike: float) -> bool:
            option = Option(type=kind, strike=strike, maturity=maturity)
            return shortcut.takes(option) and not any(option.cautions(market))

        if not takes(min(maturities), min(strikes)) or not takes(max(maturities), max(strikes)):
            maturities = [time for time in maturities if takes(time, min(strikes)) and takes(time, max(strikes))]
        if not maturities:
            return {}
        tables = shortcut.tables(maturities, np.array(strikes), np.full(len(strikes), 1.0 if kind == "call" else -1.0))
    return {
        time: _Row(table.rows, table.diagnostics, shortcut.warnings)
        for time, table in zip(maturities, tables, strict=True)
        if table is not None
    }


def _by_engine(
    market: Market,
    model: Model,
    kind: OptionType,
    strikes: Sequence[float],
    maturities: Sequence[float],
    numerics: Numerics,
    control: Control,
) -> dict[float, _Row]:
    requests, priced = (
        _requests(market, model, kind, strikes, maturities, numerics),
        defaultdict[float, dict[float | None, Result]](dict),
    )
    for start in range(0, len(requests), _TOGETHER):
        some = requests[start : start + _TOGETHER]
        for n, results in driver.run_all(pricing_jobs(some, control), control):
            if isinstance(results, HHWError):
                raise results
            for contract, result in zip(some[n].contracts, results, strict=True):
                assert contract.european is not None
                priced[contract.european.maturity][contract.european.strike] = result
    return {time: _row([priced[time][strike] for strike in strikes]) for time in maturities}


def _row(results: Sequence[Result]) -> _Row:
    return _Row(
        numbers=np.array([_numbers(result) for result in results], dtype=float),
        diagnostics=results[0].diagnostics,
        warnings=[text for result in results for text in result.warnings[: -1 if result.converged is False else None]],
        missed=sum(result.converged is False for result in results),
        controlled=all(result.converged is not None for result in results),
    )


def _numbers(result: Result) -> list[float | None]:
    names = FIELDS[DELTA:]
    greeks = [getattr(result.greeks, name) for name in names]
    greek_errors = [getattr(result.greek_errors, name, None) for name in names]
    return [result.price, *greeks, result.error_estimate, *greek_errors, result.implied_volatility]


def _requests(
    market: Market,
    model: Model,
    kind: OptionType,
    strikes: Sequence[float],
    maturities: Sequence[float],
    numerics: Numerics,
) -> list[Request]:
    """One for each maturity whose strikes share a solve. The rest share a forward pass, unless the grid is fixed."""
    requests, forward = [], []
    for maturity in maturities:
        options = [Option(type=kind, strike=strike, maturity=maturity) for strike in strikes]
        if shared_solve(options[0], market, model, numerics):
            requests.append(Request(market, model, options, numerics))
        elif takes_forward_pass(options[0], market, model, numerics):
            forward += options
        else:
            requests += [Request(market, model, [option], numerics) for option in options]
    parts = [forward] if len(forward) >= FEWEST_IN_A_PASS else [[option] for option in forward]
    return [*requests, *(Request(market, model, part, numerics, greeks=tuple(_GREEKS)) for part in parts)]
