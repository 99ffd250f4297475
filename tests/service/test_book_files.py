"""Books as desks keep them: sides, multipliers, stock, and headings of their own."""

import pytest

from hhw.errors import InputError
from service.files.sheet import Dialect
from service.files.trades import TradeFile

MARKET = {"spot": 100, "forwards": {"times": [1, 2], "prices": [102, 105]}}


def read(text, *, time_unit=None, multiplier=None, **dialect):
    return TradeFile("book.csv", text.encode(), Dialect(**dialect), time_unit=time_unit, multiplier=multiplier)


def trades(text, **flags):
    file = read(text, **flags)
    return [file.trade(n, MARKET, "2026-01-02") for n in range(len(file.table.rows))]


@pytest.mark.parametrize(
    ("headings", "cells", "flags", "quantity"),
    [
        ("Holding", "-3", {}, -3),
        ("side,qty,multiplier", "Sell,10,100", {}, -1000),
        ("Buy/Sell,Contracts,Contract Size", "B,2,50", {}, 100),
        ("Position,Lots", "Short,4", {}, -4),
        ("side,qty", "sell,-10", {}, -10),
        ("side", "short", {"multiplier": 100}, -100),
        ("Stück", "-7", {"columns": {"quantity": "stück"}}, -7),
        ("qty,Net", "9,-7", {"columns": {"quantity": "Net"}, "extra": ["qty"]}, -7),
        ("qty,Side", "-5,Sell", {"extra": ["side"]}, -5),
    ],
)
def test_the_quantity_is_signed_units(headings, cells, flags, quantity):
    [trade] = trades(f"type,strike,expiry,{headings}\ncall,100,1,{cells}\n", **flags)
    assert trade == {"id": 0, "quantity": quantity, "option": {"type": "call", "strike": 100, "maturity": 1}}


@pytest.mark.parametrize(
    "text",
    [
        "Type,Holding,OptionType,ExpirationDate,Strike\nStock,-20,,,99.5\nOption,2,Put,12/18/2026,90\n",
        "type,qty,strike,expiry\nshares,-20,,\nput,2,90,2026-12-18\n",
        "Asset Class,Side,Qty,Strike,Expiry\nEquity,,-20,,\nEquity,Put,2,90,2026-12-18\n",
        "SecType,Position,Right,Strike,Expiry\nSTK,-20,-,0,N/A\nOPT,2,P,90,20261218\n",
    ],
)
def test_stock_rows_take_no_option_multiplier(text):
    assert trades(text, multiplier=100) == [
        {"id": 0, "quantity": -20, "stock": True},
        {"id": 1, "quantity": 200, "option": {"type": "put", "strike": 90, "maturity": "2026-12-18"}},
    ]


@pytest.mark.parametrize(
    ("heading", "cell", "unit", "years"),
    [
        ("expiry", "73", "days", 0.2),
        ("Expiry (days)", "73", None, 0.2),
        ("DTE", "73", None, 0.2),
        ("maturity_months", "18", None, 1.5),
        ("expiry", "30", "years", 30),
        ("Expiry (years)", "30", None, 30),
        ("expiry", "5", None, 5),
    ],
)
def test_a_heading_or_a_flag_gives_the_unit_of_time(heading, cell, unit, years):
    [trade] = trades(f"type,strike,{heading}\ncall,100,{cell}\n", time_unit=unit)
    assert trade["option"]["maturity"] == pytest.approx(years)


