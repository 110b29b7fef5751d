"""Finds rows that are dated a day off, as when an exchange's midnight is stamped in another time zone.

The evidence is the pattern of the week: rows from Sunday to Thursday, or from Tuesday to Saturday. An asset
that has had rows on both days of a recent weekend is taken to trade every day.
"""

import datetime as dt
from bisect import bisect_left

from engine.data.reference import Series
from engine.rules.calendar import DAY
from engine.rules.checks.suspicion import Suspicion
from engine.rules.market_data import MarketData

_WEEK, _WEEKENDS = 7 * DAY, 5


def shifted(market: MarketData, asset: str, day: dt.date, *, exchange_prices: bool) -> Suspicion | None:
    """Checks the rows around the last weekend.

    A series that begins on a Sunday is doubted only if it is known to hold `exchange_prices`.
    """
    rows = market.reference.prices.get(asset)
    weekend = day.toordinal() // 7 * 7 - 1  # The Saturday of that weekend.
    if not rows or bisect_left(rows.days, weekend + 2) - bisect_left(rows.days, weekend) != 1:
        return None
    friday, saturday, sunday, monday = map(dt.date.fromordinal, range(weekend - 1, weekend + 3))
    on_sunday = _has(rows, sunday)
    if on_sunday:
        begins = rows.days[0] == sunday.toordinal()
        odd = exchange_prices if begins else _has(rows, friday - DAY) and not _has(rows, friday)
        date, other, words = sunday, saturday, "a Sunday, but none for the Friday or Saturday before"
    else:
        odd = day >= monday and _has(rows, friday) and not _has(rows, monday)
        date, other, words = saturday, sunday, "a Saturday, but none for the Sunday or Monday after"
    if not odd or any(_has(rows, other - weeks * _WEEK) for weeks in range(1, _WEEKENDS)):
        return None
    if any(vouched.weekday() == date.weekday() for vouched in market.confirmations(asset, date)):
        return None  # One confirmation is enough for an exchange that trades on that day.
    reason = (
        f"{asset} has a row for {date}, {words}. Its dates may be a day {'early' if on_sunday else 'late'}, "
        "as happens when they are read in a time zone other than the exchange's."
    )
    return Suspicion("dates", asset, date, reason)


def back_in_step(market: MarketData, suspicion: Suspicion, day: dt.date) -> bool:
    """Says whether a row has since come for the weekday that was missing."""
    rows, missing = market.reference.prices[suspicion.asset], 4 if suspicion.date.weekday() == 6 else 0
    last = day - (day.weekday() - missing) % 7 * DAY
    return last > suspicion.date and _has(rows, last)


def _has(rows: Series, day: dt.date) -> bool:
    return rows.has(day, day)
