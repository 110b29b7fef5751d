"""crypto-market: up to 25 coins, with average market caps damped when the two largest dominate."""

from datetime import date

from tests.rulebooks.plain.calendars import DAY, days, following
from tests.rulebooks.plain.calendars import open_in_duesseldorf_and_zurich as is_open
from tests.rulebooks.plain.tables import Series, members

START = date(2022, 1, 17)
START_WEIGHTS = {
    "BTC": 36.31,
    "ETH": 23.45,
    "SOL": 6.52,
    "ADA": 6.19,
    "XRP": 5.77,
    "DOT": 4.66,
    "LTC": 2.58,
    "AVAX": 4.26,
    "ALGO": 2.54,
    "MATIC": 3.53,
    "DOGE": 4.20,
}
STABLE_OR_PRIVATE = {"USDT", "USDC", "XMR"}


def reviewed_weights(day, held, prices, caps, lists):
    six, leonteq = members(lists, "six", day), members(lists, "leonteq", day)
    eligible = [
        asset
        for asset in prices.dates
        if (six is None or asset in six or asset in held)
        and (leonteq is None or asset in leonteq)
        and (caps.on(asset, day - DAY) or 0) >= 3e9
        and prices.dates[asset][0] <= day - 90 * DAY
        and asset not in STABLE_OR_PRIVATE
    ]
    chosen = sorted(eligible, key=lambda asset: caps.on(asset, day - DAY))[-25:]
    averages = {asset: sum(caps.on(asset, day - n * DAY) for n in range(1, 11)) / 10 for asset in chosen}
    shares = {asset: average / sum(averages.values()) for asset, average in averages.items()}
    factor = 1 + 2 * max(0, sum(sorted(shares.values())[-2:]) - 0.5)
    return {asset: share ** (1 / factor) for asset, share in shares.items()}


def units_for(weights, level, prices, day):
    total = sum(weights.values())
    return {
        asset: round(level * weight / total / prices.on(asset, day), 8) for asset, weight in weights.items()
    }


def closes(daily, lists, end):
    prices, caps = Series(daily, "price"), Series(daily, "market_cap")
    reviews = {}
    for year in range(START.year, end.year + 1):
        for month in (1, 4, 7, 10):
            review = following(date(year, month, 16), is_open)
            if review > START:
                reviews[following(following(review, is_open), is_open)] = review
    units = units_for(START_WEIGHTS, 100, prices, START)
    levels = {}
    for day in filter(is_open, days(START, end)):
        levels[day] = prices.worth(units, day)
        if day in reviews:
            units = units_for(
                reviewed_weights(reviews[day], units, prices, caps, lists), levels[day], prices, day
            )
    return levels
