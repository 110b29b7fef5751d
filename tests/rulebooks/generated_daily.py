"""Invented daily data for the four rulebooks. Each function writes its files, and returns them by kind."""

from datetime import date
from random import Random

from tests.rulebooks.generating import along, path, write
from tests.rulebooks.plain.calendars import SATURDAY, days, open_in_new_york
from tests.rulebooks.plain.crypto_market import START_WEIGHTS
from tests.rulebooks.plain.multi_asset_chf import FUNDS

COIN_COLUMNS = "date,asset,price,market_cap,volume"
LIST_COLUMNS = "list,asset,from,to"
EVENT_COLUMNS = "date,asset,kind,value"


def coin(random, asset, dates, billions, volume=5e7):
    """Returns the rows of a coin whose market cap follows `billions`, and whose supply grows steadily."""
    first_supply, growth = 1e7 + 1e9 * random.random(), 0.4 * random.random()
    rows = []
    for step, (day, size) in enumerate(zip(dates, path(random, len(dates), billions, [0.03]), strict=True)):
        supply = first_supply * (1 + growth * step / 365)
        rows.append((day, asset, f"{size * 1e9 / supply:.6f}", f"{size * 1e9:.0f}", f"{volume:.0f}"))
    return rows


def listed(name, assets, **spans):
    """Returns a list's rows. `spans` has those of the assets that are not on it throughout, as "from/to"."""
    always = [(name, asset, "", "") for asset in assets if asset not in spans]
    return always + [
        (name, asset, *span.split("/")) for asset, each in spans.items() for span in each.split()
    ]


def crypto_leaders(folder):
    random, dates = Random(1), days(date(2018, 9, 1), date(2020, 12, 31))
    sizes = {
        # At first BTC is capped, and ETH only once it has had its share of the excess. Later neither is.
        "BTC": [200, 260, 90, 45, 150],
        "ETH": [60, 70, 40, 35, 90],
        "XRP": [20, 15, 22, 30, 12],
        "ADA": [9, 14, 20, 28, 30],
        "LTC": [12, 9, 15, 20, 4],
        "BCH": [15, 10, 6, 3, 2],
        "XLM": [7, 8, 9, 14, 9],
        "EOS": [10, 6, 3, 2, 8],
        "TRX": [5, 6, 8, 10, 7],
        "BNB": [4, 9, 14, 20, 25],
        "LINK": [1, 3, 10, 16, 12],
        "XTZ": [2, 4, 7, 3, 2],
        "USDT": [25],
        "WBTC": [18],
        "XMR": [16],
    }
    daily = [row for asset, billions in sizes.items() for row in coin(random, asset, dates, billions)]
    # Two coins are listed some two weeks before a review, and only DOT has the volume for the fast track.
    daily += coin(random, "DOT", days(date(2020, 8, 6), dates[-1]), [22, 26])
    daily += coin(random, "FIL", days(date(2020, 8, 7), dates[-1]), [20, 24], volume=8e5)
    daily += coin(random, "BSV", days(date(2019, 7, 10), dates[-1]), [1])
    lists = [
        *listed("mvda10", [*sizes][:9], BCH="/2019-09-30", EOS="/2019-06-30 2020-10-01/", BNB="2019-04-01/"),
        *listed("mvda10", [], LINK="2019-10-01/", DOT="2020-10-01/"),
        # In February 2020 the custodian takes only three, which are too few for a cap of 30%.
        *listed("custodian", ["BTC", "ETH", "XRP"]),
        *listed("custodian", [], **dict.fromkeys([*list(sizes)[3:], "DOT"], "/2020-01-31 2020-03-01/")),
        *listed("six", [*sizes, "DOT"], TRX="2020-04-01/"),
        *listed("deutsche-boerse", [*sizes, "DOT"], XLM="/2019-07-31"),
    ]
    return {
        "daily": write(folder / "daily.csv", COIN_COLUMNS, daily),
        "lists": write(folder / "lists.csv", LIST_COLUMNS, lists),
        # The guide does not add a forked coin, so this must change nothing.
        "forks": write(
            folder / "forks.csv", f"{EVENT_COLUMNS},other", [("2019-07-10", "BTC", "hard_fork", 1, "BSV")]
        ),
    }


def crypto_market(folder):
    random, dates = Random(2), days(date(2021, 10, 1), date(2023, 11, 30))
    # At first over 25 coins qualify. Later some fall below 3 billion.
    # The two largest weigh over half at some reviews, and less at others.
    sizes = {"BTC": [900, 500, 45, 40, 500], "ETH": [450, 250, 30, 25, 200], "USDT": [70], "XMR": [20]}
    others = [*START_WEIGHTS][2:] + [f"COIN{number}" for number in range(1, 19)]
    for asset in others:
        sizes[asset] = [
            low + spread * random.random() for low, spread in [(6, 30), (4, 20), (1, 14), (1, 8), (1, 4)]
        ]
    daily = [row for asset, billions in sizes.items() for row in coin(random, asset, dates, billions)]
    # At the review of 18 July 2022, one of these has 90 days of prices and the other has not.
    daily += coin(random, "OLDER", days(date(2022, 4, 14), dates[-1]), [30, 12])
    daily += coin(random, "YOUNGER", days(date(2022, 4, 24), dates[-1]), [30, 12])
    every = [*sizes, "OLDER", "YOUNGER"]
    lists = [
        # SOL stays although SIX drops it, whereas COIN1 cannot enter before SIX accepts it.
        *listed("six", every, SOL="/2022-03-31", COIN1="2022-09-01/"),
        *listed("leonteq", every, XRP="/2022-06-30 2023-03-01/"),
    ]
    return {
        "daily": write(folder / "daily.csv", COIN_COLUMNS, daily),
        "lists": write(folder / "lists.csv", LIST_COLUMNS, lists),
    }


