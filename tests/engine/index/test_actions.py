from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.basics.errors import InputError
from engine.data.records import EVENT_KINDS, Daily, Fx
from engine.entries.inputs import Reference
from tests.support.indices import (
    NOW,
    data,
    day,
    decimals,
    event,
    holdings,
    levels,
    notices,
    rows,
    run,
    started,
)

UNITS = "units = { A = 10, B = 20, C = 5 }\n"  # Worth 1000, 1000 and 500.
PRICES = {"A": 100, "B": 50, "C": 100}
GROSS = 'returns.type = "gross"\n'
MONTHLY = 'schedule.rebalance = { rule = "day", day = 4 }\n'


def opened(text, *events):
    index = started(text, data(rows(N=[25], supply={"N": 40.0}), events=list(events)), **PRICES)
    return index, index.open(day(2), NOW)


def held(index, field="units"):
    return holdings(index.composition(day(2), NOW, {}), field)


@pytest.mark.parametrize(
    ("happens", "units", "price"),
    [
        (event(2, "A", "dividend", 20), {"A": 12.5}, 80),
        (event(2, "A", "split", 4), {"A": 40}, 25),
        (event(2, "A", "reverse_split", 0.1), {"A": 1}, 1000),
        (event(2, "A", "stock_dividend", 0.25), {"A": 12.5}, 80),
        (event(2, "A", "rights_issue", 1, 60), {"A": 12.5}, 80),
        (event(2, "A", "rights_issue", 1, 100), {}, 100),
        (event(2, "A", "repurchase", 0.2, 180), {"A": 12.5}, 80),
        (event(2, "A", "repurchase", 0.2, 90), {}, 100),
        (event(2, "A", "spin_off", 2, 15, other="S"), {"S": 20}, 70),
        (event(2, "A", "spin_off", 2, other="N"), {"N": 20}, 50),
        (event(2, "A", "spin_off", 2, other="S"), {"S": 20}, 100),
        (event(2, "A", "spin_off", 0.5, other="B"), {"B": 25}, 75),
        (event(2, "C", "merger", 2, other="B"), {"B": 30, "C": None}, 100),
        (event(2, "C", "merger", 2, other="OUTSIDER"), {"A": 12.5, "B": 25, "C": None}, 100),
        (event(2, "C", "cash_merger"), {"A": 12.5, "B": 25, "C": None}, 100),
        (event(2, "C", "delisting"), {"A": 12.5, "B": 25, "C": None}, 100),
        (event(2, "C", "nationalisation"), {"A": 12.5, "B": 25, "C": None}, 100),
        (event(2, "C", "removal"), {"A": 12.5, "B": 25, "C": None}, 100),
        (event(2, "C", "replacement", other="N"), {"C": None, "N": 20}, 100),
        (event(2, "N", "addition", 0.2), {"A": 8, "B": 16, "C": 4, "N": 20}, 100),
        (event(2, "N", "addition"), {"A": 7.5, "B": 15, "C": 3.75, "N": 25}, 100),
        (event(2, "A", "split", 4, index="OTHER"), {}, 100),
    ],
    ids=str,
)
def test_an_event_changes_units_and_price_and_leaves_the_level(happens, units, price):
    index, _ = opened(UNITS + GROSS, happens)
    expected = {"A": 10, "B": 20, "C": 5} | units
    assert held(index) == {asset: count for asset, count in expected.items() if count}
    assert (held(index, "price")["A"], index.level(day(2), {})) == (price, 2500)
    assert index.open(day(2), NOW) == []


@pytest.mark.parametrize(
    ("returns", "kind", "level"),
    [
        ("", "dividend", 90),
        ("", "special_dividend", 110),
        ('type = "gross"', "dividend", 112.5),
        ('type = "net", tax = 0.5', "dividend", 100),
        ('type = "gross", reinvest = "close"', "dividend", 110),
        ('type = "net", tax = 0.35, reinvest = "close"', "dividend", 103),
    ],
)
def test_return_types(returns, kind, level):
    daily = rows(A=[100, 88 if kind == "special_dividend" else 90])
    assert (
        levels(run(f"units.A = 1\nreturns = {{ {returns} }}", daily, events=[event(2, "A", kind, 20)]))[1]
        == level
    )


def test_a_dividend_due_at_the_close_counts_during_the_day():
    index, _ = opened(
        UNITS + 'returns = { type = "gross", reinvest = "close" }', event(2, "A", "dividend", 20)
    )
    assert [index.level(day(2), prices) for prices in ({}, decimals(A=85))] == [2500, 2550]
    index.close(day(2), NOW, decimals(A=50))
    assert held(index)["A"] == 14


def test_a_dividend_on_a_holiday_of_the_index_is_reinvested_at_its_own_close():
    text = 'units.A = 1\ncalculation_days = "business"\ncalendar.closed = ["01-02"]\n'
    text += 'returns = { type = "gross", reinvest = "close" }'
    assert levels(run(text, rows(A=[100, 80, 40]), events=[event(2, "A", "dividend", 20)])) == [100, 50]


