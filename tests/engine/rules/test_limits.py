"""The limits against the guides' own procedures, worked in exact fractions."""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import combinations, permutations

import pytest

from engine.basics.errors import InputError
from engine.data.records import Membership
from tests.support.indices import notices, run
from tests.support.reviews import MONTHLY, chosen, sized, why

NEAR = 2e-10  # Published weights have ten places.


def reviewed(limits, caps, groups=None, rule="market-cap"):
    lists = [Membership(name, asset) for name, members in (groups or {}).items() for asset in members]
    text = f'weighting = {{ rule = "{rule}", limits = [{", ".join(limits)}] }}'
    return run(text, sized(1, 1, **caps), lists=lists)


def weights(limits, caps, groups=None):
    verdicts = reviewed(limits, caps, groups).reviews[0].verdicts
    assert sum(verdict.weight for verdict in verdicts) == Decimal(1)
    return {verdict.asset: float(verdict.weight) for verdict in verdicts}


def cap(limit, largest=None):
    return f'{{ rule = "cap", limit = {limit}{f", largest = {largest}" if largest else ""} }}'


def floor(limit):
    return f'{{ rule = "floor", limit = {limit} }}'


def group_cap(limit, *lists):
    return f'{{ rule = "group-cap", limit = {limit}, lists = {list(lists)} }}'


def market(rng, count):
    skew = rng.choice([0.3, 1, 2.5])
    return {f"A{number:02}": int(1e9 * rng.lognormvariate(0, skew)) + 1 for number in range(count)}


def partition(rng, assets, prefix, count):
    groups = {}
    for asset in assets:
        groups.setdefault(f"{prefix}{rng.randrange(count)}", []).append(asset)
    return groups


def cut_and_spread(sizes, limits):
    """One at a time, the heaviest first, as the guides word it."""
    found, cut = {name: Fraction(size, sum(sizes.values())) for name, size in sizes.items()}, set()
    while over := [name for name in found if found[name] > limits[name]]:
        name = max(over, key=found.get)
        excess, found[name] = found[name] - limits[name], limits[name]
        cut.add(name)
        rest = sum(found[other] for other in found.keys() - cut)
        found |= {other: found[other] * (1 + excess / rest) for other in found.keys() - cut}
    return found


def within_groups(totals, groups, caps):
    return {a: float(totals[g]) * caps[a] / sum(map(caps.get, groups[g])) for g in groups for a in groups[g]}


@pytest.mark.parametrize("seed", range(25))
def test_a_two_tier_cap_is_the_guides_cutting_and_spreading(seed):
    rng = random.Random(seed)
    caps = market(rng, rng.randint(5, 20))
    limits = dict.fromkeys(caps, Fraction("0.2")) | {max(caps, key=caps.get): Fraction("0.3")}
    assert weights([cap(0.2, 0.3)], caps) == pytest.approx(cut_and_spread(caps, limits), abs=NEAR)


@pytest.mark.parametrize("seed", range(25))
def test_a_floor_and_a_cap_share_one_scale(seed):
    rng = random.Random(seed)
    caps, least = market(rng, rng.randint(3, 20)), rng.choice([0.01, 0.03, 0.05])
    low, high = 0.0, 1.0
    for _ in range(200):
        scale = (low + high) / 2
        expected = {asset: min(0.35, max(least, scale * size)) for asset, size in caps.items()}
        low, high = (scale, high) if sum(expected.values()) < 1 else (low, scale)
    assert weights([floor(least), cap(0.35)], caps) == pytest.approx(expected, abs=NEAR)


@pytest.mark.parametrize("seed", range(25))
def test_a_group_cap_is_pro_rata_within_and_between_groups(seed):
    rng = random.Random(seed)
    caps = market(rng, 30)
    groups = partition(rng, caps, "g", 4)
    sizes = {name: sum(map(caps.get, members)) for name, members in groups.items()}
    totals = cut_and_spread(sizes, dict.fromkeys(groups, Fraction("0.3")))
    found = weights([group_cap(0.3, *groups)], caps, groups)
    assert found == pytest.approx(within_groups(totals, groups, caps), abs=NEAR)


