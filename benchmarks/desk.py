"""What a desk's own inputs add to plain Heston's cost, and what a book saves on risk. Times are the processor's."""

import tempfile
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import hhw
from benchmarks.heston import EXPIRIES, FULL, MARKET, MATURITIES, MODEL, RATE, SPOT, STRIKES, YIELD, times_in_turns
from benchmarks.timing import header, row

TODAY = date(2026, 1, 2)
_TIMES = [days / 365 for days in EXPIRIES]
#: As a fit to a chain gives it.
FITTED = hhw.Market(
    spot=SPOT,
    curve=hhw.Curve(times=_TIMES, zero_rates=[RATE - 0.002 * time for time in _TIMES]),
    forwards=hhw.Forwards(times=_TIMES, prices=[SPOT * (1 + RATE - YIELD) ** time for time in _TIMES]),
    valuation_date=TODAY,
)
CALLS = [hhw.Option(type="call", strike=strike, maturity=time) for time in MATURITIES for strike in STRIKES]
_ROUNDS = 5


def write_book(path: Path) -> None:
    rows = [
        f"T{n},call,{call.strike:.2f},{TODAY + timedelta(round(365 * call.maturity))},10"
        for n, call in enumerate(CALLS)
    ]
    path.write_text("\n".join(["id,type,strike,expiry,quantity", *rows]))


def one_by_one(model: hhw.Model) -> None:
    """Every tenth, so a tenth of the time."""
    for call in CALLS[5::10]:
        hhw.price(FITTED, model, call, sensitivities="all")


def main() -> None:
    header("Work", "ms", "Against", "ms", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        write_book(file := Path(folder) / "book.csv")
        book = partial(hhw.price_book, FITTED, MODEL, CALLS)
        single, flat_single = (partial(hhw.price, market, MODEL, CALLS[175]) for market in (FITTED, MARKET))
        rows = [
            ("One call, on a fitted market", single, "A flat one", flat_single, 1),
            ("500 calls, likewise", book, "A flat one", partial(hhw.price_book, MARKET, MODEL, CALLS), 1),
            ("The same from a file, with totals", partial(hhw.price_trades, FITTED, MODEL, file), "A list", book, 1),
        ]
        for name, model in (("plain Heston", MODEL), ("the full model", FULL)):
            together = partial(hhw.price_book, FITTED, model, CALLS, sensitivities="all")
            rows.append((f"All their sensitivities, {name}", together, "One by one", partial(one_by_one, model), 10))
        for label, work, other_label, other, scale in rows:
            time, other_time = times_in_turns([work, other], _ROUNDS)
            other_time *= scale
            row(label, f"{time * 1e3:.3g}", other_label, f"{other_time * 1e3:.4g}", f"{time / other_time:.2g}")


if __name__ == "__main__":
    main()
