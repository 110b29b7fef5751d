"""Risk control with cash, EWMA and a threshold; leverage; decrements; their stacks, days and ends."""

import math
from itertools import pairwise, permutations

import pytest

from engine.basics.errors import InputError
from engine.basics.times import DAY, HOUR, SECOND
from engine.data.records import Rate
from engine.entries.inputs import Reference
from engine.messages.outputs import Close, Correction, Notice, Value
from tests.support.folding import Fold
from tests.support.indices import day, define, levels, notices, random_market, rows, run

SHORT = "target = 0.1, windows = [1], days_a_year = 1, lag = 0"  # The volatility is one log return.
RATES = [Rate(day(1), "R", 3.6), Rate(day(1), "B", 7.2)]  # 0.01% and 0.02% a day.
PRICED = 'calculation_days = "priced"'


def over(keys, days=""):
    return f'decimals = 8\n{days}\n{keys}\n[underlying]\nid = "U"\nunits.A = 1\n{days}'


def with_returns(*log_returns):
    return rows(A=[100 * math.exp(sum(log_returns[:n])) for n in range(len(log_returns) + 1)])


def exposures(result):
    return [float(close.exposure) for close in result.closes]


@pytest.mark.parametrize(
    ("most", "growth"), [(0.25, 1 + 0.025 + 0.75 * 0.0001), (1.5, 1 + 0.15 - 0.5 * 0.0001)]
)
def test_what_is_not_invested_earns_the_cash_rate_and_what_is_borrowed_costs_it(most, growth):
    text = over(f'volatility_target = {{ {SHORT}, max_exposure = {most}, cash = [{{ rate = "R" }}] }}')
    assert levels(run(text, rows(A=[1, 1, 1, 1.1]), rates=RATES)) == pytest.approx([100, 100 * growth])


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_ewma_starts_from_its_opening_window_and_takes_the_larger_variance(lag):
    daily = random_market(4, "A", day(1), day(60))
    squares = [0, 0, *(math.log(b.price / a.price) ** 2 for a, b in pairwise(daily))]  # By day number.

    def variance(decay, until):
        opening = sum(decay**i * squares[20 - lag - i] for i in range(10)) / sum(decay**i for i in range(10))
        later = range(21 - lag, until + 1)
        return decay ** len(later) * opening + sum(
            (1 - decay) * decay ** (until - t) * squares[t] for t in later
        )

    keys = f"target = 0.1, decays = [0.8, 0.95], opening_window = 10, lag = {lag}"
    result = run(over(f"base.date = 2024-01-20\nvolatility_target = {{ {keys} }}"), daily)
    larger = [max(variance(decay, t - lag) for decay in (0.8, 0.95)) for t in range(20, 61)]
    assert exposures(result) == pytest.approx([0.1 / math.sqrt(252 * v) for v in larger])


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("relative", [0.5, 0.5, 0.4, 0.4, 1, 1]), ("absolute", [0.5, 0.5, 0.5, 0.34, 1, 1])],
)
def test_the_exposure_stays_until_it_is_beyond_the_threshold(kind, expected):
    text = over(f'volatility_target = {{ {SHORT}, threshold = 0.15, threshold_type = "{kind}" }}')
    wanted = [0.5, 0.55, 0.4, 0.34 if kind == "absolute" else 0.36, 2, 0.9]
    assert exposures(run(text, with_returns(0.1, *(0.1 / k for k in wanted)))) == pytest.approx(expected)


def test_leverage_pays_for_what_it_borrows_over_the_weekend():
    text = over('leverage = { factor = 3, funding = [{ rate = "R" }] }', PRICED)
    result = run(text, rows(5, A=[100, None, None, 110, 99]), rates=RATES)
    assert [close.date for close in result.closes] == [day(5), day(8), day(9)]
    assert levels(result) == pytest.approx([100, 129.94, 129.94 * (1 - 0.3 - 0.0002)])


def test_an_inverse_index_earns_on_its_proceeds_and_pays_for_the_underlying():
    text = over('leverage = { factor = -2, funding = [{ rate = "R" }], borrowing = [{ rate = "B" }] }')
    assert levels(run(text, rows(A=[100, 90]), rates=RATES)) == pytest.approx([100, 120 + 0.03 - 0.04])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("points = 36, day_count = 360", [100, 199.9, 99.85]),
        ("fraction = 0.365", [100, 199.9, 199.9 * 0.499]),
    ],
)
def test_a_decrement_is_taken_off_by_calendar_days(keys, expected):
    assert levels(run(over(f"decrement = {{ {keys} }}"), rows(A=[1, 2, 1]))) == pytest.approx(expected)


STEPS = [
    "leverage.factor = -1.5",
    "decrement.points = 400",
    "volatility_target = { target = 0.3, decays = [0.9], opening_window = 3 }",
]


@pytest.mark.parametrize("order", list(permutations(STEPS)))
def test_a_stack_equals_its_layers_calculated_one_after_another(order):
    daily, keys, text = random_market(7, "A", day(1), day(50)), "", ""
    series = daily
    for number, step in enumerate(order):
        keys = f"base = {{ date = {day(10 + 10 * number)}, level = 1000 }}\n{step}"
        series = rows(10 + 10 * number, A=levels(run(over(keys), series)))
        text = f'[{".".join(["underlying"] * (2 - number))}]\nid = "L{number}"\n{keys}\n{text}'
    stack = text.removeprefix("[]\n").replace('id = "L2"', "decimals = 8")
    result = run(f'{stack}[underlying.underlying.underlying]\nid = "U"\nunits.A = 1', daily)
    assert levels(result) == pytest.approx([row.price for row in series], abs=1e-5) and not result.notices


