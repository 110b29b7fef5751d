"""The selection and weighting of public rulebooks can be written down, and mistakes in them are named."""

import datetime as dt
from functools import cache

import pytest

from engine import backtest
from engine.basics.errors import InputError
from engine.data.records import Membership
from engine.definition import parse
from engine.definition.needs import needs
from engine.definition.stored_form import fits_format_1, stored_form
from tests.support.indices import data, define, random_market

ASSETS = [f"A{number:02}" for number in range(60)]
BY_CAP = '{ rule = "market-cap" }'
MEAN_CAP = '{ measure = "mean-market-cap", days = 90 }'
SMOOTHED = '{ measure = "smoothed-market-cap", half_life = 3 }'


def threshold(measure, days, keys):
    return f'{{ rule = "threshold", by = {{ measure = "{measure}", days = {days} }}, {keys} }}'


# Screens, weighting, and how many of the 60 assets that leaves.
RULEBOOKS = {
    "CoinDesk 20": (
        [
            '{ rule = "largest", count = 250 }',
            '{ rule = "rank", to = 40, component_to = 50, by = { measure = "median-volume", days = 90 } }',
            '{ rule = "listed", list = "custody" }',
            '{ rule = "largest", count = 20, buffer = [15, 25] }',
        ],
        '{ rule = "market-cap", limits = [{ rule = "cap", limit = 0.2, largest = 0.3 }] }',
        20,
    ),
    "CoinDesk 5": (['{ rule = "largest", count = 5, buffer = [4, 6] }'], BY_CAP, 5),
    "CMBI 10": (
        [
            '{ rule = "history", days = 30 }',
            threshold("median-turnover", 30, "minimum = 0.05, strict = true"),
            threshold("median-turnover", 180, "minimum = 0.05, strict = true"),
            '{ rule = "largest", count = 10, buffer = [8, 12] }',
        ],
        BY_CAP,
        10,
    ),
    "MarketVector 100": (['{ rule = "largest", count = 100, buffer = [80, 120] }'], BY_CAP, 60),
    "MarketVector 10": (
        [
            '{ rule = "volume", minimum = 1_000_000, component_minimum = 600_000 }',
            '{ rule = "shortlist", count = 20 }',
            '{ rule = "sum-of-ranks", count = 10, buffer = [7, 13], '
            'by = [{ measure = "market-cap" }, { measure = "mean-volume", days = 30 }] }',
        ],
        '{ rule = "capped", limit = 0.3 }',
        10,
    ),
    "Bitwise 10": (
        [
            threshold("turnover", 30, "minimum = 0.01"),
            threshold("lowest-price", 30, "minimum = 0.01, strict = true"),
            '{ rule = "largest", count = 10, lead = { margin = 0.1, days = 5 } }',
        ],
        BY_CAP,
        10,
    ),
    "Nasdaq Crypto": (
        [
            threshold("median-volume", 90, 'minimum = 0.005, relative_to = "highest"'),
            '{ rule = "threshold", by = { measure = "market-cap" }, minimum = 0.005, relative_to = "total" }',
        ],
        BY_CAP,
        None,
    ),
    "Galaxy": (
        [
            threshold("median-volume", 30, "minimum = 2_000_000"),
            '{ rule = "persistence", reviews = 3 }',
            '{ rule = "largest", count = 12 }',
        ],
        '{ rule = "capped", limit = 0.35, limits = [{ rule = "floor", limit = 0.01 }] }',
        12,
    ),
    "S&P Broad Digital Market": (
        [
            threshold("median-volume", 90, "minimum = 100_000, component_minimum = 80_000"),
            '{ rule = "market-cap", minimum = 10_000_000, component_minimum = 8_000_000 }',
        ],
        BY_CAP,
        60,
    ),
    "HODLV": ([f'{{ rule = "largest", count = 5, by = {MEAN_CAP} }}'], '{ rule = "equal" }', 5),
    "Vinter 7 Mid": (
        [f'{{ rule = "rank", from = 3, to = 9, by = {MEAN_CAP} }}'],
        f'{{ rule = "proportional", by = {MEAN_CAP} }}',
        7,
    ),
    "CCi30": (
        [f'{{ rule = "largest", count = 30, by = {SMOOTHED} }}'],
        f'{{ rule = "square-root", by = {SMOOTHED} }}',
        30,
    ),
    "BOLD": (['{ rule = "listed", list = "pair" }'], '{ rule = "inverse-volatility", days = 360 }', 2),
    "CIC55": (
        ['{ rule = "largest", count = 55 }'],
        '{ rule = "market-cap", limits = ['
        '{ rule = "group-cap", lists = ["0", "1", "2", "3"], limit = 0.4 }] }',
        55,
    ),
    "MSCI 10/40": ([], '{ rule = "market-cap", limits = [{ rule = "5-10-40", issuers = ["pair"] }] }', 60),
}


