"""Sensitivities of random contracts of every kind, against central bumps on a much finer grid."""

import argparse
import json
import multiprocessing
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import hhw
from benchmarks import draws, note_draws
from hhw.market.dynamics import Dynamics
from hhw.methods.method import Method, Sites
from hhw.methods.readout import PRICE, Points
from hhw.pricing.choice import choose, shared_solve
from hhw.pricing.points import points_to_read
from hhw.pricing.request import Request
from hhw.pricing.resolved import ResolvedRequest
from hhw.risk import parameters
from hhw.solver import cores, driver
from hhw.solver.control import Control
from hhw.study.cases import Case

_CHECKED = 3  # of each contract's sensitivities, drawn at random
_FINER, _MOST_WORK = 2, 2e7  # times the price's own grid; nodes times steps, as long as it is finer at all
_NARROW, _WIDE = 0.004, 0.04  # of a bump, as a share of the parameter's size
_PLAIN_GAP = 3  # between the two, in changes of the narrow one from one grid to the next
_SHARE, _FLOOR = 0.01, 1e-4  # the floor is a change in price, over the spot, for a move of the parameter's own size
_KINDS = (
    lambda seed: ("european", draws.european(seed)),
    draws.contract,
    lambda seed: ("american", draws.american(seed)[1]),
    draws.contract,
    lambda seed: ("daily barrier", draws.daily_barrier(seed)[1]),
    lambda seed: ("note", note_draws.note(seed)[1]),
)


class Check(NamedTuple):
    seed: int
    kind: str
    name: str
    found: float
    expected: float
    floor: float

    @property
    def ratio(self) -> float:
        """Of the error to what is allowed."""
        return abs(self.found - self.expected) / (_SHARE * abs(self.expected) + self.floor)


