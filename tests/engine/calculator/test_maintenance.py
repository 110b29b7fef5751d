"""Where live prices meet events, redefinitions and failures."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from engine.calculator import Calculator
from engine.data.records import Daily, Event, Fx
from engine.entries import inputs
from engine.index import IndexState
from engine.index.layers import Layers
from engine.messages.outputs import Close, Composition, Value
from tests.support.folding import Fold, basket
from tests.support.indices import define, notices

CLOSES, DAY = 7200, 86400
TODAY, TOMORROW = date(2024, 6, 3), date(2024, 6, 4)
SPLIT = inputs.Reference(events=[Event(TOMORROW, "A", "split", Decimal(2))])


def fixed(weights, more=""):
    return define(f'interval = "1h"\n{more}\n[weighting]\nrule = "fixed"\nweights = {{ {weights} }}')


def trade(fold, seconds, **prices):
    for asset, price in prices.items():
        fold.trade(seconds, "a", price, symbol=f"{asset}-USD")


@pytest.mark.parametrize("hours", ["", 'hours = { start = "10:00", end = "17:00" }'])
def test_a_redefinition_between_a_split_and_the_next_trade_keeps_the_level(hours):
    fold = Fold(fixed("A = 0.5, B = 0.5", hours))
    trade(fold, 1, A=100, B=50)
    fold.put(2, SPLIT)
    fold.put(14 * 3600 + 1, inputs.Define(fixed("A = 0.8, B = 0.2", hours)))
    trade(fold, DAY - 10, A=50, B=50)
    fold.until(DAY)
    assert {value.level for value in fold.all(Value)} == {"100.00"}
    assert fold.calculator.states()["X"].buckets == [{"A": Decimal("1.6"), "B": Decimal("0.4")}]


def test_a_redefinition_on_a_sunday_gives_mondays_opening_composition():
    fold = Fold(fixed("A = 1", 'calculation_days = "business"'))
    trade(fold, 1, A=100)
    fold.put(6 * DAY, inputs.Define(fixed("A = 1", 'calculation_days = "business"\nname = "New"')))
    assert fold.all(Composition)[-1].time.date() == date(2024, 6, 9)
    assert fold.all(Composition)[-1].date == date(2024, 6, 10)


def test_an_index_does_not_start_on_a_trade_from_before_a_split():
    fold = Fold(basket({"A": 1}, id="OTHER", interval="1h", pricing={"quotes": ["USD"]}))
    trade(fold, 1, A=100)
    fold.put(2, SPLIT)
    fold.put(14 * 3600 + 1, inputs.Define(fixed("A = 1")))
    trade(fold, DAY - 10, A=50)
    fold.until(DAY)
    assert [value.level for value in fold.all(Value) if value.index == "X"] == ["100.00"]


def test_a_coin_that_stopped_trading_fails_the_screen_for_regular_prices():
    rules = """
        intraday = false
        universe = { assets = ["A", "B"] }
        screens = [{ rule = "priced" }]
        weighting = { rule = "equal" }
        schedule = { rebalance = { rule = "day", day = 17 } }
    """
    fold = Fold(define(rules))
    trade(fold, CLOSES - 10, B=50)
    for day in range(16):
        trade(fold, day * DAY + CLOSES - 10, A=100)
    assert fold.calculator.states()["X"].buckets == [{"A": 1}]


def test_an_official_close_waits_for_the_exchange_rate_of_its_day():
    index = basket(currency="CHF", intraday=False, close={"method": "official"}, pricing={"quotes": []})
    fold = Fold(index)
    fold.put(1, inputs.Reference(fx=[Fx(TODAY - timedelta(days=3), "USD", "CHF", 0.8)]))
    fold.put(CLOSES + 60, inputs.Reference(daily=[Daily(TODAY, "BTC", 100, currency="USD")]))
    fold.put(CLOSES + 120, inputs.Reference(fx=[Fx(TODAY, "USD", "CHF", 0.9)]))
    fold.put(DAY + CLOSES + 60, inputs.Reference(daily=[Daily(TOMORROW, "BTC", 110, currency="USD")]))
    fold.until(2 * DAY)
    assert [close.level for close in fold.all(Close)] == ["90.0000", "99.0000"]
    assert notices(fold.outputs, "stale-fx") == [
        "The close of 2024-06-04 uses the USD/CHF rate of 2024-06-03, since no newer one has arrived."
    ]


def test_an_override_is_in_one_currency():
    euros = basket(id="EUR", currency="EUR", pricing={"quotes": ["EUR"]})
    fold = Fold(basket(id="USD"), euros)
    fold.trade(1, "a", 100)
    fold.trade(1, "a", 90, symbol="BTC-EUR")
    fold.put(2, inputs.Override("BTC", Decimal(110)))
    fold.until(15)
    fold.put(16, inputs.Override("BTC-EUR", Decimal(99)))
    fold.until(30)
    assert [float(value.level) for value in fold.all(Value)] == [100, 90, 100, 99]
    assert "BTC-EUR or BTC-USD" in notices(fold.outputs, "input-refused")[0]


def test_an_override_does_not_reach_a_later_index_in_another_currency():
    fold = Fold(basket(id="USD"))
    fold.put(1, inputs.Override("BTC", Decimal(110)))
    fold.put(2, inputs.Define(basket(id="EUR", currency="EUR", pricing={"quotes": ["EUR"]})))
    fold.trade(3, "a", 90, symbol="BTC-EUR")
    fold.until(15)
    assert [float(value.level) for value in fold.all(Value)] == [110, 90]


def test_a_stablecoin_rate_that_has_stopped_is_told_once():
    fold = Fold(basket(interval="10m"))
    fold.trade(1, "a", 1, symbol="USDT-USD")
    fold.trade(1, "a", 1, symbol="USDC-USD")  # Nothing is converted at this one.
    for minute in range(1, 60):
        fold.trade(60 * minute, "a", 100, symbol="BTC-USDT")
        fold.calculator = Calculator.restore(fold.calculator.checkpoint())
    (text,) = notices(fold.outputs, "stale-rate")
    assert text.startswith("USDT-USD has not traded for over 25 minutes")


def test_a_suspended_index_still_tells_of_its_rebalance():
    fold = Fold(fixed("A = 0.5, B = 0.5", 'schedule = { rebalance = { rule = "day", day = 4 } }'))
    trade(fold, 1, A=100, B=50)
    fold.put(DAY, inputs.Suspend("X"))
    fold.until(2 * DAY)
    assert len(fold.all(Close)) == 1
    assert len(notices(fold.outputs, "rebalance")) == 1


def test_a_restore_after_a_rebalance_announces_nothing_earlier():
    rules = 'base = { weights = { A = 1 } }\nschedule = { rebalance = { rule = "day", day = 4 } }'

    def outputs(restore):
        fold = Fold(fixed("B = 1", rules))
        fold.put(1, inputs.Reference(events=[Event(date(2024, 6, 7), "B", "split", Decimal(2))]))
        for hour in range(48):
            trade(fold, 3600 * hour + 5, A=100, B=50)
            if restore:
                fold.calculator = Calculator.restore(fold.calculator.checkpoint())
        return fold.outputs

    assert notices(outputs(False), "event-announced")
    assert outputs(True) == outputs(False)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyError])
def test_a_close_that_fails_halfway_changes_nothing(monkeypatch, error):
    def fail(*_):
        raise error

    fold = Fold(basket(interval="1h"))
    fold.trade(1, "a", 100)
    fold.trade(CLOSES - 1, "a", 104)
    fold.until(CLOSES + 1)
    before = fold.calculator.states()
    monkeypatch.setattr(Layers, "_rebalance", fail)
    fold.until(CLOSES + 2)
    assert notices(fold.outputs, "no-close")
    assert fold.calculator.states() == before


def test_a_calendar_with_an_empty_month_is_refused_when_it_is_read():
    july = [f"2031-07-{day:02}" for day in range(1, 32)]
    with pytest.raises(ValueError, match="a month of 2031"):
        basket(calculation_days="business", calendar={"closed": july})


@pytest.mark.parametrize(
    "damage",
    [
        {"divisor": Decimal("NaN")},
        {"divisor": Decimal(-1)},
        {"buckets": [{"BTC": Decimal("Infinity")}]},
        {"buckets": [{}]},
        {"receivable": {"ETH": Decimal(1)}},
        {"successors": {"A": "B", "B": "A"}},
    ],
)
def test_a_damaged_state_is_refused(damage):
    state = IndexState(**{"started": TODAY, "opened": TODAY, "buckets": [{"BTC": Decimal(1)}], **damage})
    fold = Fold()
    fold.put(1, inputs.Define(basket(), state))
    fold.trade(2, "a", 100)
    fold.until(15)
    assert "The state of X" in notices(fold.outputs, "input-refused")[0]
    assert fold.all(Value)[0].level == "100.0000"


def test_an_override_too_small_to_write_out_is_refused():
    fold = Fold()
    fold.put(1, inputs.Override("BTC", Decimal("1e-9999999")))
    assert len(notices(fold.outputs, "input-refused")) == 1
