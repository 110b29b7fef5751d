"""The plain implementations on real data, against the check values that the product is held to as well."""

from datetime import UTC, date, datetime
from itertools import takewhile

import pytest

from tests.rulebooks.generated_daily import LIST_COLUMNS, listed
from tests.rulebooks.plain import bitcoin_rc40, composite, crypto_leaders, crypto_market, multi_asset_chf
from tests.rulebooks.plain.tables import rows


def one_list(name, assets):
    return [dict(zip(LIST_COLUMNS.split(","), row, strict=True)) for row in listed(name, assets)]


def table(market_data, *names):
    return list(rows(*(market_data / "daily" / name for name in names)))


def on(levels, *days):
    return [f"{levels[date.fromisoformat(day)]:.2f}" for day in days]


def test_the_schedule_of_crypto_leaders_in_2026():
    days = [(review.month, review.day, rebalance.day) for review, rebalance in crypto_leaders.schedule(2026)]
    assert days == [(2, 19, 24), (5, 20, 26), (8, 21, 26), (11, 20, 25)]


def test_crypto_leaders_and_crypto_market(market_data):
    daily = [row for row in rows(market_data / "daily" / "crypto.csv.gz") if row["date"] < "2023"]
    lists = one_list("mvda10", ["BTC", "ETH", "XRP", "LTC", "BCH", "ADA", "XLM"])
    lists += one_list("leonteq", crypto_market.START_WEIGHTS)
    leaders = crypto_leaders.closes(daily, lists, date(2021, 12, 31))
    assert on(leaders, "2019-12-31", "2021-12-31") == ["111.23", "1188.77"]
    market = crypto_market.closes(daily, lists, date(2022, 12, 30))
    assert on(market, "2022-04-21", "2022-12-30") == ["86.06", "32.08"]


@pytest.mark.parametrize(("lag", "expected"), [(True, ["111.46", "121.41"]), (False, ["110.29", "120.78"])])
def test_multi_asset_chf_with_stand_ins(market_data, lag, expected):
    daily, events = table(market_data, "etf_prices.csv"), table(market_data, "etf_events.csv")
    levels = multi_asset_chf.closes(
        daily, events, date(2020, 12, 30), ["BIL", "VT", "GLD", "IEF", "VNQ"], lag
    )
    assert on(levels, "2019-12-30", "2020-12-30") == expected


def test_bitcoin_rc40(market_data):
    daily = table(market_data, "btc_1700_new_york.csv", "btc_etfs.csv")
    levels = bitcoin_rc40.closes(daily, [], table(market_data, "rates.csv"), date(2024, 12, 31))
    assert on(levels, "2019-12-31", "2024-12-31") == ["1699.50", "7132.64"]


def test_three_assets(market_data):
    trades = rows(market_data / "trades" / "bitstamp_three_assets_2020-08-14.csv.gz")
    steps = composite.composites(trades, ["USD"])
    assert f"{composite.close(steps, {'ETH': 1, 'XRP': 1000, 'BCH': 0.5}, date(2020, 8, 14)):.2f}" == "868.59"


def test_btc_usd_while_usdc_had_lost_its_peg(market_data):
    trades = rows(market_data / "trades" / "btc_five_venues_2023-03.csv.gz")
    trades = takewhile(lambda row: row["time"] < "2023-03-11T15:01", trades)
    # A day of trades fills the weights, so the earlier ones can be skipped.
    steps = list(
        composite.composites(
            (row for row in trades if row["time"] > "2023-03-10T07"), ["USD", "USDT", "USDC"]
        )
    )
    assert f"{composite.close(steps, {'BTC': 1}, date(2023, 3, 11)):.2f}" == "20274.78"
    assert f"{composite.values(steps, {'BTC': 1})[datetime(2023, 3, 11, 8, tzinfo=UTC)]:.2f}" == "20005.46"
