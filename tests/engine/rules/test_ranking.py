"""Thresholds and rankings over measures. Day 1 chooses the components, and day 31 is the review's data."""

import random

import pytest

from engine.data.records import Daily, Membership
from tests.support.indices import day, notices, run
from tests.support.reviews import EQUAL, chosen, sized, why


def screened(screens, daily, **others):
    return run(f"{EQUAL}screens = [{screens}]", daily, **others)


def traded(first, asset, volumes, caps=None):
    caps = caps or [1000] * len(volumes)
    rows = enumerate(zip(volumes, caps, strict=True), first)
    return [Daily(day(n), asset, 1.0, float(cap), None, volume) for n, (volume, cap) in rows]


def threshold(measure, keys):
    return f'{{ rule = "threshold", by = {{ measure = {measure} }}, {keys} }}'


def in_order(names, first=1, last=32):
    return sized(first, last, **{name: 100 - rank for rank, name in enumerate(names)})


def test_median_volume_ignores_one_wild_day_and_components_have_the_lower_bar():
    daily = sized(1, 27, 100.0, HELD=1, GONE=1) + sized(volume=100.0, A=1)
    for asset, volumes in {"HELD": [80] * 4, "GONE": [79] * 4, "WILD": [1, 98, 100, 1e9]}.items():
        daily += traded(28, asset, [*map(float, volumes), 1e9])
    result = screened(threshold('"median-volume", days = 4', "minimum = 100, component_minimum = 80"), daily)
    assert list(chosen(result)) == ["A", "HELD"]
    assert why(result) == {
        "GONE": "4-day median volume 79 is below 80",
        "WILD": "4-day median volume 99 is below 100",
    }


@pytest.mark.parametrize("rule", ["market-cap", "volume"])
def test_the_plain_minimums_have_a_lower_bar_too(rule):
    daily = sized(1, 1, 10.0, HELD=10) + sized(2, 32, 8.0, HELD=8) + sized(2, 32, 9.0, NEW=9)
    result = screened(f'{{ rule = "{rule}", minimum = 10, component_minimum = 8 }}', daily)
    assert (len(result.reviews), list(chosen(result))) == (2, ["HELD"])


def test_turnover_is_the_periods_volume_over_the_last_cap():
    daily = (
        sized(volume=1.0, A=1) + traded(29, "B", [2.0, 3.0, 5.0], [1, 1, 1000]) + traded(29, "C", [3.0] * 3)
    )
    result = screened(threshold('"turnover", days = 3', "minimum = 0.01"), daily)
    assert (list(chosen(result)), why(result)) == (["A", "B"], {"C": "3-day turnover 0.90% is below 1.00%"})


def test_median_turnover_divides_day_by_day_and_a_strict_minimum_must_be_exceeded():
    # B's days are 1, 2 and 100 in 14,600; 365 times the median is exactly 5%.
    daily = sized(volume=1.0, A=1) + traded(29, "B", [10.0, 2.0, 1.0], [146_000, 14_600, 146])
    measure = '"median-turnover", days = 3'
    assert list(chosen(screened(threshold(measure, "minimum = 0.05"), daily))) == ["A", "B"]
    assert why(screened(threshold(measure, "minimum = 0.05, strict = true"), daily)) == {
        "B": "3-day median turnover a year 5.00% is not above 5.00%"
    }


def test_a_price_must_have_held_on_every_day():
    daily = [*sized(A=1, B=1, C=1), Daily(day(27), "B", 0.009), Daily(day(26), "C", 0.009)]
    result = screened(threshold('"lowest-price", days = 5', "minimum = 0.01"), daily)
    assert why(result) == {"B": "5-day lowest price 0.009 is below 0.01"}


@pytest.mark.parametrize(("whole", "passing"), [("highest", "ABC"), ("total", "AB")])
def test_relative_size_is_among_the_assets_still_in(whole, passing):
    screens = '{ rule = "exclude", assets = ["X"] }, '
    screens += threshold('"market-cap"', f'minimum = 0.1, relative_to = "{whole}"')
    result = screened(screens, sized(A=700, B=161, C=70, D=69, X=1e6))
    assert "".join(chosen(result)) == passing
    assert why(result)["D"].endswith(f"(10% of the {whole})")


def test_a_component_without_volumes_leaves_with_a_warning_unless_it_is_spared():
    daily = sized(volume=5.0, A=1) + sized(1, 1, 5.0, B=1) + sized(2, B=1)
    result = screened(threshold('"mean-volume", days = 3', "minimum = 1"), daily)
    assert why(result) == {"B": "no volume data"}
    assert "The review of 2024-02-01 has no 3-day mean volume for B." in notices(
        result.notices, "missing-data"
    )
    spared = screened(threshold('"mean-volume", days = 3', "minimum = 1, entry_only = true"), daily)
    assert why(spared, selected=True)["B"] == "passed every screen"


def test_data_shorter_than_a_measures_window_is_a_warning():
    screen = '{ rule = "largest", count = 1, by = { measure = "mean-market-cap", days = 10 } }'
    assert "too short for the 10-day mean" in notices(screened(screen, sized(A=1)).notices, "missing-data")[0]
    based = run(f"{EQUAL}base.date = 2024-01-10\nscreens = [{screen}]", sized(A=1))
    assert not based.notices


def test_a_rank_by_volume_reaches_further_for_components():
    daily = [row for n, name in enumerate("ABCD") for row in traded(1, name, [9.0 - n] * 30)]
    daily += [row for n, name in enumerate("CDAB") for row in traded(31, name, [9.0 - n] * 2)]
    screen = '{ rule = "rank", to = 2, component_to = 3, by = { measure = "median-volume", days = 1 } }'
    result = screened(screen, daily)
    assert why(result) == {"B": "number 4 by 1-day median volume, outside ranks 1 to 3"}


