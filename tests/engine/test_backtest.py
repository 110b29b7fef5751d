import random
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from engine import backtest
from engine.basics.decimals import CONTEXT
from engine.basics.errors import InputError
from engine.data.records import Membership, Rate
from engine.index import Index
from tests.support.indices import NOW, data, day, define, event, levels, notices, random_market, rows, run

MONTHLY = """
schedule.review = { rule = "day", day = 10 }
schedule.rebalance = { rule = "after-review", business_days = 2 }
"""
CAPPED = f"""{MONTHLY}
formula = "laspeyres"
rounding = {{ divisor = 6, prices = 3 }}
screens = [{{ rule = "listed", list = "l" }}, {{ rule = "priced" }}, {{ rule = "largest", count = 4 }}]
weighting = {{ rule = "capped", limit = 0.3 }}
"""
INDICES = [
    CAPPED,
    MONTHLY + 'calculation_days = "business"\nrounding.units = 8\nweighting.rule = "damped"\nadjustment = 3',
    MONTHLY
    + """
    calculation_days = "business"
    returns = { type = "net", tax = 0.35, reinvest = "close" }
    universe.assets = ["A", "B", "C"]
    weighting = { rule = "momentum", buckets = ["A", "B"] }
    """,
    'decimals = 12\nreturns.type = "gross"\nforks = "add"\nunits = { A = 1, B = 2, C = 3 }',
    f'volatility_target = {{ target = 0.2, windows = [5], funding = [{{ rate = "R" }}] }}\n'
    f'[underlying]\nid = "U"\n{CAPPED}',
]


def eventful(seed):
    """A hundred days with gaps, events, a changing list and an asset whose prices end."""
    rng = random.Random(seed)
    daily = random_market(seed, "ABCDEF", day(1), day(100), gaps=0.15)
    kinds = [
        "dividend",
        "split",
        "rights_issue",
        "spin_off",
        "hard_fork",
        "replacement",
        "removal",
        "addition",
    ]
    events = [
        event(rng.randint(2, 100), rng.choice("ABCDE"), kind, 0.5, rng.choice([4, 9]), other="F")
        for kind in rng.choices(kinds, k=6)
    ]
    for _ in range(rng.randint(0, 3)):  # Wrong rows, some of which are never put right.
        asset, first, factor = rng.choice("ABCDEF"), rng.randint(2, 100), rng.choice([0.01, 0.3, 2.5, 100])
        wrong = {day(number) for number in range(first, first + rng.choice([1, 2, 9, 99]))}
        fault = rng.choice(["price", "price", "market_cap", "still", "shifted"])
        hit = [row for row in daily if row.asset == asset and row.date in wrong]
        daily = [row for row in daily if row.asset != asset or row.date not in wrong]
        if fault == "still":
            daily += [replace(row, price=hit[0].price, volume=0) for row in hit]
        elif fault == "shifted":
            daily += [row for row in hit if row.date.weekday() not in (4, 5)]
        else:
            daily += [replace(row, **{fault: getattr(row, fault) * factor}) for row in hit]
    events = events[: rng.choice([0, 6])]
    return {
        "daily": [row for row in daily if row.asset != "D" or row.date < day(50)],
        "events": events,
        "rates": [Rate(day(n), "R", rng.uniform(0, 9)) for n in range(1, 101, 3)],
        "lists": [Membership("l", a, day(rng.randint(20, 40)), day(rng.randint(60, 200))) for a in "ABCDEF"],
    }


@settings(max_examples=40)
@given(st.sampled_from(INDICES), st.integers(0, 10**6), st.integers(15, 99))
def test_cutting_off_later_data_changes_no_earlier_level(text, seed, cut):
    whole = eventful(seed)
    early = {
        name: [row for row in table if (row.start if name == "lists" else row.date) <= day(cut)]
        for name, table in whole.items()
    }
    short = run(text, **early).closes
    assert short[-1].date > day(cut - 10) and short == run(text, **whole).closes[: len(short)]


