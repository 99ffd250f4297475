"""Terms that are probably a slip get a warning, ordinary ones get none, and a wrong type is shown its right form."""

from datetime import date, datetime

import numpy as np
import pytest

import hhw
from tests.contracts.test_note_dates import MONDAY, TODAY, call, coupons, dated, every
from tests.models import market, note, option, rows

DAILY = hhw.KnockIn(level=0.65, monitoring="daily")
SNOWBALL = [hhw.Observation(time=n, autocall=1, redemption=1 + 0.15 * n) for n in range(1, 8)]
FOUR_DAYS_OFF = every(end=date(2027, 1, 9))


def knock_out(**terms):
    return option(barrier=hhw.Barrier(knock="out", **terms))


@pytest.mark.parametrize(
    ("contract", "spot", "words"),
    [
        (note(bonus=1.2), 100, "repays 220%"),
        (note(rows(coupon=0.75, coupon_barrier=0.02)), 100, "swapped"),
        (note(rows(coupon=0.75, coupon_barrier=0)), 100, "0.0075 for 0.75%"),
        (note(rows(autocall=0.05)), 100, "very low autocall"),
        (note(knock_in=DAILY), 64, "set note.knock_in.hit"),
        (knock_out(lower=0.8), 100, "absolute prices"),
        (option(maturity=1e-9), 100, "counts as today"),
        (knock_out(lower=80, monitoring="daily"), 79, "not to have been hit"),
        (dated(coupons(every(end=date(2027, 2, 10)))), 100, "time has no start"),
        (dated(coupons(FOUR_DAYS_OFF)), 93, "time has no start"),
        (note([coupons(every(end=1.1))]), 100, "time has no start"),
        (
            note(rows(1, 1.1), knock_in=hhw.KnockIn(level=0.6, monitoring=every(end=None))),
            100,
            "monitoring has no start",
        ),
        (dated(coupons(every(start=TODAY, end=date(2027, 2, 10)))), 100, "short period"),
        (dated(coupons(), call(date(2026, 7, 2))), 100, "[1] at 2026-07-02 and note.observations[0] at 2026-07-06"),
        (dated(coupons(), call(0.5)), 100, "under a week apart"),
        (dated(coupons(MONDAY), call(date(2026, 7, 3))), 100, "under a week apart"),
    ],
)
def test_a_likely_slip_gets_one_warning(contract, spot, words):
    [warning] = contract.cautions(market(spot))
    assert words in warning


@pytest.mark.parametrize(
    ("contract", "spot"),
    [
        (note(SNOWBALL, bonus=1.05), 100),
        (note(rows(1, 20, coupon=0, coupon_barrier=0, autocall=None), bonus=1.2), 100),
        (note([hhw.Observation(time=n / 4, coupon=0.04 * n, coupon_barrier=1, autocall=1) for n in range(1, 21)]), 100),
        (note(knock_in=DAILY), 66),
        (note(knock_in=hhw.KnockIn(level=0.65, monitoring="daily", hit=True)), 50),
        (note(knock_in=hhw.KnockIn(level=0.65, monitoring="maturity")), 50),
        (note(knock_in=hhw.KnockIn(level=0.65, monitoring=every("1B", start=0.5, end=None))), 50),
        (knock_out(lower=30, upper=300), 100),
        (option(maturity=0), 100),
        (option(maturity=1e-8), 100),
        (dated(coupons(FOUR_DAYS_OFF)), 100),
        (dated(coupons(every(end=MONDAY))), 93),
        (dated(coupons(every(end=3))), 93),
        (dated(hhw.Observation(time=every("1W"), coupon=0.002), call(every())), 100),
        (note(rows(5, 1 / 252, coupon=0.0004, autocall=None)), 100),
    ],
)
def test_ordinary_terms_get_none(contract, spot):
    assert list(contract.cautions(market(spot))) == []


@pytest.mark.parametrize(
    ("name", "same"), [("continuous", {}), ("maturity", {"monitoring": [1]}), (np.ones(1), {"monitoring": [1]})]
)
def test_an_options_barrier_takes_a_notes_words(name, same):
    assert knock_out(lower=80, monitoring=name).claim() == knock_out(lower=80, **same).claim()


NOON = datetime(2026, 1, 5, 12)


@pytest.mark.parametrize(
    ("build", "field", "words"),
    [
        (lambda: every(valuation_date=NOON), "schedule.valuation_date", ".date()"),
        (lambda: every(valuation_date="2026-01-05"), "schedule.valuation_date", "datetime.date(2026, 1, 5)"),
        (lambda: every(end="2027-01-05"), "schedule.end", "fromisoformat"),
        (lambda: every(start=NOON), "schedule.start", ".date()"),
        (lambda: every(3), "schedule.every", '"3M"'),
        (lambda: every(calendar=["XNYS"]), "schedule.calendar", '"XNYS"'),
        (lambda: coupons({"every": "3M"}), "observation.time", "hhw.Schedule("),
        (lambda: coupons(1, payment=[1]), "observation.payment", "hhw.Schedule("),
        (lambda: note([coupons(1, payment_lag=TODAY)]), "note.observations[0].payment_lag", '"5B"'),
        (lambda: note(coupons(1)), "note.observations", "a list"),
        (lambda: note(knock_in={"level": 0.6}), "note.knock_in", "hhw.KnockIn("),
        (lambda: note(memory=np.ones(2)), "note.memory", "true or false"),
        (lambda: note(valuation_date=NOON), "note.valuation_date", ".date()"),
        (lambda: note(floor=1.1), "note.floor", "a bonus of 0.1"),
        (lambda: hhw.KnockIn(level=0.6, monitoring="weekly"), "note.knock_in.monitoring", '{"every": "1W"}'),
        (lambda: hhw.KnockIn(level=0.6, monitoring={"every": "1W"}), "note.knock_in.monitoring", "hhw.Schedule("),
        (lambda: hhw.KnockIn(level=0.6, monitoring=["2026-01-05"]), "note.knock_in.monitoring[0]", "datetime.date("),
        (lambda: knock_out(lower=80, monitoring=0.5), "option.barrier.monitoring", "a list of times"),
        (lambda: hhw.Exercise(style="bermudan", times={"every": "1M"}), "option.exercise.times", "hhw.Schedule("),
        (lambda: option(exercise="american"), "option.exercise", 'hhw.Exercise(style="american")'),
        (lambda: option(payoff="cash"), "option.payoff", "hhw.Payoff("),
        (lambda: option(barrier={"lower": 80}), "option.barrier", "hhw.Barrier("),
        (lambda: option(np.array(["call", "put"])), "option.type", "one of call, put"),
    ],
)
def test_a_wrong_form_is_shown_the_right_one(build, field, words):
    with pytest.raises(hhw.InputError) as caught:
        build()
    assert caught.value.field == field
    assert words in caught.value.message