def test_a_rank_range_leaves_out_the_largest():
    assert list(chosen(screened('{ rule = "rank", from = 2, to = 3 }', in_order("DCBA")))) == ["B", "C"]


def test_a_buffer_keeps_components_and_says_so():
    daily = in_order("ABCDEFG", 1, 20) + in_order("EAFGBCD", 21)
    result = screened('{ rule = "largest", count = 4, buffer = [2, 5] }', daily)
    assert list(chosen(result)) == ["A", "B", "E", "F"]
    assert why(result, selected=True)["B"] == "number 5 by market cap, and kept by the buffer to 5"
    assert why(result)["G"] == "number 4 by market cap, but components within the buffer keep their places"
    assert why(result)["C"] == "number 6 by market cap, beyond the buffer to 5"


@pytest.mark.parametrize("seed", range(30))
def test_a_buffer_fills_its_places_in_the_guides_three_steps(seed):
    rng = random.Random(seed)
    before, after = (rng.sample("ABCDEFGHIJKL", 12) for _ in range(2))
    upper, count, lower = sorted(rng.randint(1, 13) for _ in range(3))
    held, expected = before[:count], after[:upper]
    for candidates in ([a for a in after[:lower] if a in held], [a for a in after if a not in held]):
        for asset in candidates:
            if len(expected) < count and asset not in expected:
                expected.append(asset)
    screen = f'{{ rule = "largest", count = {count}, buffer = [{upper}, {lower}] }}'
    assert set(chosen(screened(screen, in_order(before, 1, 20) + in_order(after, 21)))) == set(expected)


def test_a_sum_of_ranks_is_taken_on_the_shortlist_and_the_larger_cap_wins_a_tie():
    # The components are A and S. E would be first by volume, but S keeps its place on the shortlist.
    daily = sized(1, 20, 1.0, A=9, S=9)
    for asset, cap, volume in [("A", 90, 1), ("C", 80, 3), ("B", 70, 4), ("E", 60, 9), ("S", 1, 2)]:
        daily += sized(21, 32, float(volume), **{asset: cap})
    by = '[{ measure = "market-cap" }, { measure = "mean-volume", days = 5 }]'
    screens = f'{{ rule = "shortlist", count = 4 }}, {{ rule = "sum-of-ranks", count = 2, by = {by} }}'
    result = screened(screens, daily)
    assert why(result, selected=True) == {
        "B": "number 2 by the sum of ranks (3 by market cap, 1 by 5-day mean volume)",
        "C": "number 1 by the sum of ranks (2 by market cap, 2 by 5-day mean volume)",
    }
    assert why(result)["E"] == "number 4 by market cap, outside the shortlist of 4"


LEAD = '{ rule = "largest", count = 2, lead = { margin = 0.1, days = 5 } }'


@pytest.mark.parametrize(("since", "cap", "winner"), [(27, 110, "N"), (28, 500, "B"), (2, 109, "B")])
def test_a_newcomer_displaces_only_after_leading_by_the_margin_on_every_day(since, cap, winner):
    result = screened(LEAD, sized(A=1000, B=100) + sized(1, since - 1, N=99) + sized(since, N=cap))
    assert list(chosen(result)) == ["A", winner]
    assert "10% above it for 5 days in a row" in next(iter(why(result).values()))


def test_an_empty_place_needs_no_lead_and_the_lowest_component_goes_first():
    daily = sized(1, 20, A=1000, B=100) + sized(21, A=0, B=100) + sized(31, N=200, M=150)
    assert list(chosen(screened(LEAD, daily))) == ["B", "N"]
    daily = sized(A=101, B=100) + sized(20, N=200, M=105)
    assert list(chosen(screened(LEAD, daily))) == ["A", "N"]


PERSISTENT = '{ rule = "market-cap", minimum = 10 }, { rule = "persistence", reviews = 3 }'


def entries(result):
    """The number of the review at which each asset first came in."""
    reviews = reversed(list(enumerate(result.reviews)))
    return {v.asset: number for number, review in reviews for v in review.verdicts if v.selected}


def test_a_newcomer_must_have_been_eligible_at_reviews_in_a_row():
    # Reviews 1 to 5 are on days 32, 61, 92, 122 and 155. C dips at the second.
    daily = sized(1, 155, A=10) + sized(20, 155, B=10, C=10) + sized(60, 60, C=9)
    result = screened(PERSISTENT, daily)
    assert entries(result) == {"A": 0, "B": 3, "C": 5}
    assert result.reviews[4].verdicts[-1].reason == (
        "not yet eligible at 3 reviews in a row; at the review of 2024-03-01: market cap 9 is below 10"
    )
    assert "does not reach back to the review of 2023-12-01" in notices(result.notices, "missing-data")[0]


def test_persistence_reads_the_universe_of_each_earlier_review_and_needs_no_state():
    daily, lists = sized(1, 155, A=10, B=10), [Membership("l", "A"), Membership("l", "B", day(61))]
    text = f'{EQUAL}universe.list = "l"\nscreens = [{PERSISTENT}]\n'
    assert entries(run(text, daily, lists=lists)) == {"A": 0, "B": 4}
    assert entries(run(text + "base.date = 2024-04-15", daily, lists=lists)) == {"A": 0, "B": 0}
    assert entries(run(text + "base.date = 2024-03-15", daily, lists=lists)) == {"A": 0, "B": 2}