def test_a_dividend_is_in_the_currency_of_the_daily_rows():
    daily, fx = [Daily(day(1), "A", 50.0, currency="EUR")], [Fx(day(1), "EUR", "USD", 2.0)]
    index = started(
        "units.A = 1\n" + GROSS, data(daily, fx=fx, events=[event(2, "A", "dividend", 10)]), A=100
    )
    index.open(day(2), NOW)
    assert held(index) == {"A": 1.25}


def test_a_split_comes_before_a_dividend_of_the_same_day():
    index, _ = opened(UNITS + GROSS, event(2, "A", "dividend", 10), event(2, "A", "split", 2))
    assert (held(index)["A"], held(index, "price")["A"], index.priced_since("A")) == (25, 40, day(2))


def test_a_price_carried_over_a_split_is_the_adjusted_one():
    daily = rows(A=[100, 100, *[None] * 4, 51], B=[1] * 7)
    assert levels(run("units = { A = 1, B = 1 }", daily, events=[event(3, "A", "split", 2)])) == [101] * 6 + [
        103
    ]


@pytest.mark.parametrize(("price", "level"), [(None, 2000), (10, 2050)])
def test_an_insolvent_component_leaves_at_zero_or_at_what_is_left(price, level):
    index, _ = opened(UNITS, event(2, "C", "insolvency", price=price))
    assert (list(held(index)), index.level(day(2), {})) == (["A", "B"], level)


@pytest.mark.parametrize(
    ("forks", "units", "level"),
    [("ignore", {"A": 10}, 800), ("add", {"A": 10, "F": 10}, 1000), ("replace", {"F": 50}, 1000)],
)
def test_a_hard_fork_is_left_out_or_added_or_replaces_the_old_line(forks, units, level):
    index, _ = opened(f'units.A = 10\nforks = "{forks}"', event(2, "A", "hard_fork", 1, 20, other="F"))
    assert (held(index), index.level(day(2), decimals(A=80, F=20))) == (units, level)


@pytest.mark.parametrize(
    ("happens", "divisor", "units"),
    [
        (event(2, "C", "removal"), "7.5", {"A": 10, "B": 20}),
        (event(2, "N", "addition"), "15", {"A": 10, "B": 20, "C": 5, "N": 40}),
        (event(2, "A", "hard_fork", 1, 20, other="F"), "10", {"A": 10, "B": 20, "C": 5, "F": 10}),
    ],
    ids=str,
)
def test_laspeyres_changes_the_divisor_for_additions_and_deletions_but_not_for_forks(happens, divisor, units):
    text = UNITS + 'formula = "laspeyres"\ncap_factors.A = 0.5\ndivisor = 10\nforks = "add"'
    index, _ = opened(text, happens)
    assert (index.composition(day(2), NOW, {}).divisor, held(index)) == (divisor, units)
    assert index.level(day(2), {}) == 200


def test_an_adjustment_event_sets_the_adjustment_factor():
    assert opened(UNITS, event(2, "-", "adjustment", 12.5))[0].level(day(2), {}) == Decimal("2487.5")


def test_a_reference_price_takes_only_decisions_that_name_it():
    assert held(opened("units.A = 1", event(2, "N", "addition"))[0]) == {"A": 1}
    assert held(opened("units.A = 1", event(2, "N", "addition", index="X"))[0]) == {"A": 0.5, "N": 2}


@pytest.mark.parametrize(
    ("text", "happens", "cause"),
    [
        (UNITS + GROSS, event(2, "A", "dividend", 100), "not below the previous close"),
        (UNITS, event(2, "A", "spin_off", 2, 60, other="S"), "worth more than the previous close"),
        (UNITS, event(2, "A", "repurchase", 0.5, 300), "pays out more"),
        (UNITS, event(2, "A", "replacement", other="UNKNOWN"), "no price for UNKNOWN"),
        (UNITS, event(2, "A", "addition"), "a component already"),
        (UNITS, event(2, "Z", "removal", index="X"), "not a component"),
        ("units.A = 10", event(2, "A", "delisting"), "would hold nothing"),
    ],
)
def test_an_impossible_event_is_a_notice_and_changes_nothing(text, happens, cause):
    index, outputs = opened(text, happens)
    assert cause in notices(outputs, "event-refused")[0]
    assert index.composition(day(2), NOW, {}) == opened(text)[0].composition(day(2), NOW, {})


@pytest.mark.parametrize(
    ("returns", "happens"),
    [
        ("open", event(2, "A", "split", 1.25)),
        ("open", event(2, "A", "dividend", 20)),
        ("close", event(2, "A", "dividend", 20)),
    ],
)
def test_a_late_event_changes_the_units_and_not_the_price_that_is_already_ex(returns, happens):
    reference = data()
    index = started(f'units.A = 1\nreturns = {{ type = "gross", reinvest = "{returns}" }}', reference, A=100)
    assert [index.close(day(n), NOW, decimals(A=price))[0] for n, price in ((2, 80), (3, 88))] == [80, 88]
    reference.add(Reference(events=[happens]))
    assert (
        "closes from 2024-01-02 to 2024-01-03 do not include it"
        in notices(index.open(day(4), NOW), "late-event")[0]
    )
    assert index.level(day(4), {}) == 110


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("units.A = 1", "over 14 days late"),
        (MONTHLY + 'weighting.rule = "equal"', "after the units of 2024-01-04"),
    ],
)
def test_an_event_that_is_too_late_asks_for_a_correction(text, cause):
    reference = data()
    index = started(text, reference, A=100)
    for number in range(2, 20):
        index.close(day(number), NOW, decimals(A=100))
    reference.add(Reference(events=[event(2, "A", "split", 2)]))
    assert cause in notices(index.open(day(20), NOW), "event-refused")[0]
    assert index.level(day(20), {}) == 100