def fund(asset, dates, values, events):
    """Returns the price rows and event rows of a fund, given its total return and its events by date.

    An event is a kind and a size: the terms of a split, or the fraction of the price that a dividend pays.
    """
    prices, paid, scale = [], [], 1
    for day, value in zip(dates, values, strict=True):
        if day in events:
            kind, size = events[day]
            paid.append((day, asset, kind, size if kind == "split" else f"{value * scale * size:.2f}"))
            scale = scale / size if kind == "split" else scale * (1 - size)
        prices.append((day, asset, f"{value * scale:.4f}"))
    return prices, paid


def multi_asset_chf(folder):
    random = Random(3)
    # The funds trade on Düsseldorf's own holidays, and are closed on three of the index's business days.
    closed = [(1, 1), (1, 2), (8, 1), (12, 24), (12, 25), (12, 26), (12, 31)]
    dates = days(date(2017, 11, 1), date(2021, 12, 30))
    dates = [day for day in dates if day.weekday() < SATURDAY and (day.month, day.day) not in closed]
    cash, equities, gold, bonds, real_estate = FUNDS
    # Each of the five leads for a time. Real estate does so only if its dividends count in full.
    trends = {
        cash: [100, 100, 101, 101, 102, 102, 103, 103, 104],
        equities: [100, 104, 115, 122, 108, 100, 96, 115, 135],
        gold: [100, 98, 100, 112, 130, 118, 110, 108, 112],
        bonds: [100, 101, 103, 104, 108, 116, 104, 105, 104],
        real_estate: [100, 110, 119, 122, 120, 118, 116, 127, 135],
    }
    events = {
        equities: dict.fromkeys(dates[30::63], ("dividend", 0.006)) | {date(2020, 6, 15): ("split", 4)},
        bonds: dict.fromkeys(dates[10::126], ("dividend", 0.01)),
        real_estate: dict.fromkeys(dates[50::126], ("dividend", 0.03))
        | {date(2019, 10, 3): ("dividend", 0.02)},
    }
    daily, paid = [], []
    for asset, trend in trends.items():
        values = path(random, len(dates), trend, [0.0002 if asset == cash else 0.006])
        prices, own = fund(asset, dates, values, events.get(asset, {}))
        daily, paid = daily + prices, paid + own
    return {
        "daily": write(folder / "daily.csv", "date,asset,price", daily),
        "events": write(folder / "events.csv", EVENT_COLUMNS, paid),
    }


def bitcoin_rc40(folder):
    random, dates = Random(4), days(date(2018, 12, 1), date(2025, 1, 31))
    # In the calm spells the exposure stops at 100%, and in the wild ones it falls below half.
    noise = [0.04, 0.01, 0.06, 0.02, 0.03, 0.008, 0.05, 0.012, 0.04, 0.008, 0.04]
    bitcoin = dict(
        zip(dates, path(random, len(dates), [4e3, 9e3, 3e4, 5e4, 2e4, 4e4, 9e4], noise), strict=True)
    )
    daily = [(day, "BTC", f"{price:.2f}") for day, price in bitcoin.items()]
    traded = [day for day in dates if day >= date(2024, 1, 11) and open_in_new_york(day)]
    events = {"ARKB": {date(2024, 6, 17): ("split", 3)}, "FBTC": {date(2024, 9, 20): ("dividend", 0.02)}}
    paid = []
    # The funds stray from bitcoin far more than real ones do, so that the day of each reset matters.
    for asset, drift in {"BITB": 1.5, "ARKB": 0.7, "FBTC": 1.2, "IBIT": 0.9}.items():
        tracking = path(random, len(traded), [1, drift], [0.01])
        values = [bitcoin[day] / 1000 * factor for day, factor in zip(traded, tracking, strict=True)]
        prices, own = fund(asset, traded, values, events.get(asset, {}))
        daily, paid = daily + prices, paid + own
    # Both rates exist on either side of the switch, two points apart. Each lacks about one weekday in ten.
    rates = [
        (
            day,
            name,
            f"{along([2.4, 1.5, 1.2, 4.5, 4], step / len(dates)) + above + 0.3 * random.random():.3f}",
        )
        for step, day in enumerate(dates)
        for name, above in (("USD_LIBOR_3M", 2), ("SOFR", 0))
        if day.weekday() < SATURDAY and random.random() < 0.9
    ]
    return {
        "daily": write(folder / "daily.csv", "date,asset,price", daily),
        "events": write(folder / "events.csv", EVENT_COLUMNS, paid),
        "rates": write(folder / "rates.csv", "date,name,rate_percent", rates),
    }