@settings(max_examples=40)
@given(st.sampled_from(INDICES), st.integers(0, 10**6))
def test_a_backtest_equals_an_index_closed_day_by_day_from_its_stored_state(text, seed):
    definition, reference = define(text), data(**eventful(seed))
    result, index = backtest.run(definition, reference), Index(definition, reference)
    outputs = index.start(result.started, NOW, {}, live=False)
    for close in result.closes:
        index = Index(definition, reference, index.state)
        level, published = index.close(close.date, NOW, {})
        outputs += published
        assert (str(level), tuple(index.layers.doubts)) == (str(close.level), close.doubts)
        if not definition.underlying:  # No rebalance moves the level, beyond the rounding of units.
            assert abs(index.level(close.date, {}) - level) <= Decimal(10) ** -(definition.decimals or 2)
    assert index.state == result.state
    for kind in ("carried-price", "suspect-data", "still-price"):
        assert set(notices(outputs, kind)) == set(notices(result.notices, kind))


@settings(max_examples=40)
@given(st.sampled_from(INDICES), st.integers(0, 10**6), st.integers(20, 40))
def test_the_recorded_holdings_equal_the_published_compositions(text, seed, start):
    result = backtest.run(define(text), data(**eventful(seed)), day(start))
    assert recorded(result) == [
        (
            c.date,
            part.asset,
            CONTEXT.multiply(Decimal(part.units), Decimal(part.cap_factor)),
            Decimal(part.weight),
        )
        for c in result.compositions()
        for part in c.components
    ]


def recorded(result):
    return [
        (date, asset, units, Decimal(weight).scaleb(-10))
        for period in result.holdings
        for date, weights in zip(period.dates, period.weights.tolist(), strict=True)
        for asset, units, weight in zip(period.assets, period.units(), weights, strict=True)
    ]


def test_of_equal_weights_the_first_by_name_rounds_up_although_their_floats_differ():
    result = run("units = { C = 3, B = 1, A = 1 }", rows(A=[0.3] * 4, B=[0.3] * 4, C=[0.1] * 4))
    assert [str(row[3]) for row in recorded(result)] == ["0.3333333334", "0.3333333333", "0.3333333333"] * 4


def test_levels_at_exactly_a_half_round_up_although_their_floats_are_below_it():
    assert levels(run("units.A = 1", rows(A=[1, 1.005, 2.675, 1.115, 1.004999, 1]))) == [
        1,
        1.01,
        2.68,
        1.12,
        1,
        1,
    ]


BASED = define("units.A = 1\nbase = { date = 2024-01-03, level = 100 }")


def test_a_later_first_day_shows_the_same_levels():
    result = backtest.run(BASED, data(rows(A=[1, 1, 2, 3, 4, 5])), day(4), day(5))
    assert (levels(result), result.notices) == ([150, 200], [])
    assert [composition.date for composition in result.compositions()] == [day(4), day(5)]


def test_data_that_misses_the_base_date_starts_at_the_base_level_with_a_warning():
    result = backtest.run(BASED, data(rows(10, A=[4, 5])))
    assert (levels(result), "2024-01-10" in notices(result.notices, "other-start")[0]) == ([100, 125], True)


def test_it_ends_with_the_prices_of_its_components():
    result = backtest.run(BASED, data(rows(A=[1] * 4, OTHER=[1] * 9)))
    assert (result.closes[-1].date, len(notices(result.notices, "early-end"))) == (day(4), 1)


@pytest.mark.parametrize(
    ("daily", "span", "message"),
    [
        ([], (), "There are no daily prices"),
        (rows(B=[1] * 5), (), "cannot start on its base date, 2024-01-03. There is no price for A"),
        (rows(10, B=[1] * 5), (), "cannot start on any day .* no price for A"),
        (rows(A=[1] * 5), (day(9),), "no calculation day with data from 2024-01-09"),
        (rows(A=[1] * 5), (day(5), day(4)), "before it starts"),
    ],
)
def test_what_is_missing_is_named(daily, span, message):
    with pytest.raises(InputError, match=message):
        backtest.run(BASED, data(daily), *span)


def test_a_rebalance_into_an_asset_without_prices_is_an_error():
    text = (
        MONTHLY + 'base = { date = 2024-01-01, weights.A = 1 }\nweighting = { rule = "fixed", weights.B = 1 }'
    )
    with pytest.raises(InputError, match="no price for B by 2024-01-12"):
        run(text, rows(A=[1] * 20))
