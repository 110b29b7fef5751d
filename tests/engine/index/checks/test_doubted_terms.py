"""Events whose terms are wrong in no common way, splits without an event, and assets that come or go."""

import pytest
from msgspec.structs import replace

from engine.entries.inputs import Reference
from tests.support.doubts import GROSS, MONTHLY, PAIR, after, days, doubted, flagged, stepped_market
from tests.support.indices import NOW, data, day, decimals, event, notices, rows, run, started

REST = days(11, 20)


@pytest.mark.parametrize(
    ("price", "kind", "value"),
    [
        (20, "split", 2),
        (66.7, "split", 3),
        (5, "split", 10),
        (50, "split", 4),
        (70, "dividend", 60),
        (40, "dividend", 30),
    ],
)
def test_terms_that_leave_a_very_large_move_are_suspect_and_the_limit_is_a_key(price, kind, value):
    wrong = event(11, "A", kind, value)
    assert doubted(after(price, wrong)) == REST
    assert (
        doubted(after(price, wrong, text=GROSS + "checks = { event_factor = 3, missing_splits = false }"))
        == []
    )


def test_a_small_dividend_is_not_blamed_for_a_crash():
    assert doubted(after(60, event(11, "A", "dividend", 1))) == []
    earlier, dividend = event(3, "A", "dividend", 0.09), event(11, "A", "dividend", 0.1)
    assert doubted(after(90, earlier, dividend)) == []
    assert doubted(after(90, dividend)) == REST  # Without the earlier one, it may be 10 in another unit.


@pytest.mark.parametrize(
    ("second", "expected"), [(2.12, days(12, 20)), (2.1, days(12, 20)), (2.13, []), (2, [])]
)
def test_a_dividend_that_is_listed_again_with_fewer_places_is_suspect(second, expected):
    assert (
        doubted(after(98, event(11, "A", "dividend", 2.1234), event(12, "A", "dividend", second))) == expected
    )


@pytest.mark.parametrize("unpriced", [0, 2])
@pytest.mark.parametrize(
    ("parent", "terms", "child", "wrong"),
    [
        (70, 0.5, 60, False),
        (10, 1, 95, False),
        (70, 2, 60, True),
        (70, 50, 60, True),
        (70, 0.05, 60, True),
        (70, 0.5, 6000, True),
        (70, 0.5, 0.6, True),
        (7000, 0.5, 60, True),
    ],
)
def test_a_parent_and_its_child_must_add_up_once_both_have_a_price(parent, terms, child, wrong, unpriced):
    prices = [None] * (10 + unpriced) + [child] * (10 - unpriced)
    result = after(parent, event(11, "A", "spin_off", terms, other="C"), C=prices)
    assert [close.status for close in result.closes[10 + unpriced :]] == ["stale" if wrong else "ok"] * (
        10 - unpriced
    )


@pytest.mark.parametrize(
    ("forks", "child", "expected"), [("add", 5, []), ("add", 500, REST), ("ignore", 500, [])]
)
def test_a_fork_may_be_a_gain_but_not_a_fortune(forks, child, expected):
    fork = event(11, "A", "hard_fork", 1, other="C")
    assert (
        doubted(after(100, fork, text=GROSS + f'forks = "{forks}"', C=[None] * 10 + [child] * 10)) == expected
    )


def test_a_childs_first_trade_is_held_against_its_parent_at_once():
    index = started(PAIR, data(events=[event(2, "A", "spin_off", 1, other="C")]), A=100, B=5)
    index.open(day(2), NOW)
    assert index.doubts(day(2), decimals(A=70, B=5, C=30)) == []
    assert flagged(index.doubts(day(2), decimals(A=70, B=5, C=3000))) == [("suspect", "A")]


