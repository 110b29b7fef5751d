"""Separate days for members and weights, a parent index, and weights on the dates of a file."""

from datetime import date
from decimal import Decimal

import pytest

from engine.basics.errors import InputError
from engine.data.records import Daily, Membership
from engine.entries.inputs import Reference
from tests.support.indices import (
    NOW,
    data,
    day,
    decimals,
    define,
    event,
    holdings,
    levels,
    notices,
    random_market,
    rows,
    run,
    started,
)
from tests.support.reviews import chosen, sized, why

# Members on day 10, weights on day 17, and the rebalance on day 24.
SEPARATE = """
base.date = 2024-01-01
formula = "laspeyres"
screens = [{ rule = "largest", count = 2 }]
schedule.review = { rule = "before-rebalance", days = 14 }
schedule.weighting = { rule = "before-rebalance", days = 7 }
schedule.rebalance = { rule = "day", day = 24 }
"""


def test_calendar_days_are_rolled_forward_before_business_days_are_counted():
    definition = define(
        """weighting.rule = "equal"
        calendar.closed = ["2025-07-03", "2025-07-24"]
        schedule.review = { rule = "before-rebalance", days = 28, business_days = 2 }
        schedule.weighting = { rule = "before-rebalance", days = 7 }
        schedule.rebalance = { rule = "business-day", nth = -1 }"""
    )
    cycle = definition.schedule.cycle(definition.calendar, 12 * 2025 + 6)
    assert (cycle.review, cycle.weighting, cycle.rebalance) == tuple(date(2025, 7, d) for d in (1, 25, 31))


def test_members_are_those_of_the_review_and_weights_drift_from_the_weighting_day():
    daily = rows(
        supply=dict.fromkeys("ABC", 1e6),
        A=[10] * 12 + [20] * 8 + [30] * 5,
        B=[5] * 25,
        C=[4] * 12 + [9] * 13,
    )
    result = run(SEPARATE + 'weighting = { rule = "capped", limit = 0.6 }', daily)
    assert holdings(list(result.compositions())[-1], "weight") == pytest.approx({"A": 9 / 13, "B": 4 / 13})
    assert chosen(result) == {"A": 0.6, "B": 0.4}
    assert why(result) == {"C": "number 3 by market cap, outside the largest 2"}


def test_a_start_takes_the_members_and_the_weights_of_their_own_days():
    daily = rows(supply=dict.fromkeys("ABC", 1e6), A=[10] * 12 + [20] * 14, B=[5] * 26, C=[4] * 12 + [9] * 14)
    result = run(SEPARATE.replace("01-01", "01-25") + 'weighting.rule = "market-cap"', daily)
    assert chosen(result) == {"A": 0.8, "B": 0.2}


@pytest.mark.parametrize(("odd_day", "status"), [(9, "ok"), (16, "stale")])
def test_only_the_weighting_days_supply_puts_the_weights_in_doubt(odd_day, status):
    daily = [*sized(-40, 26, A=100, B=50, C=10), Daily(day(odd_day), "A", 1.0, 300.0)]
    assert run(SEPARATE + 'weighting.rule = "market-cap"', daily).closes[-1].status == status


def test_weights_are_reset_in_the_months_without_a_selection():
    keys = """screens = [{ rule = "largest", count = 2 }]
    weighting.rule = "market-cap"
    checks.supply_factor = 100
    schedule = { selection_months = [3], rebalance = { rule = "day", day = 1 } }"""
    result = run(keys, sized(1, 20, A=60, B=40, C=10) + sized(21, 62, A=30, B=10, C=90))
    weights = [{v.asset: float(v.weight) for v in r.verdicts if v.selected} for r in result.reviews]
    assert weights == [{"A": 0.6, "B": 0.4}, {"A": 0.75, "B": 0.25}, {"C": 0.75, "A": 0.25}]


PARENT = """
base.date = 2024-02-15
screens = [{ rule = "largest", count = 5, buffer = [3, 8] }]
weighting.rule = "equal"
schedule.rebalance = { rule = "day", day = 10 }
"""


def members(result):
    return {r.review: {v.asset for v in r.verdicts if v.selected} for r in result.reviews}