def test_an_event_sent_again_is_applied_once_and_a_changed_one_is_a_notice():
    reference = data(events=[event(2, "A", "split", 2)])
    index = started("units.A = 1", reference, A=100)
    index.open(day(2), NOW)
    reference.add(Reference(events=[event(2, "A", "split", "2.0")]))
    assert index.open(day(2), NOW) == []
    reference.add(Reference(events=[event(2, "A", "split", 3)]))
    assert "has changed since" in notices(index.open(day(2), NOW), "event-refused")[0]
    assert held(index) == {"A": 2}


def test_the_opening_composition_shows_the_next_days_events():
    index = started(UNITS, data(events=[event(3, "A", "split", 2)]), **PRICES)
    closing, opening = index.close(day(2), NOW, {})[1]
    assert (holdings(closing)["A"], holdings(opening)["A"], held(index)["A"]) == (10, 20, 10)


def test_fixed_weights_go_to_a_replacement_and_not_back_to_a_delisted_asset():
    text = MONTHLY + 'weighting = { rule = "fixed", weights = { A = 0.2, B = 0.3, C = 0.5 } }'
    events = [event(2, "B", "replacement", other="N"), event(2, "C", "delisting")]
    result = run(text, rows(A=[1] * 5, B=[1], C=[1], N=[1, 2, 3, 4, 4]), events=events)
    assert holdings(list(result.compositions())[-1], "weight") == {"A": 0.4, "N": 0.6}


@pytest.mark.parametrize(
    ("happens", "later", "weights"),
    [
        (event(4, "A", "split", 2), {"A": [5] * 3}, {"A": 0.25, "B": 0.75}),
        (event(4, "A", "removal"), {}, {"B": 1}),
        (event(4, "A", "replacement", price=2, other="N"), {"N": [2] * 3}, {"N": 0.25, "B": 0.75}),
    ],
    ids=str,
)
def test_an_announced_rebalance_follows_the_events_before_it(happens, later, weights):
    text = """
    formula = "laspeyres"
    weighting.rule = "market-cap"
    schedule = { review = { rule = "day", day = 3 }, rebalance = { rule = "day", day = 5 } }
    """
    daily = rows(supply={"A": 1.0, "B": 3.0}, A=[10] * 3, B=[10] * 6) + rows(4, **later)
    result = run(text, daily, events=[happens])
    assert (holdings(list(result.compositions())[-1], "weight"), levels(result)) == (weights, [100] * 6)


BASKETS = [
    UNITS,
    UNITS + 'formula = "laspeyres"\ncap_factors = { A = 0.3, C = 0.7 }\ndivisor = 3\nadjustment = 5\n',
    MONTHLY + 'weighting = { rule = "momentum", buckets = ["A", "B", "A", "C"] }\n',
]
TERMS = st.decimals("0.05", "0.95", places=2)
NAMES = st.sampled_from(["A", "B", "C", "N"])
NEUTRAL = st.sampled_from(sorted(EVENT_KINDS.keys() - {"insolvency", "adjustment"}))


@given(
    st.sampled_from(BASKETS),
    st.sampled_from(["open", "close"]),
    st.sampled_from(["add", "replace"]),
    st.lists(
        st.tuples(st.integers(2, 4), NAMES, NEUTRAL, TERMS, st.integers(1, 150), NAMES),
        min_size=3,
        max_size=8,
    ),
)
def test_no_sequence_of_events_moves_the_level(basket, reinvest, forks, drawn):
    events = [
        event(n, a, kind, terms, price, other=b if b != a else "S") for n, a, kind, terms, price, b in drawn
    ]
    text = f'{basket}decimals = 8\nforks = "{forks}"\nreturns = {{ type = "gross", reinvest = "{reinvest}" }}'
    index = started(text, data(events=events), **PRICES)
    level = index.level(day(1), {})
    for number in range(2, 6):
        index.open(day(number), NOW)
        assert index.level(day(number), {}) == index.close(day(number), NOW, {})[0] == level


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("spilt", 2), "not a kind of event"),
        (("split",), 'needs "value"'),
        (("split", 0), "above 0"),
        (("split", "NaN"), "out of range"),
        (("reverse_split", 10), "below 1: new units per old one"),
        (("rights_issue", 1), 'needs "price"'),
        (("spin_off", 1), 'needs "other"'),
    ],
)
def test_an_incomplete_event_cannot_be_made(arguments, message):
    with pytest.raises(InputError, match=message):
        event(1, "A", *arguments)
