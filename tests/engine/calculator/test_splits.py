"""A split changes the units of prices, and never a level."""

import datetime as dt
from decimal import Decimal

import pytest

from engine.data.records import Event
from engine.entries import inputs
from engine.messages.outputs import Close, Value
from tests.support.folding import Fold, basket

DAY = 86_400
MIDNIGHT = 10 * 3600  # In Frankfurt, where the indices close.


def split(factor, time=None, day=4):
    return inputs.Reference(
        events=[Event(dt.date(2024, 6, day), "BTC", "split", Decimal(str(factor)), time=time)]
    )


def trade_through(fold, since, until, moment, factor, venues="ab"):
    for seconds in range(since, until, 240):
        after = factor if seconds >= moment else 1
        for venue in venues:
            fold.trade(seconds, venue, 100 / after, size=after)


def standing(fold):
    return {(level.level, level.status) for level in fold.all(Value | Close)}


@pytest.mark.parametrize("method", ["vwap", "last", "median"])
@pytest.mark.parametrize(
    ("factor", "time", "moment"),
    [(100, dt.time(13, 30), DAY + 5400), (0.25, dt.time(9), DAY - 10_800), (2, dt.time(23), DAY + 39_600)],
    ids=["in the window", "in the morning", "after the index's midnight"],
)
def test_a_split_at_a_time_of_day_moves_no_value_and_no_close(method, factor, time, moment):
    fold = Fold(basket(interval="10m", close={"method": method}))
    fold.put(1, split(factor, time))
    trade_through(fold, 10, DAY + 45_000, moment, factor)
    assert {level for level, _ in standing(fold)} == {"100.0000"}
    assert [close.status for close in fold.all(Close)] == ["ok", "ok"]
    assert not any("suspect" in value.flags or "disputed" in value.flags for value in fold.all(Value))


def test_a_market_that_has_not_traded_since_a_split_counts_at_the_new_price():
    fold = Fold(basket(interval="1m"))
    fold.put(1, split(4))
    fold.trade(MIDNIGHT - 120, "a", 100)
    fold.trade(MIDNIGHT - 60, "b", 100)
    fold.trade(MIDNIGHT + 10, "a", 26, size=4)
    fold.until(MIDNIGHT + 60)
    value = fold.all(Value)[-1]
    assert (float(value.level), value.status) == (pytest.approx(4 * (8 * 26 + 4 * 25) / 12, abs=1e-4), "ok")


def test_a_split_that_is_loaded_late_rescales_only_what_has_not_traded_since():
    fold = Fold(basket(interval="1m"))
    for venue in "abc":
        fold.trade(MIDNIGHT - 60, venue, 100)
    for venue in "ab":
        fold.trade(MIDNIGHT + 10, venue, 25)
    fold.put(MIDNIGHT + 20, split(4))
    markets = fold.calculator.snapshot().pricings[0].assets["BTC"].markets
    assert [(market.price, market.volume, market.outlier) for market in markets] == [(25, 5, False)] * 2 + [
        (25, 4, False)
    ]


def test_an_index_that_is_added_later_in_an_earlier_zone_brings_a_split_forward():
    fold = Fold(basket({"ETH": 1}, interval="1h"))
    fold.put(1, split(4))
    fold.put(2, inputs.Define(basket(id="WEST", interval="1h", close={"zone": "America/New_York"})))
    fold.put(2, inputs.Define(basket(id="EAST", interval="1h", close={"zone": "Asia/Tokyo"})))
    fold.put(
        2, inputs.Define(basket({"ETH": 1}, id="FAR", interval="1h", close={"zone": "Pacific/Auckland"}))
    )
    fold.trade(3, "a", 100)
    tokyo_midnight = 3 * 3600
    fold.until(tokyo_midnight - 1)
    assert fold.price() == 100
    fold.until(tokyo_midnight)
    assert fold.price() == 25
