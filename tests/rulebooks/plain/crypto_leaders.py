"""crypto-leaders: supplies times cap factors, over a divisor, with no weight above 30% at a review."""

from datetime import date

from tests.rulebooks.plain.calendars import DAY, TUESDAY, business_days, days, following, weekdays
from tests.rulebooks.plain.calendars import open_in_frankfurt as is_open
from tests.rulebooks.plain.tables import Series, members

BASE_DATE = date(2018, 12, 31)
CAP = 0.3
STABLE_WRAPPED_OR_PRIVATE = {"USDT", "USDC", "WBTC", "XMR"}


def schedule(year):
    """Returns the year's pairs of review day and rebalance day."""
    pairs = []
    for month in (2, 5, 8, 11):
        review = business_days(year, month, is_open)[-7]
        rebalance = following(weekdays(year, month, TUESDAY)[-1] - DAY, is_open)
        if sum(map(is_open, days(review + DAY, rebalance))) < 3:
            rebalance = following(rebalance, is_open)
        pairs.append((review, rebalance))
    return pairs


def capped(sizes):
    if len(sizes) * CAP < 1:
        return dict.fromkeys(sizes, 1 / len(sizes))
    full = set()
    while True:
        share = (1 - CAP * len(full)) / sum(size for asset, size in sizes.items() if asset not in full)
        weights = {asset: CAP if asset in full else size * share for asset, size in sizes.items()}
        over = {asset for asset, weight in weights.items() if weight > CAP}
        if not over:
            return weights
        full |= over


def is_established(asset, day, prices, volumes):
    """A new coin needs a month of prices, or ten days with an average volume of a million."""
    traded = [each for each in prices.dates[asset] if each <= day]
    if len(traded) >= 30:
        return True
    return len(traded) >= 10 and sum(volumes.on(asset, each) for each in traded) / len(traded) >= 1e6


def reviewed_units(review, prices, caps, volumes, lists):
    opening = review - DAY
    sizes = {asset: size for asset in caps.dates if (size := caps.on(asset, opening))}
    chosen = members(lists, "mvda10", review)
    if chosen is None:
        coins = sizes.keys() - STABLE_WRAPPED_OR_PRIVATE
        coins = [coin for coin in coins if is_established(coin, opening, prices, volumes)]
        chosen = sorted(coins, key=sizes.get)[-10:]
    for name in ("custodian", "six", "deutsche-boerse"):
        if (approved := members(lists, name, review)) is not None:
            chosen = approved.intersection(chosen)
    weights = capped({asset: sizes[asset] for asset in sorted(chosen)})
    factors = {asset: weight / sizes[asset] for asset, weight in weights.items()}
    supplies = {asset: sizes[asset] / prices.on(asset, opening) for asset in weights}
    return {asset: supplies[asset] * factors[asset] / max(factors.values()) for asset in weights}


def closes(daily, lists, end):
    prices, caps, volumes = (Series(daily, column) for column in ("price", "market_cap", "volume"))
    reviews = {
        rebalance: review for year in range(2018, end.year + 1) for review, rebalance in schedule(year)
    }
    units = reviewed_units(schedule(2018)[-1][0], prices, caps, volumes, lists)
    divisor = round(prices.worth(units, BASE_DATE) / 100, 6)
    levels = {}
    for day in days(BASE_DATE, end):
        levels[day] = prices.worth(units, day) / divisor
        if day in reviews:
            units = reviewed_units(reviews[day], prices, caps, volumes, lists)
            divisor = round(prices.worth(units, day) / levels[day], 6)
    return levels
