"""Each disturbance changes the exchanges' trades, and the calculator then does what its text says."""

import pytest

from engine.basics.times import MINUTE, SECOND, to_micros
from engine.calculator import Calculator
from engine.data.trades import Trade
from engine.definition import parse
from engine.entries.inputs import NEWEST_CALCULATION, Define, Start
from engine.messages.outputs import Value
from feeds.live.pacing import now
from feeds.simulated import market
from feeds.simulated import switch as switch_module
from tests.support.folding import entry
from tests.support.switch import SUBSCRIBED, subscribed_switch
from tests.support.waiting import until


def fills(switch, venue, symbol, start, end):
    tape = switch.exchanges[venue].tape(symbol)
    return [tape.fill(number) for number in range(tape.first_from(start), tape.first_from(end))]


def values_after(switch, kind):
    """Causes it, and returns by the second each value of BTC: its ratio to the calm price, and its flags."""
    switch.cause(kind)
    [start] = [to_micros(each.start) for each in switch.disturbances() if each.start]
    first = start - MINUTE
    timed = [(first, Start(True, NEWEST_CALCULATION))]
    timed.append((first, Define(parse({"id": "A", "interval": "1s", "units": {"BTC": "1"}}))))
    for venue in SUBSCRIBED:
        for fill in fills(switch, venue, "BTC-USD", first, start + 140 * SECOND):
            timed.append((fill.time, [Trade(fill.time, venue, "BTC-USD", fill.price, 1, fill.number)]))
    outputs = Calculator(detail=False).apply(
        [entry(*pair) for pair in sorted(timed, key=lambda pair: pair[0])]
    )
    values = {to_micros(each.time): each for each in outputs if isinstance(each, Value)}
    return {
        (time - start) // SECOND: (float(values[time].level) / calm, values[time].flags)
        for time, calm in zip(values, market.price(1, "BTC", list(values)), strict=True)
    }


def about(ratio):
    return pytest.approx(ratio, abs=0.003)


async def test_a_misprint_changes_one_asset_on_one_venue_and_not_the_index():
    async with subscribed_switch() as switch:
        span = now() - MINUTE, now() + MINUTE
        markets = ("kraken", "BTC-USD"), ("kraken", "ETH-USD"), ("coinbase", "BTC-USD")
        before = [fills(switch, *each, *span) for each in markets]
        values = values_after(switch, "misprint")
        after = [fills(switch, *each, *span) for each in markets]
        start = to_micros(switch.disturbances()[0].start)
    assert after[1:] == before[1:]
    for old, new in zip(before[0], after[0], strict=True):
        assert new.price / old.price == about(1.2 if start <= old.time <= start + 45 * SECOND else 1)
    assert [values[second] for second in range(60)] == [(about(1), ())] * 60


async def test_a_crash_is_disputed_and_then_followed_down_and_up():
    async with subscribed_switch() as switch:
        values = values_after(switch, "crash")
    assert {values[second][1] for second in range(5, 20)} == {("disputed",)}
    assert [values[second] for second in (-1, 30, 69, 130)] == [
        (about(each), ()) for each in (1, 0.8, 0.8, 1)
    ]
    assert {values[second][1] for second in range(30, 135)} == {()}


async def test_an_outage_ends_by_itself(monkeypatch):
    monkeypatch.setattr(switch_module, "_OUTAGE_SECONDS", 0)
    async with subscribed_switch(["ETH-USD", "DAI-USD"]) as switch:
        switch.cause("outage")
        kraken = switch.exchanges["kraken"]
        assert not kraken.reachable and not kraken.rest_reachable
        assert switch._last.asset == "ETH"
        await until(lambda: kraken.reachable and kraken.rest_reachable)
