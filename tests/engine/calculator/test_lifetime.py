"""Upgrades of the calculation, changes of definition, half days and the end of an index."""

import datetime as dt
import zlib

import pytest

from engine.basics.errors import NewerFormatError
from engine.basics.times import format_time, parse_time, to_datetime, to_micros
from engine.calculator import Calculator
from engine.data.records import Event
from engine.data.trades import Trade
from engine.definition import parse
from engine.entries import inputs
from engine.messages.outputs import Close, Composition, Notice, Prices, Value
from tests.support.folding import NOON, Fold, basket, entry


def released_log():
    fold = Fold()
    fold.calculator = Calculator()
    fold.put(0, inputs.Start(simulated=False))
    fold.put(0, inputs.Define(basket()))
    return fold


def test_an_old_log_keeps_its_calculation_until_the_upgrade():
    fold = released_log()
    fold.trade(1, "a", 100)
    fold.trade(2, "b", 50)
    fold.calculator = Calculator.restore(old := fold.calculator.checkpoint())
    fold.put(16, inputs.Upgrade(2))
    fold.put(17, inputs.Upgrade(2))
    fold.trade(18, "a", 100)
    fold.until(30)
    assert [(value.level, value.flags) for value in fold.all(Value)] == [
        ("75.0000", ()),
        ("75.0000", ("disputed",)),
    ]
    assert [notice.kind for notice in fold.all(Notice)] == ["upgrade", "dispute"]
    assert (old[3], fold.calculator.checkpoint()[3]) == (1, 2)


def test_an_upgrade_inside_a_close_window_loses_none_of_it():
    fold = released_log()
    for seconds in range(3500, 7200, 100):
        fold.trade(seconds, "a", 100 if seconds < 5400 else 102)
        if seconds == 5000:
            fold.put(seconds + 1, inputs.Upgrade(2))
    fold.until(7202)
    assert [(close.level, close.status) for close in fold.all(Close)] == [("101.0000", "ok")]


def test_a_later_calculation_stops_the_fold():
    with pytest.raises(NewerFormatError, match="Upgrade Tickdex"):
        Calculator().apply([entry(NOON, inputs.Upgrade(inputs.NEWEST_CALCULATION + 1))])


def scheduled(weight):
    weighting = {"rule": "fixed", "weights": {"BTC": weight, "ETH": round(1 - weight, 2)}}
    schedule = {"rebalance": {"rule": "day", "day": 20}}
    return parse({"id": "X", "weighting": weighting, "schedule": schedule, "interval": "1h"})


def test_a_new_definition_is_told_with_what_changes_and_from_when():
    fold = Fold(scheduled(0.5))
    fold.trade(1, "a", 100)
    fold.trade(1, "a", 10, symbol="ETH-USD")
    fold.put(4000, inputs.Define(scheduled(0.7), effective=to_datetime(fold.time(5000))))
    fold.until(5000)
    announced, done = (notice.text for notice in fold.all(Notice) if notice.kind.startswith("redefin"))
    assert "will change at 2024-06-03T13:23:20Z" in announced
    assert "weighting.weights.BTC from 0.5 to 0.7" in announced
    assert "from the review of 2024-06-20" in done


@pytest.mark.parametrize(
    ("close", "expected"), [({}, "18:00"), ({"half_days": False}, "21:00"), ({"time": "15:00"}, "20:00")]
)
def test_an_index_that_closes_with_its_exchange_closes_early_on_a_half_day(close, expected):
    definition = basket(
        interval="1h", calendar={"centres": ["XNYS"]}, close={"zone": "America/New_York", **close}
    )
    fold = Fold(definition, start=parse_time("2025-12-24T12:00:00Z"))
    fold.trade(1, "a", 100)
    fold.until(40 * 3600)
    assert format_time(to_micros(fold.all(Close)[0].time))[11:16] == expected


def test_a_terminated_index_ends_with_its_next_close():
    fold = Fold(basket(interval="1h"), basket(id="Y", interval="1h"))
    fold.trade(1, "a", 100)
    fold.put(10, inputs.Terminate("X", who="ada", why="no assets are left"))
    fold.until(7300)
    fold.calculator = Calculator.restore(fold.calculator.checkpoint())
    fold.put(7400, inputs.Define(basket()))
    fold.until(3 * 86_400)
    own = [message for message in fold.outputs if message.index == "X"]
    assert [to_micros(m.time) for m in own if isinstance(m, Value | Close)] == [
        fold.time(s) for s in (3600, 7200, 7200)
    ]
    assert [m.kind for m in own if isinstance(m, Composition)][-1] == "closing"
    assert "Its final close is 100.0000 on 2024-06-03" in own[-1].text
    assert any("X has been terminated" in notice.text for notice in fold.all(Notice))
    snapshot = fold.calculator.snapshot()
    assert (snapshot.terminated, list(snapshot.indices)) == (["X"], ["Y"])


def test_no_holdings_are_struck_at_a_disputed_price():
    fold = Fold(basket(base={"level": 100}))
    fold.trade(1, "a", 1)
    fold.trade(2, "b", 50)
    fold.trade(20, "a", 50)
    fold.trade(31, "b", 1)
    fold.trade(32, "a", 10, symbol="ETH-USD")
    fold.put(33, inputs.Define(basket({"ETH": 1}, base={"level": 100})))
    fold.trade(34, "b", 50)
    fold.until(45)
    assert [(value.level, value.status) for value in fold.all(Value)] == [("100.0000", "ok")] * 2
    assert fold.all(Value)[0].time == to_datetime(fold.time(30))
    refusals = [notice for notice in fold.all(Notice) if "The price of BTC is in doubt" in notice.text]
    assert [notice.kind for notice in refusals] == ["no-level", "input-refused"]


def test_a_checkpoint_of_many_assets_that_seldom_trade_is_small_and_whole():
    names = [f"A{number}" for number in range(500)]
    fold = Fold(basket(dict.fromkeys(names, 1)))
    fold.trades(
        (n / 10, Trade(fold.time(n / 10), "a", f"{name}-USD", n + 1, 1)) for n, name in enumerate(names)
    )
    data = fold.calculator.checkpoint()
    assert len(zlib.decompress(data[4:])) < 1_000_000  # All the buckets would take 29 MB.
    restored = Calculator.restore(data)
    assert restored.checkpoint() == data
    assert restored.apply([entry(fold.time(60), inputs.Tick())]) == fold.until(60)
    assert fold.all(Prices)[-1].vwaps["1h"]["A7"] == "8"


def test_an_event_for_an_asset_that_nothing_knows_is_told():
    fold = Fold()
    fold.put(
        1, inputs.Reference(events=[Event(dt.date(2024, 7, 1), name, "delisting") for name in ("BTC", "XBT")])
    )
    (notice,) = fold.all(Notice)
    assert notice.kind == "unknown-asset" and "events for XBT, which" in notice.text