def test_a_spin_off_that_arrives_late_explains_the_fall():
    reference = data(rows(A=[100, 20, 20], B=[5] * 3, C=[None, 80, 80]))
    index = started(PAIR, reference, A=100, B=5)
    index.close(day(2), NOW, {})
    assert flagged(index.doubts(day(3), {})) == [("suspect", "A")]
    reference.add(Reference(events=[event(2, "A", "spin_off", 1, other="C")]))
    index.open(day(3), NOW)
    assert index.doubts(day(3), {}, closing=True) == []


@pytest.mark.parametrize("price", [50.5, 34, 202, 295])
def test_a_calm_price_that_halves_or_doubles_looks_like_a_split(price):
    result = after(price)
    assert doubted(result) == REST
    assert "looks like a split" in notices(result.notices, "suspect-data")[0]
    assert doubted(after(price, event(11, "A", "split", round(100 / price, 2)))) == []
    assert doubted(after(price, text=GROSS + "checks.missing_splits = false")) == []


def test_other_crashes_and_the_halving_of_a_wild_price_are_believed():
    assert [doubted(after(price)) for price in (67, 60, 55, 45, 38)] == [[]] * 5
    assert doubted(run(PAIR, rows(A=[105, 100] * 5 + [50] * 5, B=[5] * 15))) == []


@pytest.mark.parametrize(("price", "supply", "expected"), [(67, 150, REST), (250, 40, REST), (67, 105, [])])
def test_a_supply_that_moves_against_the_price_shows_a_split(price, supply, expected):
    daily = [
        replace(r, supply=supply if r.asset == "A" and r.date > day(10) else 100)
        for r in stepped_market(price)
    ]
    assert doubted(run(PAIR, daily)) == expected


@pytest.mark.parametrize(
    ("terms", "expected"), [(20, []), (21, []), (10, []), (0.05, REST), (2, REST), (40, REST)]
)
def test_a_mergers_terms_must_fit_the_prices_though_part_may_be_cash(terms, expected):
    assert doubted(after(100, event(11, "A", "merger", terms, other="B"))) == expected


def test_inverted_terms_of_a_merger_of_near_equals_are_suspect():
    daily = rows(A=[14] * 20, B=[10] * 20)
    assert doubted(run(PAIR, daily, events=[event(11, "A", "merger", 0.714, other="B")])) == REST


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (event(11, "A", "insolvency", price=2), []),
        (event(11, "A", "insolvency", price=200), REST),
        (event(11, "A", "replacement", price=7.2, other="C"), []),
        (event(11, "A", "replacement", price=12, other="C"), REST),
        (event(11, "C", "addition", 0.2, 7.2), []),
        (event(11, "C", "addition", 0.2, 4), REST),
    ],
)
def test_the_price_at_which_an_asset_comes_or_goes_must_fit_its_last(change, expected):
    assert doubted(after(100, change, C=[7] * 20)) == expected


@pytest.mark.parametrize(("supply", "expected"), [(110, []), (1000, REST), (10, REST)])
def test_an_addition_at_its_whole_supply_has_that_checked(supply, expected):
    text = 'formula = "laspeyres"\nuniverse.assets = ["A", "B"]\nweighting.rule = "market-cap"\n'
    text += "base.date = 2024-01-02"
    daily = stepped_market(100, C=[70] * 20)
    daily = [replace(r, supply=supply if (r.asset, r.date) == ("C", day(10)) else 100) for r in daily]
    assert doubted(run(text, daily, events=[event(11, "C", "addition")])) == expected


def test_the_notice_of_a_true_event_that_came_too_late_does_not_advise_to_confirm_it():
    reference = data(rows(A=[10] * 10 + [6] * 3, B=[5] * 13))
    index = started(PAIR + MONTHLY, reference, A=10, B=5)
    index.close(day(12), NOW, {})
    reference.add(Reference(events=[event(11, "A", "split", 1.67)]))
    (text,) = notices(index.open(day(13), NOW), "suspect-data")
    assert "Recalculate the closes" in text and "If the data is right" not in text
