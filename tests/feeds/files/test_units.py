"""Currency signs, units in titles, and sizes that count something other than coins."""

import pytest

from engine.basics.errors import InputError
from tests.support.reading import ReadResult, saved

TIME = "2023-05-15T10:00:00Z"


def daily(folder, titles, *rows, **options):
    lines = [f"2023-05-{15 + number},BTC,{row}\n" for number, row in enumerate(rows)]
    return ReadResult(saved(folder, f"date,asset,{titles}\n{''.join(lines)}"), **options)


def trades(folder, titles, row, **options):
    return ReadResult(saved(folder, f"timestamp,{titles}\n{TIME},{row}\n"), **{"venue": "x"} | options).trades


@pytest.mark.parametrize(
    ("titles", "row", "currency"),
    [
        ("price", "€10.5", "EUR"),
        ("price", "10.5 CHF", "CHF"),
        ("price", "£10.5", "GBP"),
        ("price", "US$10.5", "USD"),
        ("price (€)", "10.5", "EUR"),
        ("Close (USDT)", "10.5", "USDT"),
        ("price (pence)", "10.5", "GBX"),
        ("PriceUSD", "10.5", "USD"),
        ("price (CAD)", "$10.5", "CAD"),
        ("price,currency", "$10.5,AUD", "AUD"),
        ("price", "10.5", None),
    ],
)
def test_a_sign_or_a_title_gives_the_currency(tmp_path, titles, row, currency):
    found = daily(tmp_path, titles, row)
    assert [(row.price, row.currency) for row in found.reference.daily] == [(10.5, currency)]
    assert not found.warnings


def test_a_mapped_title_that_ends_in_a_currency_gives_it(tmp_path):
    found = daily(tmp_path, "Close EUR", "10.5", columns={"price": "Close EUR"})
    assert found.reference.daily[0].currency == "EUR"


def test_a_sign_that_several_currencies_share_is_told_and_holds_for_the_assets_other_rows(tmp_path):
    found = daily(tmp_path, "price", "$10.5", "11")
    assert [row.currency for row in found.reference.daily] == ["USD", "USD"]
    assert ['"$" is taken as USD' in text for text in found.warnings] == [True]


@pytest.mark.parametrize(
    ("titles", "row", "message"),
    [
        ("price (USD)", "€10.5", "marked as EUR"),
        ("price,currency", "£10.5,GBp", "marked as GBP"),
        ("price (EUR),currency", "10.5,USD", 'line 2.* is in EUR, but the column "currency" says USD'),
        ("price (GBP),currency", "1050,GBp", "says GBX"),
        ("price ($),currency", "10.5,EUR", "says EUR"),
        ("price (EUR),market cap (USD)", "10.5,900", "not the currency of the prices"),
        ("close (EUR),close (USD)", "10.5,11", "--column price=TITLE"),
    ],
)
def test_currencies_that_disagree_are_refused(tmp_path, titles, row, message):
    with pytest.raises(InputError, match=message):
        daily(tmp_path, titles, row)


def test_a_currency_column_may_agree_with_the_title_or_be_left_out(tmp_path):
    agreeing = daily(tmp_path, "price ($),currency", "10.5,CAD")
    left_out = daily(tmp_path, "price (USD),currency", "10.5,BTC", columns={"currency": ""})
    assert [each.reference.daily[0].currency for each in (agreeing, left_out)] == ["CAD", "USD"]


@pytest.mark.parametrize(
    ("titles", "cells", "volume"),
    [
        ("volume (BTC)", "3", 600),
        ("volume (shares)", "3", 600),
        ("volume (USD)", "3", 3),
        ("volume (USD m)", "3", 3e6),
        ("Volume (BTC),Volume (USD)", "3,590", 590),
        ("open,volume (BTC)", "1,3", 600),
        ("open,volume", "1,3", None),
        ("volume (ETH)", "3", None),
    ],
)
def test_a_daily_volume_is_read_in_money(tmp_path, titles, cells, volume):
    found = daily(tmp_path, f"price,{titles}", f"200,{cells}")
    assert found.reference.daily[0].volume == volume
    assert bool(found.warnings) == ("ETH" in titles)


