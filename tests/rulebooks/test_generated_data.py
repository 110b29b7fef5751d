"""The shipped definitions on generated data, against the plain implementations."""

from datetime import date
from types import SimpleNamespace

import pytest

import tickdex
from tests.rulebooks import generated_daily, generated_trades
from tests.rulebooks.plain import bitcoin_rc40, composite, crypto_leaders, crypto_market, multi_asset_chf
from tests.rulebooks.plain.tables import rows

pytestmark = pytest.mark.filterwarnings("ignore::tickdex.DataWarning")

# Each rulebook's data, its plain implementation, the kinds of file that this reads, and the last day.
RULEBOOKS = {
    "crypto-leaders": (generated_daily.crypto_leaders, crypto_leaders, "daily lists", date(2020, 12, 31)),
    "crypto-market": (generated_daily.crypto_market, crypto_market, "daily lists", date(2023, 11, 30)),
    "multi-asset-chf": (generated_daily.multi_asset_chf, multi_asset_chf, "daily events", date(2021, 12, 31)),
    "bitcoin-rc40": (generated_daily.bitcoin_rc40, bitcoin_rc40, "daily events rates", date(2025, 1, 31)),
}
BASKETS = {"btc-usd": {"BTC": 1}, "crypto-three": {"BTC": 0.01, "ETH": 0.2, "SOL": 2}}
CLOSING_DAYS = [date(2023, 3, 25), date(2023, 3, 26)]

ALTERED_RULEBOOKS = [
    ("crypto-leaders", "weighting.limit = 0.31"),
    ("crypto-leaders", "calendar.centres = []"),
    ("crypto-market", "weighting.threshold = 0.49"),
    ("crypto-market", "schedule.rebalance.business_days = 1"),
    ("multi-asset-chf", "returns.tax = 0.3"),
    ("multi-asset-chf", "weighting.first_month = 1"),
    ("bitcoin-rc40", "volatility_target.max_exposure = 1.01"),
    (
        "bitcoin-rc40",
        'volatility_target.funding = [{ rate = "USD_LIBOR_3M" }, '
        '{ rate = "SOFR", spread = 0.0026161, from = 2021-01-01 }]',
    ),
]
ALTERED_BASKETS = [
    ("btc-usd", "pricing.outlier_ratio = 1.08"),
    ("btc-usd", "pricing.volume_hours = 26"),
    ("crypto-three", 'pricing.quotes = ["USD", "USDT"]'),
    ("crypto-three", "pricing.reanchor = false"),
]


@pytest.fixture(scope="module")
def rulebook(tmp_path_factory):
    """Returns a function that gives a rulebook's files and its expected closes, which are made once."""
    made = {}

    def get(name):
        if name not in made:
            generate, plain, kinds, end = RULEBOOKS[name]
            files = generate(tmp_path_factory.mktemp(name))
            tables = [list(rows(files[kind])) for kind in kinds.split()]
            made[name] = SimpleNamespace(files=files, closes=plain.closes(*tables, end))
        return made[name]

    return get


@pytest.fixture(scope="module")
def trades(tmp_path_factory):
    file = generated_trades.trades(tmp_path_factory.mktemp("trades"))
    steps = list(composite.composites(rows(file), ["USD", "USDT", "USDC"]))
    closes = {
        name: {day: composite.close(steps, units, day) for day in CLOSING_DAYS}
        for name, units in BASKETS.items()
    }
    return SimpleNamespace(file=file, steps=steps, closes=closes)


def altered(name, change, folder):
    file = folder / "altered.toml"
    file.write_text(f'extends = "{name}"\n{change}')
    return file


def differences(table, expected, key="date", decimals=2):
    """Returns the levels that one side lacks, and those that differ by more than rounding."""
    found = {row[key]: float(row["level"]) for row in table}
    # The second term allows for the floats of the plain implementations.
    return [
        (when, found.get(when), expected.get(when))
        for when in sorted(found.keys() | expected.keys())
        if when not in found
        or when not in expected
        or abs(found[when] - expected[when]) > 0.5 / 10**decimals + 1e-11 * expected[when]
    ]


@pytest.mark.parametrize("name", RULEBOOKS)
def test_every_close_of_a_rulebook_is_the_plain_one(name, rulebook):
    data = rulebook(name)
    result = tickdex.backtest(name, *data.files.values())
    assert len(data.closes) > 400
    assert differences(result.closes, data.closes) == []
    # The only doubts are about the days on which the Swiss funds have no price.
    assert {row["flag"] for row in result.flags} == ({"stale"} if name == "multi-asset-chf" else set())


@pytest.mark.parametrize("name", RULEBOOKS)
def test_the_closes_agree_to_six_decimals_too(name, rulebook, tmp_path):
    data = rulebook(name)
    result = tickdex.backtest(altered(name, "decimals = 6", tmp_path), *data.files.values())
    assert differences(result.closes, data.closes, decimals=6) == []


def test_crypto_leaders_takes_the_ten_largest_when_it_has_no_lists(rulebook):
    daily = rulebook("crypto-leaders").files["daily"]
    expected = crypto_leaders.closes(list(rows(daily)), [], date(2020, 12, 31))
    assert differences(tickdex.backtest("crypto-leaders", daily).closes, expected) == []


@pytest.mark.parametrize(("name", "change"), ALTERED_RULEBOOKS)
def test_an_altered_rulebook_gives_other_closes(name, change, rulebook, tmp_path):
    data = rulebook(name)
    result = tickdex.backtest(altered(name, change, tmp_path), *data.files.values())
    assert any(found and expected for _, found, expected in differences(result.closes, data.closes))


@pytest.mark.parametrize("name", BASKETS)
def test_every_value_and_close_from_trades_is_the_plain_one(name, trades):
    result = tickdex.replay(name, trades.file)
    assert differences(result.closes, trades.closes[name]) == []
    assert differences(result.values, composite.values(trades.steps, BASKETS[name]), key="time") == []


@pytest.mark.parametrize(("name", "change"), ALTERED_BASKETS)
def test_altered_pricing_gives_other_closes(name, change, trades, tmp_path):
    # The long interval only saves time.
    result = tickdex.replay(altered(name, f'interval = "1h"\n{change}', tmp_path), trades.file)
    assert any(found and expected for _, found, expected in differences(result.closes, trades.closes[name]))