@pytest.mark.parametrize("seed", range(30))
def test_5_10_40_holds_the_smallest_large_issuer_down_until_it_is_met(seed):
    rng = random.Random(seed)
    caps = market(rng, rng.randint(19, 32))
    linked = {"x": list(caps)[:3], "y": list(caps)[3:5]} if seed % 2 else {}
    issuers = linked | {asset: [asset] for asset in list(caps)[5 if linked else 0 :]}
    sizes = {name: sum(map(caps.get, members)) for name, members in issuers.items()}
    limits = dict.fromkeys(issuers, Fraction("0.1"))
    while True:
        totals = cut_and_spread(sizes, limits)
        large = [name for name in issuers if totals[name] > Fraction("0.05")]
        if sum(map(totals.get, large)) <= Fraction("0.4"):
            break
        limits[min(large, key=sizes.get)] = Fraction("0.05")
    found = weights([f'{{ rule = "5-10-40", issuers = {list(linked)} }}'], caps, linked)
    assert found == pytest.approx(within_groups(totals, issuers, caps), abs=NEAR)


def test_5_10_40_needs_sixteen_assets():
    caps = {f"A{number:02}": 100 - number for number in range(16)}
    assert list(weights(['{ rule = "5-10-40" }'], caps).values()) == [0.1] * 4 + [0.05] * 12
    del caps["A15"]
    with pytest.raises(InputError, match=r"cannot all be met: the caps leave room for only 95\.00%"):
        weights(['{ rule = "5-10-40" }'], caps)


def test_5_10_40_leaves_a_large_issuer_where_the_group_caps_need_one():
    caps = {f"A{number:02}": 100 - number for number in range(16)}
    groups = {f"s{number}": list(caps)[4 * number : 4 * number + 4] for number in range(4)}
    found = weights(['{ rule = "5-10-40" }', group_cap(0.25, *groups)], caps, groups)
    assert [found[asset] for asset in caps] == [0.1, 0.05, 0.05, 0.05] * 4


def room(caps, least, most, groups, limits):
    """The most that the bounds let the weights sum to: the cheapest way to cover every asset with limits."""
    spare = {name: limits[name] - least * len(members) for name, members in groups.items()}
    if min(spare.values()) < 0 or least * len(caps) > 1:
        return 0
    covers = (names for count in range(len(groups) + 1) for names in combinations(groups, count))
    return least * len(caps) + min(
        sum(map(spare.get, names)) + (most - least) * len(set(caps).difference(*map(groups.get, names)))
        for names in covers
    )


def test_limits_hold_together_in_any_order_exactly_when_some_weights_meet_them():
    outcomes = Counter()
    for seed in range(120):
        rng = random.Random(seed)
        caps = market(rng, rng.randint(6, 14))
        sectors, countries = partition(rng, caps, "s", 4), partition(rng, caps, "c", 3 if seed % 2 else 1)
        least, most, sector, country = (
            rng.choice(choices.split())
            for choices in ("0.001 0.02 0.06", "0.12 0.2 0.35", "0.27 0.34 0.5", "0.36 0.45 0.6")
        )
        country = country if seed % 2 else "1"
        rules = [floor(least), cap(most), group_cap(sector, *sectors), group_cap(country, *countries)]
        groups, least, most = sectors | countries, Fraction(least), Fraction(most)
        limits = dict.fromkeys(sectors, Fraction(sector)) | dict.fromkeys(countries, Fraction(country))
        feasible = room(caps, least, most, groups, limits) >= 1
        outcomes[seed % 2, feasible] += 1
        if not feasible:
            with pytest.raises(InputError, match="cannot all be met"):
                weights(rules, caps, groups)
            continue
        found = weights(rules, caps, groups)
        assert found == weights(rng.sample(rules, 4), caps, groups)
        assert all(least - NEAR <= weight <= most + NEAR for weight in found.values())
        spare = {name: limits[name] - sum(map(found.get, members)) for name, members in groups.items()}
        assert min(spare.values()) > -10 * NEAR
        full = [groups[name] for name in groups if spare[name] < 10 * NEAR]
        for giver, taker in permutations(caps, 2):  # No weight could move nearer to pro rata.
            blocked = any(taker in members and giver not in members for members in full)
            if found[giver] > least + NEAR and found[taker] < most - NEAR and not blocked:
                assert found[giver] / caps[giver] <= found[taker] / caps[taker] * (1 + 1e-6)
    assert len(outcomes) == 4 and min(outcomes.values()) >= 10


