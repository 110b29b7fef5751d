"""bitcoin-rc40: bitcoin, and later four of its funds, held at the exposure that gives 40% volatility."""

from datetime import date
from itertools import pairwise
from math import log, sqrt

from tests.rulebooks.plain.calendars import DAY, business_days, days
from tests.rulebooks.plain.calendars import open_in_new_york as is_open
from tests.rulebooks.plain.tables import Series

UNDERLYING_START, START = date(2018, 12, 3), date(2019, 3, 5)
RATE_SWITCH, INTO_THE_FUNDS = date(2020, 12, 31), date(2024, 1, 11)
FUNDS = {"BITB": 0.05, "ARKB": 0.10, "FBTC": 0.30, "IBIT": 0.55}


def is_reset(day):
    if day <= INTO_THE_FUNDS:
        return day == INTO_THE_FUNDS
    return day.month in (1, 4, 7, 10) and day == business_days(day.year, day.month, is_open)[10]


def underlying(prices, events, end):
    units = {"BTC": 3870.97 / prices.on("BTC", UNDERLYING_START)}
    levels = {}
    for day in filter(is_open, days(UNDERLYING_START, end)):
        for event in events:
            if event["date"] == str(day):
                before, value = prices.on(event["asset"], day - DAY), float(event["value"])
                units[event["asset"]] *= {"split": value, "dividend": before / (before - value)}[
                    event["kind"]
                ]
        levels[day] = prices.worth(units, day)
        if is_reset(day):
            units = {fund: levels[day] * weight / prices.on(fund, day) for fund, weight in FUNDS.items()}
    return levels


def exposures(basket):
    """Returns each day's exposure, which uses the returns up to the day before."""
    dates = list(basket)
    squares = [log(today / before) ** 2 for before, today in pairwise(basket.values())]
    return {
        dates[t]: min(1, 0.4 / max(sqrt(252 / n * sum(squares[t - 1 - n : t - 1])) for n in (20, 60)))
        for t in range(61, len(dates))
    }


def closes(daily, events, rates, end):
    basket = underlying(Series(daily, "price"), events, end)
    exposure, percent = exposures(basket), Series(rates, "rate_percent", name="name")
    levels = {START: 1000}
    for before, day in pairwise(day for day in basket if day >= START):
        rate = (
            percent.on("SOFR", before) + 0.26161 if day >= RATE_SWITCH else percent.on("USD_LIBOR_3M", before)
        )
        years = (day - before).days / 360
        excess = basket[day] / basket[before] - 1 - rate / 100 * years
        levels[day] = levels[before] * (1 + exposure[before] * excess - (0.05 + 0.004) * years)
    return levels
