"""Reviews beside events, parents and failures. Days are numbered from 1 January 2024."""

from decimal import Decimal

import pytest

from engine.basics.errors import InputError
from engine.data.records import Membership
from tests.support.indices import day, event, holdings, rows, run

DAYS = 160
BASE = "base = { date = 2024-01-02 }\n"
MONTHLY = 'schedule = { rebalance = { rule = "business-day", nth = -1 } }\n'
EQUAL = 'weighting = { rule = "equal" }\n'
CHILD = (
    BASE
    + EQUAL
    + MONTHLY
    + """
[parent]
id = "P"
base = { date = 2024-01-02 }
universe = { assets = ["A", "B", "C", "D"] }
screens = [{ rule = "largest", count = 3 }]
weighting = { rule = "equal" }
schedule = { months = [1, 4], rebalance = { rule = "business-day", nth = -1 } }
"""
)


def market(**supplies):
    return rows(supply=supplies, **{asset: [100 + n % 2 / 100 for n in range(DAYS)] for asset in supplies})


def held(result, *days):
    found = {composition.date: "".join(holdings(composition)) for composition in result.compositions()}
    return [found[day(number)] for number in days]


@pytest.mark.parametrize(
    "leaving",
    [event(41, "B", "removal"), event(60, "B", "removal"), event(41, "B", "delisting", index="P")],
    ids=str,
)
def test_what_has_left_the_parent_does_not_stay_in_the_child_or_come_back(leaving):
    assert held(run(CHILD, market(A=5, B=4, C=3, D=1), events=[leaving]), 61, 125) == ["AC", "ACD"]


def test_an_asset_that_gets_no_weight_in_the_parent_is_no_member_of_it():
    parent = (
        'parent = { id = "P", universe = { assets = ["A", "B", "C"] }, weighting = { rule = "market-cap" } }'
    )
    assert held(run(BASE + EQUAL + MONTHLY + parent, market(A=5, B=4, C=0)), 61) == ["AB"]


def test_a_buffer_keeps_the_announced_members_when_reviews_overlap():
    schedule = 'schedule.review = { rule = "before-rebalance", days = 35 }\n'
    schedule += 'schedule.rebalance = { rule = "business-day", nth = -1 }'
    prices = {
        "A": [200] * DAYS,
        "B": [100] * 19 + [80] * 16 + [92] * (DAYS - 35),
        "C": [95] * DAYS,
        "D": [90] * DAYS,
    }
    text = f'{BASE}{EQUAL}screens = [{{ rule = "largest", count = 2, buffer = [1, 3] }}]\n{schedule}'
    assert held(run(text, rows(supply=dict.fromkeys(prices, 1), **prices)), 61, 92, 122, 155) == ["AC"] * 4


def test_levels_are_suspect_from_a_failed_review_until_the_next_rebalance():
    weights = [(2, "A", 1), (32, "A", 0.5), (32, "B", 0.4), (70, "B", 1)]
    lists = [
        Membership("weights", asset, day(n), weight=Decimal(str(weight))) for n, asset, weight in weights
    ]
    closes = run(BASE + 'weighting = { rule = "given" }', market(A=1, B=1), lists=lists).closes
    assert [close.date for close in closes if close.status != "ok"] == [day(n) for n in range(33, 71)]


def test_a_leaver_that_breaks_the_limits_of_an_announced_rebalance_is_told():
    schedule = '[schedule]\nmonths = [2]\nreview = { rule = "day", day = 5 }\n'
    schedule += 'rebalance = { rule = "day", day = 26 }'
    text = f'{BASE}weighting = {{ rule = "capped", limit = 0.25 }}\n{schedule}'
    result = run(text, market(A=50, B=40, C=30, D=10, E=5, F=4), events=[event(51, "C", "delisting")])
    assert "limits-not-kept" in [notice.kind for notice in result.notices]


LEVERAGED = (
    '{ id = "U", base.date = 2024-01-02, leverage.factor = 10, underlying.units.A = 1, underlying.id = "V" }'
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"base = {{ date = 2024-02-10 }}\ndecrement = {{ fraction = 0.05 }}\nunderlying = {LEVERAGED}",
            "U ended at a level of 0 on 2024-01-20",
        ),
        (
            f'{BASE}{MONTHLY}weighting = {{ rule = "fixed", weights = {{ M = 0.5, A = 0.5 }} }}\n'
            f"indices.M = {LEVERAGED}",
            "M has ended at 0",
        ),
    ],
    ids=["underlying", "member"],
)
def test_an_index_that_has_ended_at_zero_is_named(text, message):
    with pytest.raises(InputError, match=message):
        run(text, rows(A=[100] * 19 + [80] * 40))


def test_the_days_off_of_a_member_are_no_returns():
    prices = {
        "A": [100 + n * 7 % 5 for n in range(70)],
        "G": [None if n % 7 > 4 else 50 + n * 3 % 4 for n in range(70)],
    }
    text = """
base = {{ date = 2024-01-02, weights = {{ {0}A = 0.5, {0}G = 0.5 }} }}
weighting = {{ rule = "inverse-volatility", days = 20 }}
schedule = {{ months = [2], rebalance = {{ rule = "business-day", nth = -1 }} }}
"""
    members = """[indices]
MA = { id = "MA", units = { A = 1 } }
MG = { id = "MG", units = { G = 1 }, calculation_days = "business" }
"""
    plain, nested = (
        run(index, rows(**prices)).reviews[-1] for index in (text.format(""), text.format("M") + members)
    )
    assert [verdict.weight for verdict in nested.verdicts] == [verdict.weight for verdict in plain.verdicts]