def test_crossing_groups_that_leave_a_component_no_weight_are_a_conflict():
    caps, groups = {"A": 1, "B": 1, "C": 1}, {"x": "AB", "y": "BC"}
    assert weights([group_cap(0.505, "x", "y")], caps, groups) == {"A": 0.495, "B": 0.01, "C": 0.495}
    with pytest.raises(InputError, match="no weights were found that keep all of x, y within"):
        weights([group_cap(0.5, "x", "y")], caps, groups)


@pytest.mark.parametrize("seed", range(10))
def test_5_10_40_holds_beside_a_floor_and_a_group_cap(seed):
    rng = random.Random(seed)
    caps = market(rng, 40)
    groups = {f"s{number}": list(caps)[number::4] for number in range(4)} | {"x": list(caps)[:2]}
    rules = ['{ rule = "5-10-40", issuers = ["x"] }', floor(0.005), group_cap(0.3, "s0", "s1", "s2", "s3")]
    found = weights(rules, caps, groups)
    assert found == weights(rules[::-1], caps, groups) and min(found.values()) >= 0.005 - NEAR
    assert all(sum(map(found.get, members)) < 0.3 + 10 * NEAR for members in groups.values())
    issuers = [found.pop("A00") + found.pop("A01"), *found.values()]
    assert max(issuers) < 0.1 + NEAR and sum(w for w in issuers if w > 0.05 + NEAR) < 0.4 + 10 * NEAR


def test_each_verdict_names_the_limit_that_holds_it():
    rules = [cap(0.3, 0.4), floor(0.05), group_cap(0.2, "g")]
    result = reviewed(rules, {"A": 900, "B": 500, "C": 300, "D": 100, "E": 10, "F": 1}, {"g": "CD"})
    assert chosen(result) == {"A": 0.4, "B": 0.3, "C": 0.15, "D": 0.05, "E": 0.05, "F": 0.05}
    assert [why(result, selected=True)[asset] for asset in "ACF"] == [
        "held to a cap of 40%",
        "its group g is held to 20%",
        "held at the floor of 5%",
    ]


def test_limits_follow_any_base_rule():
    result = reviewed([group_cap(0.4, "g")], dict.fromkeys("ABCD", 1), {"g": "AB"}, "equal")
    assert chosen(result) == {"A": 0.2, "B": 0.2, "C": 0.3, "D": 0.3}


def test_too_few_components_for_a_two_tier_cap_weigh_the_same_with_a_notice():
    result = reviewed([cap(0.2, 0.3)], {"A": 4, "B": 3, "C": 2, "D": 1})
    assert set(chosen(result).values()) == {0.25}
    assert "cannot all stay within 30% and 20%" in notices(result.notices, "impossible-cap")[0]


def test_limits_that_come_to_conflict_keep_the_composition_and_say_why():
    text = MONTHLY + f'weighting = {{ rule = "equal", limits = [{floor(0.4)}] }}'
    result = run(text, sized(A=1, B=1) + sized(20, C=1))
    assert (
        "3 components cannot each have 40%. The composition stays"
        in notices(result.notices, "review-failed")[0]
    )
    assert list(result.state.buckets[0]) == ["A", "B"]


def test_a_group_without_its_list_is_a_warning_and_an_asset_of_two_issuers_an_error():
    assert len(notices(reviewed([group_cap(0.4, "g")], {"A": 1}).notices, "missing-list")) == 1
    with pytest.raises(InputError, match="A is on the lists of two issuers, x and y"):
        reviewed(['{ rule = "5-10-40", issuers = ["x", "y"] }'], {"A": 1}, {"x": "A", "y": "A"})
