from decimal import Decimal

import msgspec
import pytest

from engine import backtest
from engine.basics.errors import InputError, NewerFormatError, UnavailableError
from engine.data.records import Fx, Membership
from engine.entries.inputs import Reference
from engine.index import Holding, Index, IndexState, adopt
from tests.support.indices import NOW, data, day, decimals, define, event, holdings, notices, rows, started

EQUAL = (
    'universe.assets = ["A", "B"]\nweighting.rule = "equal"\nschedule.rebalance = { rule = "day", day = 4 }\n'
)
LARGEST = """
formula = "laspeyres"
screens = [{ rule = "largest", count = 1 }]
weighting.rule = "market-cap"
schedule = { review = { rule = "day", day = 3 }, rebalance = { rule = "day", day = 5 } }
"""
SUPPLY = {"A": 1.0, "B": 1.0}


def continued(text, daily):
    reference = data(daily)
    state = backtest.run(define(text), reference).state
    return Index(
        define(text), reference, msgspec.json.decode(msgspec.json.encode(state), type=IndexState)
    ), reference


def test_named_assets_need_no_daily_data_but_each_needs_a_price():
    index = Index(define(EQUAL), data())
    assert index.wanted(day(1)) == {"A", "B"}
    with pytest.raises(UnavailableError, match="no price for B"):
        index.start(day(1), NOW, decimals(A=5))
    index.start(day(1), NOW, decimals(A=5, B=2))
    closes = [index.close(day(n), NOW, decimals(A=a, B=2))[0] for n, a in enumerate([5, 5, 5, 10, 20], 1)]
    assert closes == [100, 100, 100, 150, 225]


def test_a_start_between_review_and_rebalance_holds_the_old_composition_and_takes_the_new():
    reference = data(rows(-40, supply=SUPPLY, A=[2] * 45, B=[1] * 40 + [3] * 5))
    index = Index(define(LARGEST), reference)
    assert index.wanted(day(4)) == {"A", "B"}
    index.start(day(4), NOW, decimals(A=2, B=3))
    index.close(day(4), NOW, decimals(A=2, B=3))
    assert index.assets() == ["A"]
    index.close(day(5), NOW, decimals(A=2, B=4))
    assert (index.assets(), index.level(day(6), decimals(B=5))) == (["B"], 125)


def test_a_list_and_a_coming_replacement_are_wanted_before_they_are_held():
    reference = data(lists=[Membership("l", "A")], events=[event(5, "A", "replacement", other="N")])
    assert Index(define('universe.list = "l"\nweighting.rule = "equal"'), reference).wanted(day(1)) == {
        "A",
        "N",
    }


def test_buckets_start_in_what_they_last_chose():
    text = """
    base.date = 2023-01-01
    calendar.weekends = true
    universe.assets = ["A", "B", "C"]
    weighting = { rule = "momentum", buckets = ["A", "A"] }
    schedule.rebalance = { rule = "day", day = 1 }
    """
    daily = rows(-99, A=[10] * 135, B=[10] * 50 + [20] * 85, C=[10] * 110 + [30] * 25)
    index = started(text, data(daily), on=35, A=10, B=20, C=30)
    assert holdings(index.composition(day(35), NOW, {}), "weight") == {"B": 0.5, "C": 0.5}


def test_live_closes_are_the_price_history_where_no_row_exists():
    text = """
    calendar.weekends = true
    universe.assets = ["A", "B"]
    weighting = { rule = "momentum", buckets = ["A"] }
    schedule.rebalance = { rule = "day", day = 1 }
    """
    index = started(text, on=-1, A=10, B=10)
    for number in range(33):
        index = Index(index.definition, data(), index.state)
        index.close(day(number), NOW, decimals(A=10, B=10 + number))
    assert index.assets() == ["B"]
    assert index.reviews[-1].verdicts[0].reason == "total return 310.00% from 2023-12-31 to 2024-01-31"


def test_a_review_without_fresh_data_uses_the_last_known_and_says_so():
    index = started(LARGEST, data(rows(-1, supply=SUPPLY, A=[2], B=[1])), A=2, B=1)
    index.close(day(2), NOW, decimals(A=2, B=3))
    outputs = index.close(day(3), NOW, decimals(A=2, B=3))[1]
    assert "no data of 2024-01-02 for B" in notices(outputs, "stale-data")[0]
    assert "adds B; drops A" in notices(outputs, "review")[0]


def test_a_rebalance_waits_for_an_entrants_first_price():
    text = 'base = { date = 2024-01-01, weights.A = 1 }\nweighting = { rule = "fixed", weights.B = 1 }\n'
    index = started(text + 'schedule.rebalance = { rule = "day", day = 2 }', A=10)
    level, outputs = index.close(day(2), NOW, decimals(A=11))
    assert (level, "no price for B" in notices(outputs, "rebalance-postponed")[0]) == (110, True)
    index.close(day(3), NOW, decimals(A=12, B=3))
    assert index.level(day(4), decimals(B=6)) == 240


def test_a_backtests_state_catches_up_a_rebalance_from_daily_rows():
    index, reference = continued(EQUAL, rows(A=[5, 5], B=[2, 2]))
    reference.add(Reference(daily=rows(3, A=[5, 10, 10], B=[2, 2, 2])))
    assert notices(index.open(day(6), NOW), "caught-up") == [
        "The missed closes from 2024-01-03 to 2024-01-05 were caught up from daily data."
    ]
    assert index.level(day(6), decimals(A=20, B=2)) == 225