def written(name):
    screens, weighting, _ = RULEBOOKS[name]
    return define(
        f"screens = [{', '.join(screens)}]\nweighting = {weighting}\n"
        'base.date = 2024-01-15\nschedule.rebalance = { rule = "business-day", nth = -1 }'
    )


@cache
def market(first=dt.date.min):
    lists = [Membership(name, a) for n, a in enumerate(ASSETS) for name in ("custody", str(n % 4))]
    lists += [Membership("pair", asset) for asset in ASSETS[:2]]
    daily = random_market(1, ASSETS, dt.date(2023, 1, 1), dt.date(2024, 2, 5))
    return data([row for row in daily if row.date >= first], lists=lists)


@pytest.mark.parametrize("name", RULEBOOKS)
def test_a_rulebook_is_stored_whole_and_calculated_on_the_history_that_it_asks_for(name):
    definition = written(name)
    assert parse(stored_form(definition)) == definition and not fits_format_1(definition)
    result = backtest.run(definition, market())
    count = sum(verdict.selected for verdict in result.reviews[-1].verdicts)
    assert count == RULEBOOKS[name][2] or (not RULEBOOKS[name][2] and 5 < count < 60)
    short = backtest.run(
        definition, market(dt.date(2024, 1, 15) - dt.timedelta(needs(definition).history_days))
    )
    assert (short.closes, short.notices) == (result.closes, [])


@pytest.mark.parametrize(
    ("screen", "message"),
    [
        ('"largest", count = 10, buffer = [12, 8]', r"screens\[1\]: buffer is two ranks"),
        ('"largest", count = 10, buffer = [8]', "buffer is two ranks"),
        ('"largest", count = 2, buffer = [1, 3], lead.margin = 0.1', "a buffer or a lead, not both"),
        ('"largest", count = 2, lead.margin = 10', "write 0.3 for 30%"),
        (
            '"largest", count = 2, by.measure = "median-volum"',
            r'by\.measure: .* Did you mean "median-volume"',
        ),
        ('"largest", count = 2, by.measure = "median-volume"', r'screens\[1\]\.by: "days" is missing'),
        ('"rank", from = 9, to = 3', r"from \(9\) cannot be a larger number than to \(3\)"),
        ('"rank", to = 50, component_to = 40', "must be 50 or more"),
        ('"volume", minimum = 5, component_minimum = 6', "cannot be above minimum"),
        ('"volume", minimum = 5, component_minimum = 4, entry_only = true', "leave out component_minimum"),
        ('"threshold", by.measure = "market-cap", minimum = 5, relative_to = "total"', "is a fraction"),
        ('"sum-of-ranks", count = 2, by = [{ measure = "market-cap" }]', "two measures or more"),
    ],
)
def test_a_mistake_in_a_screen_is_named(screen, message):
    with pytest.raises(InputError, match=message):
        define(f'weighting.rule = "equal"\nscreens = [{{ rule = {screen} }}]')


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ('"cap", limit = 0.3, largest = 0.2', r"weighting\.limits\[1\]: largest .* cannot be below limit"),
        ('"floor", limit = 0.4', "a floor of 40%, above its cap of 30%"),
        ('"group-cap", lists = [], limit = 0.4', "name one list for each group"),
        ('"5-10-40", threshold = 0.2', "must rise in that order"),
        ('"5/10/40"', 'Did you mean "5-10-40"'),
    ],
)
def test_a_mistake_in_a_limit_is_named(limit, message):
    with pytest.raises(InputError, match=message):
        define(f'weighting = {{ rule = "capped", limit = 0.3, limits = [{{ rule = {limit} }}] }}')