@pytest.mark.parametrize(("heading", "count"), [("maturity", 30), ("expiry", 14)])
def test_many_years_are_kept_but_pointed_out(heading, count):
    file = read(f"type,strike,{heading}\ncall,100,{count}\n")
    assert file.trade(0, None)["option"]["maturity"] == count
    assert f"is read as {count} years. If the column counts days" in "".join(file.table.notices)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("type,strike,maturity\nc,100,30\nc,100,180\n", {}, "row 3, column 'maturity': got '180', but it must be at"),
        ("type,strike,expiry\nc,100,19-Dec-25\n", {}, "expired on 2025-12-19, before the valuation date, 2026-01-02"),
        ("type,strike,expiry,Holding\nc,100,1,-1\n", {"extra": ["Holding"]}, "give --column quantity=Holding"),
        ("type,strike,expiry,qty,Side\nc,100,1,1,Sell\n", {"extra": ["Side"]}, "would price as longs"),
        ("type,strike,expiry,Net\nc,100,1,-1\n", {}, "Did you mean 'quantity'?"),
        ("Fund,type,strike,expiry,Cost,Broker\nA,c,100,1,2.5,B\n", {}, "columns 'Fund', 'Cost', 'Broker': are not"),
        ("type,strike,expiry\nc,100,1\n", {"columns": {"quantity": "Net"}}, "has no such heading in row 1"),
        ("type,strike,expiry,side,qty\nc,100,1,buy,-2\n", {}, "but the side is 'buy'"),
        ("type,strike,expiry,side,qty\nc,100,1,,2\n", {}, "column 'side': is empty"),
        ("type,strike,expiry,multiplier\nc,100,1,\n", {}, "column 'multiplier': is empty"),
        ("type,strike,expiry,multiplier\nc,100,1,-100\n", {}, "must be above 0"),
        ("type,strike,expiry,multiplier\nc,100,1,100\n", {"multiplier": 100}, "give only one"),
        ("instrument,type,strike,expiry\nstock,c,100,1\n", {}, "but the row is stock"),
        ("symbol,strike\nXYZ261218P00090000,95\n", {}, "column 'strike': got '95', but the symbol"),
        ("symbol,expiry\nXYZ261218P00090000,2026-12-17\n", {}, "says 2026-12-18"),
        ("symbol,qty\nXYZ251218P00090000,1\n", {}, "column 'symbol': expired on 2025-12-18"),
        ("symbol,qty\nXYZ,100\n", {}, "got 'XYZ', but it is no option's symbol"),
        ("symbol,instrument\nXYZ261218P00090000,stock\n", {}, "but the row is stock"),
        ("instrument,type,strike,expiry\nfuture,,100,1\n", {}, "column 'instrument': got 'future'"),
    ],
)
def test_what_would_be_mispriced_is_refused(text, flags, words):
    with pytest.raises(InputError) as caught:
        trades(text, **flags)
    assert words in str(caught.value)


def test_a_column_set_aside_that_looks_like_a_size_is_pointed_out():
    file = read("type,strike,expiry,Net,Ticker\nc,100,1,-1,AB\nc,9,1,2,CD\n", extra=["Net", "Ticker"])
    assert "--column quantity=Net" in "".join(file.table.notices)
    assert "'AB', 'CD', but with no spot column" in "".join(file.table.notices)


@pytest.mark.parametrize(
    "symbol", ["XYZ   261218P00090500", "-XYZ261218P90.5", "XYZ 12/18/2026 90.50 P", "XYZ 18DEC26 90.5 P"]
)
def test_a_brokers_symbol_gives_the_terms(symbol):
    text = f"Symbol,Quantity,Security Type\n{symbol},-2,Equity\nXYZ,100,Equity\n"
    assert trades(text, multiplier=100) == [
        {"id": symbol, "quantity": -200, "option": {"type": "put", "strike": 90.5, "maturity": "2026-12-18"}},
        {"id": "XYZ", "quantity": 100, "stock": True},
    ]
    assert read(text, multiplier=100).table.doubts == []
    assert "give --multiplier" in "".join(read(text).doubts(0))
    assert read(text).doubts(1) == []


def test_symbols_of_several_underlyings_are_pointed_out():
    file = read("Symbol,Qty\nXYZ261218P90,1\nXYZW261211P90,1\nAB261218C5,1\nAccount Total,3\n", multiplier=100)
    assert "names 'AB', 'XYZ', but with no spot column" in "".join(file.doubts(2))


def test_a_barrier_may_be_watched_daily():
    [trade] = trades("type,strike,expiry,knock,upper,monitoring\nc,100,1,out,120,Daily\n")
    assert trade["option"]["barrier"]["monitoring"] == "daily"


def test_a_rows_spot_or_yield_is_not_undone_by_the_markets_forwards():
    moved, yielding = trades("type,strike,expiry,spot,dividend_yield\nc,100,1,50,\nc,100,1,,2%\n")
    assert moved["market"] == {"spot": 50, "forwards": {"times": [1, 2], "prices": [51, 52.5]}}
    assert yielding["market"] == {"spot": 100, "dividend_yield": 0.02}


def test_a_cell_that_repeats_is_read_in_its_own_columns_unit_and_refused_in_its_own_row():
    file = read("type,strike,days to expiry,exercise_start,style\nput,100,2,2,a\nput,1x,2,2,a\nput,1x,2,2,a\n")
    option = file.trade(0, MARKET)["option"]
    assert (option["maturity"], option["exercise"]["start"]) == (pytest.approx(2 / 365), 2)
    for index in (1, 2):
        with pytest.raises(InputError, match=f"row {index + 2}, column 'strike'"):
            file.trade(index, MARKET)
