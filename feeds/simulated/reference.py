"""Makes up the market's reference data, for the simulated providers, samples and demo history."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from engine.basics.times import DAY, wall_clock
from engine.data.records import Daily, Event, Fx, Rate
from engine.definition.needs import Needs
from engine.entries.inputs import Reference
from feeds.simulated import market


def days(first: dt.date, last: dt.date, *, weekends: bool = False) -> list[dt.date]:
    every = (first + dt.timedelta(days=number) for number in range((last - first).days + 1))
    return [day for day in every if weekends or day.weekday() < 5]


def coin_rows(seed: int, asset: str, first: dt.date, last: dt.date) -> list[Daily]:
    """A coin's day closes at the next midnight UTC."""
    dates, supply = days(first, last, weekends=True), market.supply(seed, asset)
    prices = _prices(seed, asset, [wall_clock(day, "00:00", "UTC") + DAY for day in dates])
    return [
        Daily(day, asset, price, round(price * supply), None, round(price * supply / 30))
        for day, price in zip(dates, prices, strict=True)
    ]


def fund_rows(seed: int, asset: str, first: dt.date, last: dt.date) -> list[Daily]:
    dates = days(first, last)
    prices = _prices(seed, asset, [wall_clock(day, "16:00", "America/New_York") for day in dates])
    return [Daily(day, asset, price) for day, price in zip(dates, prices, strict=True)]


def dividends(seed: int, asset: str, first: dt.date, last: dt.date) -> list[Event]:
    """Funds named by ISIN pay half a per cent each quarter, on the third Wednesday."""
    paydays = [d for d in days(first, last) if d.month % 3 == 0 and d.weekday() == 2 and 15 <= d.day <= 21]
    rows = [fund_rows(seed, asset, day, day)[0] for day in paydays if market.ISIN.fullmatch(asset)]
    return [Event(row.date, asset, "dividend", Decimal(f"{(row.price or 0) / 200:.2f}")) for row in rows]


def splits(asset: str, first: dt.date, last: dt.date) -> list[Event]:
    day, ratio = market.SPLITS.get(asset, (None, 1))
    return [Event(day, asset, "split", Decimal(ratio))] if day and first <= day <= last else []


def rates(name: str, first: dt.date, last: dt.date) -> list[Rate]:
    return [
        Rate(day, name, round(2.8 + 2 * np.sin(day.toordinal() / 420).item(), 2)) for day in days(first, last)
    ]


def euro_rates(seed: int, currency: str, first: dt.date, last: dt.date) -> list[Fx]:
    dates = days(first, last)
    times = [wall_clock(day, "14:10", "Europe/Berlin") for day in dates]
    pairs = zip(dates, _prices(seed, "EUR", times), _prices(seed, currency, times), strict=True)
    return [Fx(day, "EUR", currency, float(f"{euro / other:.5g}")) for day, euro, other in pairs]


def sample(seed: int, needed: Iterable[Needs], first: dt.date, last: dt.date) -> Reference:
    """Returns all the reference data that these definitions need, except for third parties' lists."""
    coins: set[str] = set()
    funds: set[str] = set()
    names: set[str] = set()
    currencies: set[str] = set()
    for needs in needed:
        for asset in (*needs.assets, *needs.initial_assets, *(market.COINS if needs.open_universe else ())):
            (funds if is_fund(asset) else coins).add(asset)
        names.update(needs.rates)
        currencies.update(currency for pair in needs.fx for currency in pair if currency != "EUR")
    return Reference(
        daily=[row for asset in sorted(coins) for row in coin_rows(seed, asset, first, last)]
        + [row for asset in sorted(funds) for row in fund_rows(seed, asset, first, last)],
        events=[
            event
            for asset in sorted(funds)
            for event in (*dividends(seed, asset, first, last), *splits(asset, first, last))
        ],
        rates=[rate for name in sorted(names) for rate in rates(name, first, last)],
        fx=[rate for currency in sorted(currencies) for rate in euro_rates(seed, currency, first, last)],
        source="simulated",
        simulated=True,
    )


def is_fund(asset: str) -> bool:
    """Returns whether the asset is a fund or a share, which trade only on an exchange's business days."""
    return asset in (*market.FUNDS, *market.SHARES) or bool(market.ISIN.fullmatch(asset))


def _prices(seed: int, asset: str, times: list[int]) -> list[float]:
    return [float(f"{price:.7g}") for price in market.price(seed, asset, np.array(times, np.int64))]