@pytest.mark.parametrize("formula", ["units", "laspeyres"])
@pytest.mark.parametrize("months", ["", "schedule.months = [3, 6, 9, 12]"])
def test_a_parent_selects_as_it_does_when_it_runs_alone(formula, months):
    daily = random_market(9, "ABCDEFGHIJKL", day(1), day(360))
    parent, events = f'{PARENT}formula = "{formula}"\n{months}', [event(250, "A", "removal", index="P")]
    alone = members(run(f'id = "P"\n{parent}', daily, events=events))
    child = (
        'base.date = 2024-06-20\nweighting.rule = "equal"\nschedule.rebalance = { rule = "day", day = 10 }'
    )
    found = members(run(f'{child}\n[parent]\nid = "P"\n{parent}', daily, events=events))
    assert found == {review: alone[max(d for d in alone if d <= review)] for review in found}
    unbuffered = members(run(f'id = "P"\n{parent.replace("[3, 8]", "[5, 5]")}', daily, events=events))
    assert any(unbuffered[review] != alone[review] for review in alone if review > day(150))


def test_an_asset_outside_the_parent_has_the_parents_reason():
    child = 'screens = [{ rule = "largest", count = 1 }]\nweighting.rule = "equal"\n[parent]\nid = "P"\n'
    parent = 'screens = [{ rule = "exclude", assets = ["A"] }]\nweighting.rule = "equal"'
    result = run(child + parent, sized(A=3, B=2, C=1))
    assert chosen(result) == {"B": 1} and why(result)["A"].startswith("not in P: ")


def test_a_parent_whose_start_the_data_lacks_is_a_warning():
    result = run(f'weighting.rule = "equal"\n[parent]\nid = "P"\n{PARENT}', sized(100, 101, A=1))
    assert "does not reach back to the start of P" in notices(result.notices, "missing-data")[0]


GIVEN = 'weighting.rule = "given"\n'


def given(number, **weights):
    return [Membership("weights", a, day(number), None, Decimal(str(w))) for a, w in weights.items()]


def test_given_weights_are_bought_at_the_close_of_each_of_their_dates():
    daily = rows(A=[10, 20, 20, 20, 20, 40], B=[10, 10, 10, 10, 20, 20], C=[None, None, None, 5, 10, 20])
    result = run(GIVEN, daily, lists=given(1, A=0.5, B=0.5) + given(4, A=0.2, C=0.8))
    assert levels(result) == [100, 150, 150, 150, 270, 540]


def test_given_weights_that_arrive_late_are_bought_at_the_next_close():
    reference = data(lists=given(1, A=1))
    index = started(GIVEN, reference, on=3, A=10, B=10)
    reference.add(Reference(lists=given(2, B=1) + given(9, C=1)))
    assert index.wanted(day(4)) == {"A", "B", "C"}
    index.close(day(4), NOW, decimals(A=20, B=10))
    assert index.level(day(5), decimals(A=20, B=11)) == 220


def test_given_weights_wait_for_the_first_price_of_a_newcomer():
    result = run(GIVEN, rows(A=[1] * 5, B=[None, None, None, 1, 2]), lists=given(1, A=1) + given(2, B=1))
    assert levels(result) == [100, 100, 100, 100, 200]
    assert "tried again at the next close" in notices(result.notices, "review-failed")[0]


@pytest.mark.parametrize(
    ("change", "after"),
    [(event(2, "B", "removal"), {"A": 1}), (event(2, "B", "replacement", other="C"), {"A": 0.3, "C": 0.7})],
)
def test_given_weights_do_not_bring_back_what_an_event_took_out(change, after):
    lists = given(1, A=0.5, B=0.5) + given(3, A=0.3, B=0.7)
    result = run(GIVEN, rows(A=[1] * 4, B=[1] * 4, C=[1] * 4), lists=lists, events=[change])
    assert chosen(result) == after and "name B" in notices(result.notices, "left-out")[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('screens = [{ rule = "persistence", reviews = 2 }]', "needs a .schedule"),
        (SEPARATE.replace("days = 7", "days = 21"), "from the review to the rebalance"),
        (SEPARATE + "schedule.months = [1]\nschedule.selection_months = [2]", "has 2, which months does not"),
        (SEPARATE.replace("14", "45") + "schedule.selection_months = [2]", "previous month's weights"),
        ('parent = { id = "P", units.A = 1 }', "selects no members"),
        ('parent = { id = "X", weighting.rule = "equal" }', "give each index its own id"),
        ('parent = { id = "P", weighting.rule = "equal" }\nuniverse.list = "l"', "be used with a parent"),
    ],
)
def test_rules_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        define(f'weighting.rule = "equal"\n{keys}')