def test_a_scale_in_a_title_is_applied(tmp_path):
    (row,) = daily(tmp_path, "price,Market cap (in USD bn),Supply (millions)", "200,1.5,7.5").reference.daily
    assert (row.market_cap, row.supply) == (1.5e9, 7.5e6)


@pytest.mark.parametrize(
    ("titles", "row", "options"),
    [
        ("symbol,price,size,homeNotional,foreignNotional", "XBTUSD,20000,500,0.025,500", {"venue": "bitmex"}),
        ("symbol,price,size,homeNotional,foreignNotional", "BTCUSD,20000,500,500,0.025", {"venue": "bybit"}),
        (
            "symbol,price,size,homeNotional,foreignNotional",
            "BTCUSDT,20000,0.025,0.025,500",
            {"venue": "bybit"},
        ),
        ("price,qty,base_qty", "20000,5,0.025", {"symbol": "BTC-USD"}),
        ("symbol,price,amount (USD)", "BTC-USD,20000,500", {}),
        ("symbol,price,amount", "BTC-USDT,20000,$500", {}),
        ("symbol,price,amount (XBT)", "XBT/USD,20000,0.025", {}),
        ("symbol,price,Amount (USD),Amount (BTC)", "BTC-USD,20000,499,0.025", {}),
        ("symbol,price,amount", "XBTUSD,20000,500", {"venue": "bitmex", "columns": {"worth": "amount"}}),
        ("symbol,price,amount", "XBTUSD,20000,0.025", {"venue": "bitmex", "columns": {"size": "amount"}}),
        ("symbol,price,size", "BTC-USD,20000,0.025", {"venue": "bitmex"}),  # As `tickdex trades` lists them.
    ],
)
def test_a_trades_size_is_read_in_coins(tmp_path, titles, row, options):
    assert [(trade.price, trade.size) for trade in trades(tmp_path, titles, row, **options)] == [
        (20000, 0.025)
    ]


@pytest.mark.parametrize(
    ("titles", "row", "message"),
    [
        ("exchange,symbol,price,amount", "bitmex,XBTUSD,20000,500", "counts contracts.*--column worth"),
        ("exchange,symbol,price,amount", "deribit,BTC-PERPETUAL,20000,500", "counts contracts"),
        ("exchange,symbol,price,amount", "OKX,BTC-USDT-SWAP,20000,5", "counts contracts"),
        ("symbol,price,size (contracts)", "BTC-USD,20000,5", "counts contracts"),
        ("symbol,price,size (ETH)", "BTC-USD,20000,5", "neither BTC nor USD"),
        ("symbol,price,size", "BTC-USD,€20000,5", "in EUR, but the market is BTC-USD"),
        ("symbol,price (USD),size", "BTC-EUR,20000,5", "in USD, but the market is BTC-EUR"),
    ],
)
def test_a_trade_in_other_units_than_its_market_is_refused(tmp_path, titles, row, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        trades(tmp_path, titles, row)


@pytest.mark.parametrize("price", ["12.340000000", "12340000000"])
def test_databentos_trades_have_their_own_time_and_real_prices(tmp_path, price):
    rows = [f"1684144800000002000,1684144800000001000,0,7,{action},{price},5\n" for action in "ATF"]
    path = saved(tmp_path, "ts_recv,ts_event,rtype,instrument_id,action,price,size\n" + "".join(rows))
    found = ReadResult(path, venue="nasdaq", symbol="OAK-USD")
    assert [(trade.time, trade.price) for trade in found.trades] == [(1684144800_000001, 12.34)]
    assert found.log_times == [1684144800_000002]