def test_a_missed_rebalance_without_its_prices_gives_no_level_until_they_come():
    index, reference = continued(EQUAL, rows(A=[5, 5], B=[2, 2]))
    reference.add(Reference(daily=rows(4, A=[10])))
    assert "of 2024-01-04 needs daily prices for B" in notices(index.open(day(6), NOW), "waiting")[0]
    assert index.open(day(6), NOW) == []
    for attempt in (lambda: index.level(day(6), {}), lambda: index.close(day(6), NOW, decimals(A=1, B=1))):
        with pytest.raises(UnavailableError, match="cannot catch up"):
            attempt()
    reference.add(Reference(daily=rows(4, B=[2])))
    index.open(day(6), NOW)
    assert index.level(day(6), decimals(A=20, B=2)) == 225


def test_missed_days_without_a_rebalance_need_no_data():
    index, _ = continued(EQUAL, rows(5, A=[5], B=[2]))
    index.open(day(20), NOW)
    assert index.level(day(20), decimals(A=10, B=2)) == 150


def test_a_day_is_closed_once_and_a_later_state_gives_no_earlier_level():
    index, _ = continued(EQUAL, rows(A=[5, 5], B=[2, 2]))
    with pytest.raises(UnavailableError, match="closed up to 2024-01-02"):
        index.close(day(2), NOW, {})
    with pytest.raises(UnavailableError, match="continues from the close of 2024-01-02"):
        index.level(day(1), {})


def test_adopted_units_and_divisor_hold_until_the_rules_next_rebalance():
    definition, reference = define(LARGEST), data(rows(supply=SUPPLY, A=[2] * 4, B=[3] * 4))
    state = adopt(definition, day(4), [Holding("A", Decimal(1000), Decimal("0.5"))], Decimal(4))
    index = Index(definition, reference, state)
    index.open(day(5), NOW)
    assert index.close(day(5), NOW, decimals(A=2.4, B=3))[0] == 300
    assert (index.assets(), index.level(day(6), decimals(B=6))) == (["B"], 600)


@pytest.mark.parametrize(
    ("units", "divisor", "message"),
    [
        ([], 1, "there are none"),
        ([1, 2], 1, "A is listed twice"),
        ([-1], 1, "units of A"),
        ([1], 0, "divisor"),
    ],
)
def test_holdings_that_cannot_be_an_index_are_not_adopted(units, divisor, message):
    with pytest.raises(InputError, match=message):
        adopt(define(EQUAL), day(1), [Holding("A", Decimal(count)) for count in units], Decimal(divisor))


def test_a_state_of_another_kind_or_a_newer_format_is_refused():
    overlay = define('volatility_target.target = 0.4\nunderlying = { id = "U", units.A = 1 }')
    with pytest.raises(InputError, match="does not fit the definition"):
        Index(overlay, data(), started("units.A = 1", A=1).state)
    with pytest.raises(NewerFormatError):
        IndexState(format=2)


def test_new_rules_for_the_same_basket_apply_from_the_next_rebalance():
    index = started(EQUAL, A=5, B=2)
    text = 'weighting = { rule = "fixed", weights.B = 1 }\nschedule.rebalance = { rule = "day", day = 3 }'
    index.redefine(define(text), day(2), NOW, decimals(A=10, B=2))
    assert [index.close(day(n), NOW, decimals(A=10, B=b))[0] for n, b in ((2, 2), (3, 2), (4, 4))] == [
        150,
        150,
        300,
    ]


def test_another_basket_is_bought_at_the_present_level_or_not_at_all():
    index, other = started(EQUAL, A=5, B=2), define("units.C = 1\nbase.level = 1000")
    with pytest.raises(UnavailableError, match="no price for C"):
        index.redefine(other, day(2), NOW, decimals(A=10))
    assert index.assets() == ["A", "B"]
    index.redefine(other, day(2), NOW, decimals(A=10, C=30))
    assert index.level(day(2), decimals(C=33)) == 165


def test_stated_units_without_a_base_are_their_own_level():
    index = started("units.A = 1", A=5)
    index.redefine(define("units.A = 3"), day(2), NOW, decimals(A=5))
    index.start(day(2), NOW, decimals(A=5))
    assert index.level(day(2), {}) == 15


def test_a_new_volatility_target_keeps_the_level_and_changes_the_exposure_from_there():
    text = "volatility_target = {{ target = 0.4, windows = [1], max_exposure = {} }}\n"
    text += 'underlying = {{ id = "U", units.A = 1 }}'
    index = started(text.format(1), data(rows(A=[10] * 3)), on=4, A=10)
    index.redefine(define(text.format(0.5)), day(5), NOW, decimals(A=11))
    assert [index.level(day(5), decimals(A=price)) for price in (11, 12.1)] == [110, Decimal("115.5")]


def test_a_change_of_currency_converts_the_prices_that_the_new_basket_is_bought_at():
    index = started(EQUAL, data(fx=[Fx(day(1), "EUR", "USD", 1.25)]), A=5, B=2)
    index.redefine(define('currency = "EUR"\n' + EQUAL), day(2), NOW, decimals(A=10))
    assert [index.level(day(2), decimals(A=a, B=1.6)) for a in (8, 16)] == [150, 225]


def test_a_coming_event_is_announced_once():
    index = started("units.A = 1", data(events=[event(12, "A", "split", 2), event(9, "B", "split", 2)]), A=5)
    said = [notices(index.open(day(number), NOW), "event-announced") for number in (4, 5, 5, 6)]
    assert said == [[], ["The split of A on 2024-01-12 is coming."], [], []]
