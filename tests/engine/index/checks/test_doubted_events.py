import pytest

from engine.entries.inputs import Reference
from engine.index import Index
from tests.support.doubts import GROSS, MONTHLY, PAIR, after, days, doubted, flagged
from tests.support.indices import NOW, data, day, decimals, event, notices, rows, run, started


@pytest.mark.parametrize(
    ("price", "terms", "evidence"),
    [
        (100, [("split", 2)], "without it"),
        (100, [("split", 1.1)], "without it"),
        (100, [("reverse_split", 0.1)], "without it"),
        (100, [("dividend", 8)], "without it"),
        (33.3, [("split", 2)], "only the new shares"),
        (25, [("split", 0.25)], "inverted"),
        (1000, [("split", 10)], "inverted"),
        (66.7, [("split", 0.6667)], "inverted"),
        (91, [("stock_dividend", 10)], "per cent"),
        (50, [("stock_dividend", 2)], "old shares too"),
        (99.3, [("dividend", 70)], "pence"),
        (80, [("dividend", 0.2)], "prices are in hundredths"),
        (24, [("split", 4), ("dividend", 4)], "per share before the split"),
        (450, [("reverse_split", 0.2), ("special_dividend", 10)], "per share before the split"),
        (100, [("rights_issue", 1, 50)], "without it"),
        (90, [("rights_issue", 1, 0.8)], "prices are in hundredths"),
    ],
)
def test_an_event_that_the_price_contradicts_is_suspect_for_good(price, terms, evidence):
    result = after(price, *(event(11, "A", *one) for one in terms))
    assert doubted(result) == days(11, 20)
    (text,) = notices(result.notices, "suspect-data")
    assert "of A on 2024-01-11 is contradicted" in text and evidence in text


@pytest.mark.parametrize(
    ("price", "terms"),
    [
        (10, [("split", 10)]),
        (12, [("split", 10)]),
        (40, [("split", 2)]),
        (1100, [("reverse_split", 0.1)]),
        (101, [("dividend", 1)]),
        (88, [("dividend", 1)]),
        (20, [("special_dividend", 80)]),
        (24, [("split", 4), ("dividend", 1)]),
        (75, [("rights_issue", 1, 50)]),
    ],
)
def test_a_true_event_is_believed_also_on_a_day_with_a_real_move(price, terms):
    assert doubted(after(price, *(event(11, "A", *one) for one in terms))) == []


def test_a_move_that_is_usual_for_the_asset_contradicts_nothing():
    daily = rows(A=[100, 104] * 8, B=[5] * 16)
    assert doubted(run(GROSS, daily, events=[event(12, "A", "dividend", 3)])) == []


@pytest.mark.parametrize(("price", "expected"), [(100, days(11, 20)), (20, [])])
def test_a_spin_off_must_show_in_the_parents_price(price, expected):
    spin_off = event(11, "A", "spin_off", 2, other="C")
    assert doubted(after(price, spin_off, C=[None] * 10 + [40] * 10)) == expected


def test_a_dividend_that_a_price_index_ignores_is_no_doubt_however_wrong():
    assert (
        doubted(after(100, event(11, "A", "dividend", 85), event(12, "A", "dividend", 85), text=PAIR)) == []
    )


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (event(12, "A", "dividend", 1), days(12, 20)),
        (event(16, "A", "dividend", 1), days(16, 20)),
        (event(11, "A", "special_dividend", 1), days(11, 20)),
        (event(11, "A", "dividend", 1, index="X"), days(11, 20)),
        (event(18, "A", "dividend", 1), []),
        (event(12, "A", "dividend", 0.5), []),
    ],
)
def test_the_same_event_twice_within_days_is_suspect(second, expected):
    assert doubted(after(99, event(11, "A", "dividend", 1), second)) == expected


def test_an_event_that_cannot_be_applied_leaves_the_level_suspect():
    assert doubted(after(97, event(11, "A", "dividend", 300))) == days(11, 20)


def test_the_doubt_waits_for_the_first_price_after_the_event():
    daily = rows(A=[100] * 4 + [None, None, 100, 100], B=[5] * 8)
    assert doubted(run(PAIR, daily, events=[event(5, "A", "split", 2)])) == [7, 8]


def test_it_outlasts_the_holding_and_a_confirm_ends_it():
    split, text = event(5, "A", "split", 2), MONTHLY + "base = { date = 2024-01-01, weights.A = 1 }\n"
    text += 'weighting = { rule = "fixed", weights.B = 1 }'
    assert doubted(after(100, split, text=text)) == days(5, 20)
    assert doubted(after(100, split, event(5, "A", "confirm"), text=text)) == []


def test_a_live_price_contradicts_a_split_at_once():
    reference = data(events=[event(2, "A", "split", 4)])
    index = started(PAIR, reference, A=100, B=5)
    index.open(day(2), NOW)
    index = Index(index.definition, reference, index.state)
    assert index.doubts(day(2), decimals(B=5)) == index.doubts(day(2), decimals(A=26, B=5)) == []
    assert flagged(index.doubts(day(2), decimals(A=99, B=5))) == [("suspect", "A")]
    assert notices(index.close(day(2), NOW, decimals(A=99, B=5))[1], "suspect-data")
    assert flagged(index.doubts(day(3), decimals(A=25, B=5))) == [("suspect", "A")]


@pytest.mark.parametrize(("corrected", "left"), [(2, [("suspect", "A")]), (1.00001, [])])
def test_an_event_that_changes_after_it_was_applied_is_suspect_unless_by_a_rounding(corrected, left):
    reference = data(events=[event(2, "A", "dividend", 1)])
    index = started(GROSS, reference, A=100, B=5)
    index.close(day(2), NOW, decimals(A=99, B=5))
    reference.add(Reference(events=[event(2, "A", "dividend", corrected)]))
    index.open(day(3), NOW)
    assert flagged(index.doubts(day(3), {})) == left


def test_a_late_event_is_held_against_the_prices_of_its_day():
    reference = data(rows(A=[100] * 3, B=[5] * 3))
    index = started(PAIR, reference, A=100, B=5)
    index.close(day(2), NOW, {})
    reference.add(Reference(events=[event(2, "A", "split", 2)]))
    assert "without it" in notices(index.open(day(3), NOW), "suspect-data")[0]


@pytest.mark.parametrize(
    ("rule", "loaded", "dated", "breach"),
    [
        ("notice_days = 4", 4, 8, False),
        ("notice_days = 4", 5, 8, True),
        ("notice_days = 4", 8, 8, True),
        ("notice_days = 4", 9, 8, True),
        ("notice_days = 20", 2, 25, False),
        ('notice_days = 2, notice_in = "calculation-days"', 4, 8, False),
        ('notice_days = 2, notice_in = "calculation-days"', 5, 8, True),
        ("notice_days = 0", 8, 8, False),
    ],
)
def test_an_event_with_too_little_notice_is_applied_and_named_once(rule, loaded, dated, breach):
    reference, outputs = data(), []
    index = started(f'{PAIR}calculation_days = "business"\nchecks = {{ {rule} }}', reference, A=100, B=5)
    for number in range(2, 27):
        if number == loaded:
            reference.add(Reference(events=[event(dated, "A", "removal"), event(dated, "Z", "split", 2)]))
        if index.definition.calculates_on(day(number)):
            outputs += index.open(day(number), NOW) + index.open(day(number), NOW)
            outputs += index.close(day(number), NOW, decimals(A=100, B=5))[1]
    assert (len(notices(outputs, "short-notice")), index.assets()) == (breach, ["B"])
