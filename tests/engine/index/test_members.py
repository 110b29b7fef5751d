"""An index of indices."""

import pytest

from engine import backtest
from engine.basics.errors import InputError
from engine.definition.needs import needs
from engine.entries.inputs import Reference
from engine.messages.outputs import Prices, Value
from tests.support.folding import Fold
from tests.support.indices import data, day, define, event, levels, notices, random_market, rows, run

HALVES = 'weighting = { rule = "fixed", weights = { ONE = 0.5, TWO = 0.5 } }\n'
SIMPLE = 'indices.ONE = { id = "ONE", units.A = 1 }\nindices.TWO = { id = "TWO", units = { B = 1, C = 1 } }\n'
MEMBERS = {
    "ONE": """base.date = 2024-01-20
        screens = [{ rule = "largest", count = 3, buffer = [2, 4] }]
        weighting = { rule = "capped", limit = 0.4 }
        schedule.rebalance = { rule = "day", day = 15 }""",
    "TWO": """base.date = 2024-01-10
        calculation_days = "business"
        decrement.points = 30
        underlying = { id = "U", units.B = 1, calculation_days = "business" }""",
}


def test_the_level_grows_with_the_members_own_closes_since_the_last_rebalance():
    reference = data(
        random_market(3, "ABCDE", day(1), day(100)), events=[event(70, "B", "special_dividend", 1)]
    )
    alone = {}
    for name, text in MEMBERS.items():
        closes = backtest.run(define(text), reference).closes
        alone[name] = {n: float([c for c in closes if c.date <= day(n)][-1].level) for n in range(34, 101)}
    text = f'decimals = 8\nbase.date = 2024-02-03\n{HALVES}schedule.rebalance = {{ rule = "day", day = 1 }}\n'
    text += "".join(f'[indices.{name}]\nid = "{name}"\n{keys}\n' for name, keys in MEMBERS.items())
    expected, last = {34: 100}, 34
    for n in range(35, 101):
        expected[n] = expected[last] * (1 + sum(0.5 * (own[n] / own[last] - 1) for own in alone.values()))
        last = n if day(n).day == 1 else last
    result = backtest.run(define(text), reference)
    assert levels(result) == pytest.approx(list(expected.values()), abs=1e-7)
    assert any(text.startswith("In ONE: Rebalanced") for text in notices(result.log, "rebalance"))


def test_indices_nest_and_carry_an_overlay():
    inner = f'[underlying.indices.MIX]\nid = "MIX"\n{HALVES}{SIMPLE}'
    text = f'leverage.factor = 2\n[underlying]\nid = "U"\nweighting.rule = "equal"\n{inner}'
    assert needs(define(text)).assets == ("A", "B", "C")
    assert levels(run(text, rows(A=[10, 12, 12], B=[5, 5, 6], C=[5, 5, 5]))) == [100, 120, 130.91]


def test_a_members_doubt_is_the_indexs_while_it_lasts():
    result = run(HALVES + SIMPLE, rows(A=[10, 1000, 10, 10], B=[5] * 4, C=[5, 5, 5, None]))
    flags = [[(doubt.flag, doubt.asset) for doubt in close.doubts] for close in result.closes]
    assert flags == [[], [("suspect", "A")], [], [("stale", "C")]]
    assert result.closes[1].doubts[0].reason.startswith("In ONE: The price of A")


def test_a_rebalance_at_a_doubted_level_of_a_member_is_doubted_for_good():
    keys = 'schedule.rebalance = { rule = "day", day = 2 }\n'
    result = run(HALVES + keys + SIMPLE, rows(A=[10, 1000, 10, 10], B=[5] * 4, C=[5] * 4))
    assert [(doubt.flag, doubt.asset) for doubt in result.closes[-1].doubts] == [("suspect", "ONE")]


def test_a_start_at_a_doubted_level_of_a_member_is_doubted_for_good():
    members = SIMPLE.replace("units.A", "base.date = 2024-01-01, units.A")
    result = run(f"base.date = 2024-01-02\n{HALVES}{members}", rows(A=[10, 1000, 10], B=[5] * 3, C=[5] * 3))
    assert [close.status for close in result.closes] == ["stale", "stale"]


def test_live_values_follow_the_members_trades_and_their_doubts():
    fold = Fold(define(f'interval = "1m"\n{HALVES}{SIMPLE}'))
    assert fold.calculator.snapshot().pricings[0].symbols == ["A-USD", "B-USD", "C-USD"]
    for asset in "ABC":
        fold.trade(1, "a", 100, symbol=f"{asset}-USD")
    for second in range(61, 400, 60):
        fold.trade(second, "a", 104, symbol="A-USD")
        fold.trade(second, "a", 102, symbol="B-USD")
    fold.until(421)
    first, second, *_, last = fold.all(Value)
    assert (first.level, second.level, second.status) == ("100.00", "102.50", "ok")
    assert [fold.all(Prices)[-1].prices[name] for name in ("ONE", "TWO")] == ["104.00", "202.00"]
    assert (last.status, [doubt.asset for doubt in last.doubts]) == ("stale", ["C"])


def test_live_a_members_wrong_split_makes_values_suspect():
    fold = Fold(define(f'interval = "1h"\n{HALVES}{SIMPLE}'))
    fold.put(0, Reference(events=[event(156, "A", "split", 10)]))
    for second in range(1, 23 * 3600, 290):
        for asset in "ABC":
            fold.trade(second, "a", 100, symbol=f"{asset}-USD")
    assert "suspect" in fold.all(Value)[-1].flags


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f'{SIMPLE}indices.THREE = {{ id = "T", units.A = 1 }}', "indices.THREE is not used"),
        (SIMPLE.replace('id = "ONE"', 'id = "X"'), "cannot hold itself"),
        (SIMPLE.replace("units.A", "units.TWO"), "has the name of an asset"),
        (SIMPLE.replace("units.A", 'currency = "EUR", units.A'), "the same pricing.currency"),
        (f'{SIMPLE}calculation_days = "business"', "closes on other days"),
    ],
)
def test_members_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        define(HALVES + keys)