def test_layers_without_a_history_start_together_on_the_first_row():
    text = 'decrement.fraction = 0.365\n[underlying]\nid = "L"\nleverage.factor = 2\n'
    assert levels(run(text + 'underlying = { id = "U", units.A = 1 }', rows(A=[10, 11]))) == [100, 119.9]


def test_an_underlying_that_cannot_start_on_its_base_date_is_a_warning():
    text = 'leverage.factor = 2\n[underlying]\nid = "D"\nbase.date = 2020-01-01\ndecrement.points = 5\n'
    result = run(text + 'underlying = { id = "U", units.A = 1 }', rows(A=[10, 11]))
    assert "D to start on its base date, 2020-01-01" in notices(result.notices, "other-start")[0]


def test_a_backtest_ends_at_a_level_of_zero():
    result = run(over("leverage.factor = -2"), rows(A=[100, 110, 170, 100, 100]))
    assert levels(result) == [100, 80, 0]
    assert [notice.kind for notice in result.notices] == ["zero-level"]


def test_an_index_ends_with_its_underlying():
    text = 'leverage.factor = 0.5\n[underlying]\nid = "L"\nleverage.factor = -2\n'
    result = run(text + 'underlying = { id = "U", units.A = 1 }', rows(A=[100, 160, 100]))
    assert levels(result) == [100, 50]
    assert "The level of L has reached 0 on 2024-01-02" in notices(result.notices, "zero-level")[0]


def published_series(*prices, hours_late=1, factor=2):
    """From Monday 3 June 2024, which is day 155. Each close is at 14:00 UTC, and its row comes later."""
    fold = Fold(define(over(f"leverage.factor = {factor}", PRICED)))
    for number, price in enumerate(prices):
        late = hours_late if number == len(prices) - 1 else 1
        if price:
            fold.put(
                (number * DAY + (2 + late) * HOUR) / SECOND, Reference(daily=rows(155 + number, A=[price]))
            )
    fold.until((len(prices) + 2) * DAY / SECOND)
    return fold


def closes(fold, kind=Close):
    return [(close.date, float(close.level)) for close in fold.all(kind)]


def test_live_a_day_without_a_row_passes_in_silence():
    fold = published_series(100, None, 110)
    assert closes(fold) == [(day(155), 100), (day(157), 120)]
    assert not fold.all(Notice) and not fold.all(Value)


def test_live_a_row_that_comes_after_the_wait_gives_its_close_as_a_correction():
    fold = published_series(100, 110, 121, hours_late=15)
    assert (closes(fold)[-1], closes(fold, Correction)) == ((day(156), 120), [(day(157), 144)])


def test_live_a_close_at_zero_is_published_and_terminates_the_index():
    fold = published_series(100, 160, 100, factor=-2)
    assert closes(fold) == [(day(155), 100), (day(156), 0)]
    assert [notice.kind for notice in fold.all(Notice)] == ["zero-level", "terminated"]
    assert fold.calculator.snapshot().terminated == ["X"]


def test_live_a_doubted_close_at_zero_can_still_be_put_right():
    fold = Fold(define(over("leverage.factor = -1", PRICED)))
    for hours, number, price in (3, 155, 100), (27, 156, 1100), (30, 156, 110), (51, 157, 121):
        fold.put(hours * 3600, Reference(daily=rows(number, A=[price])))
    fold.until(60 * 3600)
    assert closes(fold) == [(day(155), 100), (day(156), 0), (day(157), 81)]
    assert closes(fold, Correction) == [(day(156), 90)]


def test_live_a_value_of_zero_does_not_end_the_index():
    fold = Fold(define(over('interval = "1m"\nleverage.factor = -20')))
    for minute, price in enumerate([100, 103, 106, 102]):
        fold.trade(60 * minute + 1, "a", price, symbol="A-USD")
    fold.until(241)
    assert [float(value.level) for value in fold.all(Value)] == [100, 40, 0, 60]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("leverage.factor = 0", "other than 0"),
        ('leverage = { factor = 2, borrowing = [{ rate = "R" }] }', "needs a factor below 0"),
        ("decrement = { points = 5, fraction = 0.05 }", "either points or a fraction"),
        ("decrement.fraction = 5", "fraction"),
        ("decrement.points = 1\nleverage.factor = 2", "cannot both apply to one index"),
        ("volatility_target = { target = 0.1, decays = [94] }", "below 1"),
        ("volatility_target = { target = 0.1, decays = [0.9], windows = [5] }", "windows or decays"),
        (
            'volatility_target = { target = 0.1, cash = [{ rate = "R" }], funding = [{ rate = "R" }] }',
            "not both",
        ),
        (f'leverage.factor = 2\n{PRICED}\nclose.method = "vwap"', 'close.method = "official"'),
    ],
)
def test_a_bad_overlay_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        define(over(keys))