def draw(seed: int) -> tuple[str, Case]:
    """A flat curve becomes one with five pillars."""
    kind, case = _KINDS[seed % len(_KINDS)](seed // 3 if _KINDS[seed % len(_KINDS)] is draws.contract else seed // 6)
    if case.market.curve is None:
        return kind, case
    times, rate = (
        (case.option.claim().maturity * np.array([0.1, 0.3, 0.6, 0.9, 1.4])).tolist(),
        case.market.curve.zero_rates[0],
    )
    curve = hhw.Curve(times=times, zero_rates=(rate + np.linspace(-0.002, 0.002, 5)).tolist())
    return kind, replace(case, market=replace(case.market, curve=curve))


def _method(case: Case, dynamics: Dynamics, path: str) -> tuple[Method, Sites[Points]]:
    request = Request(dynamics.market, dynamics.model, [case.option], hhw.Numerics())
    resolved = ResolvedRequest(request, dynamics)
    points = points_to_read(resolved, None)
    return choose(resolved, points, [path], driver.Route("auto"), Control()), points


def by_bumps(case: Case, grid_spots: int, path: str, index: int) -> float:
    """By a narrow bump, unless it takes a wide one to move the edge of a choice across cells.

    The price may bend within that, and by a great deal where exercise is about as good now as later. So even with a
    choice, a narrow bump that is steady and plainly differs is believed.
    """
    narrow, change = _by_width(case, grid_spots, path, index, _NARROW)
    if not case.option.claim().has_choices:
        return narrow
    wide, _ = _by_width(case, grid_spots, path, index, _WIDE)
    return narrow if abs(wide - narrow) > _PLAIN_GAP * change else wide


def _by_width(case: Case, grid_spots: int, path: str, index: int, width: float) -> tuple[float, float]:
    """The slope, extrapolated from two grids, and its change from one to the other."""
    dynamics = Dynamics(case.market, case.model)
    (up, step), (down, _) = (parameters.bumps(dynamics, path, one)[index] for one in (width, -width))
    method, points = _method(case, dynamics, path)

    def slope(level: int) -> float:
        if path == parameters.DIVIDENDS:  # they are part of the mesh's tables
            jobs = [_method(case, one, path)[0].solve(level, [one], points) for one in (up, down)]
        else:
            jobs = [method.solve(level, [one], points) for one in (up, down)]
        above, below = (driver.run(job, Control())[0].today[PRICE].item() for job in jobs)
        return (above - below) / (2 * step)

    if not method.solves_a_pde:
        return slope(1), 0.0
    level = round(grid_spots / method.cells(1).spot)
    fine = _FINER * level
    while fine > level + 2 and method.cells(fine).nodes * method.cells(fine).time * method.grids > _MOST_WORK:
        fine -= 1
    coarse, at_fine = round(0.7 * fine), slope(fine)
    change = at_fine - slope(coarse)
    return at_fine + change * coarse**2 / (fine**2 - coarse**2), abs(change)


def checks(known: dict[str, float], seed: int) -> list[Check]:
    (kind, case), random = draw(seed), np.random.default_rng([seed, 9])
    asked = {"sensitivities": "all", "numerics": hhw.Numerics(deadline=60)}
    result = hhw.price(case.market, case.model, case.option, **asked)
    assert result.sensitivities is not None
    figures = {(path, n): x for path, its in result.sensitivities.items() for n, x in enumerate(np.atleast_1d(its))}
    idle = [] if case.model.hull_white else ["model.correlation.spot_rate", "model.correlation.variance_rate"]
    names, found, dynamics = (
        [one for one in figures if one[0] not in [parameters.V0, *idle]],
        [],
        Dynamics(case.market, case.model),
    )
    for path, index in (names[n] for n in random.choice(len(names), _CHECKED, replace=False)):
        name, grid = f"{path}[{index}]", result.diagnostics.grid
        expected = known.get(f"{seed} {name}")
        expected = by_bumps(case, grid.spot if grid else 52, path, index) if expected is None else expected
        size = parameters.bumps(dynamics, path, _WIDE)[index][1] / _WIDE
        found.append(Check(seed, kind, name, float(figures[path, index]), expected, _FLOOR * case.market.spot / size))
    if shared_solve(case.option, case.market, case.model, hhw.Numerics()):
        book = [case.option, replace(case.option, strike=1.15 * case.option.strike)]
        shared = hhw.price_book(case.market, case.model, book, **asked)[0].sensitivities
        figures = {f"{path}[{n}]": x for path, its in shared.items() for n, x in enumerate(np.atleast_1d(its))}
        found += [one._replace(kind=f"{kind} in a book", found=float(figures[one.name])) for one in found]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=360, help="of contracts")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--references", type=Path, help="a JSON file that keeps the reference values between runs")
    options = parser.parse_args()
    known = json.loads(options.references.read_text()) if options.references and options.references.exists() else {}
    seeds, processes, found = range(options.first_seed, options.first_seed + options.count), cores.available(), []
    os.environ.update(HHW_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        for some in tqdm(pool.imap(partial(checks, dict(known)), seeds), total=len(seeds), disable=None):
            found += some
            known |= {f"{one.seed} {one.name}": one.expected for one in some}
            if options.references:
                options.references.write_text(json.dumps(known))
    print(
        "| Kind | Sensitivities | Within 1% and the floor | Within 1% alone | Worst error / allowed |\n"
        + "|---" * 5
        + "|"
    )
    for kind in [*dict.fromkeys(one.kind for one in found), "all"]:
        some = [one for one in found if kind in (one.kind, "all")]
        ratios, bare = np.array([[one.ratio, one._replace(floor=1e-9).ratio] for one in some]).T
        print(f"| {kind} | {len(some)} | {np.mean(ratios <= 1):.1%} | {np.mean(bare <= 1):.1%} | {ratios.max():.2f} |")
    for one in found:
        if one.ratio > 1:
            print(f"seed {one.seed} ({one.kind}): {one.name} is {one.found:.5g}, not {one.expected:.5g}")
    return int(np.mean([one.ratio <= 1 for one in found]) < 0.99)


if __name__ == "__main__":
    raise SystemExit(main())
