import math
import statistics
from decimal import Decimal
from itertools import pairwise

import pytest

from engine.basics.errors import InputError
from engine.data.records import Daily, Membership
from tests.support.indices import day, event, levels, notices, rows, run
from tests.support.reviews import MONTHLY, chosen, sized, why


def weighted(keys, daily, more="", **others):
    return run(f"{MONTHLY}{more}\nweighting = {{ {keys} }}", daily, **others)


def test_selection_and_weighting_each_have_their_own_measure():
    # Over four days A averages 40, B 30 and C 20; on the last, the order is the reverse.
    daily = sized(1, 30, A=50, B=30, C=10) + sized(31, A=10, B=30, C=50)
    mean = '{ measure = "mean-market-cap", days = 4 }'
    screens = f'screens = [{{ rule = "largest", count = 2, by = {mean} }}]'
    assert chosen(weighted('rule = "market-cap"', daily, screens)) == {"B": 0.75, "A": 0.25}
    screens = 'screens = [{ rule = "largest", count = 2 }]'
    assert chosen(weighted(f'rule = "proportional", by = {mean}', daily, screens)) == {"B": 0.6, "C": 0.4}


def test_square_root_weights():
    assert chosen(weighted('rule = "square-root"', sized(A=900, B=100))) == {"A": 0.75, "B": 0.25}


def test_a_smoothed_cap_halves_with_each_half_life_over_the_days_that_the_asset_has():
    daily = [Daily(day(n), "A", 1.0, float(n * n)) for n in range(1, 33)] + sized(29, B=500)
    factors = {n: 0.5 ** ((31 - n) / 3) for n in range(1, 32)}
    root = math.sqrt(sum(f * n * n for n, f in factors.items()) / sum(factors.values()))
    result = weighted('rule = "square-root", by = { measure = "smoothed-market-cap", half_life = 3 }', daily)
    assert chosen(result)["A"] == pytest.approx(root / (root + math.sqrt(500)), abs=1e-10)


def test_a_stated_supply_weighs_whatever_the_market_cap_says_and_follows_a_split():
    daily = sized(B=7, C=7) + [Daily(day(n), "A", 2.0 if n < 9 else 1.0, 7.0) for n in range(1, 33)]
    daily += [Daily(day(1), "A", supply=15.0), Daily(day(1), "B", supply=10.0)]
    keys = 'rule = "proportional", by = { measure = "supply-value" }'
    result = weighted(keys, daily, events=[event(9, "A", "split", 2)])
    assert (chosen(result), why(result)) == ({"A": 0.75, "B": 0.25}, {"C": "no stated supply"})


def test_inverse_volatility_uses_each_assets_own_closes_and_sees_through_a_split():
    def inverse(prices):
        return 1 / statistics.stdev(math.log(after / before) for before, after in pairwise(prices))

    daily = rows(20, A=[7] * 6 + [100, 110, 99, 52, 50, 55, 1], B=[9] * 6 + [20, 21, None, None, 20, 20.5, 1])
    result = weighted(
        'rule = "inverse-volatility", days = 5',
        daily + rows(20, FLAT=[1] * 13),
        events=[event(29, "A", "split", 2)],
    )
    first, second = inverse([100, 110, 99, 104, 100, 110]), inverse([20, 21, 20, 20.5])
    assert chosen(result)["A"] == pytest.approx(first / (first + second), abs=1e-10)
    assert why(result) == {"FLAT": "no volatility in 5 days"}
    assert "The review of 2024-02-01 has no volatility for FLAT." in notices(result.notices, "missing-data")


def given(number, **weights):
    return [Membership("weights", a, day(number), None, Decimal(str(w))) for a, w in weights.items()]


PRICES = rows(A=[10] * 31 + [20, 20], B=[10] * 32 + [20], C=[10] * 32 + [5])


def test_given_weights_are_the_last_by_the_review_and_drop_what_they_do_not_name():
    lists = given(1, A=0.5, B=0.5) + given(32, B=20, C=80) + given(33, A=1)
    result = weighted('rule = "given"', PRICES, lists=lists)
    assert levels(result)[-3:] == [100, 150, 120]
    assert why(result) == {"A": "given no weight on 2024-02-01"}
    assert why(result, selected=True)["C"] == "given a weight of 80.00% on 2024-02-01"


def test_given_weights_pass_to_a_successor_and_take_limits():
    keys = 'rule = "given", limits = [{ rule = "cap", limit = 0.6 }]'
    events = [event(9, "A", "hard_fork", 0.5, other="C")]
    result = weighted(keys, PRICES, 'forks = "replace"', lists=given(1, A=0.7, B=0.3), events=events)
    assert chosen(result) == {"C": 0.6, "B": 0.4}


def test_a_given_weight_that_a_screen_takes_out_is_a_warning():
    screens = 'screens = [{ rule = "exclude", assets = ["C"] }]'
    result = weighted('rule = "given"', PRICES, screens, lists=given(1, A=0.6, B=0.2, C=0.2))
    assert chosen(result) == {"A": 0.75, "B": 0.25}
    assert "name C, which the rules leave out" in notices(result.notices, "left-out")[0]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"A": 0.5, "B": 0.4}, "on 2024-01-20, the weights add up to 0.9"),
        ({"A": 0.5, "b": 0.5}, "name b, for which"),
    ],
)
def test_wrong_given_weights_fail_the_review_and_are_never_rescaled(weights, message):
    result = weighted('rule = "given"', PRICES, lists=given(1, A=1) + given(20, **weights))
    assert message in notices(result.notices, "review-failed")[0]
    assert list(result.state.buckets[0]) == ["A"]


def test_given_weights_without_their_file_cannot_start():
    with pytest.raises(InputError, match="Load a file with the columns date, asset and weight"):
        weighted('rule = "given"', PRICES)
