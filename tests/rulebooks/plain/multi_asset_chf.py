"""multi-asset-chf: twelve buckets, each of which moves once a year into the fund that did best."""

from datetime import date
from math import prod

from tests.rulebooks.plain.calendars import business_days, days, preceding
from tests.rulebooks.plain.calendars import open_in_duesseldorf_and_zurich as is_open
from tests.rulebooks.plain.tables import Series

START = date(2018, 12, 3)
FUNDS = ("LU0128498267", "IE00B8BVCK12", "CH0104136285", "CH0016999861", "CH0012913700")


def closes(daily, events, end, funds=FUNDS, lag=True):
    """`funds` names the funds of cash, equities, gold, bonds and real estate, in that order."""
    prices = Series(daily, "price")
    dividends = Series([row for row in events if row["kind"] == "dividend"], "value").values
    splits = Series([row for row in events if row["kind"] == "split"], "value").values

    def growth(fund, first, last, kept):
        """Returns the total return from `first` to `last`, with `kept` of each dividend reinvested."""
        paid = prod(
            1 + kept * d / prices.on(fund, day) for day, d in dividends[fund].items() if first < day <= last
        )
        split = prod(terms for day, terms in splits[fund].items() if first < day <= last)
        return paid * split * prices.on(fund, last) / prices.on(fund, first)

    def priced(day):
        return preceding(day, is_open) if lag else day

    _, equities, _, bonds, real_estate = funds
    first_funds = dict.fromkeys(range(1, 13), equities) | {10: bonds, 11: real_estate}
    # Each month's bucket is its fund, the day whose price it paid, and the amount that it paid.
    buckets = {month: (fund, priced(START), 100 / 12) for month, fund in first_funds.items()}
    levels = {}
    for day in filter(is_open, days(START, end)):
        values = {
            month: amount * growth(fund, bought, priced(day), 0.65)
            for month, (fund, bought, amount) in buckets.items()
        }
        levels[day] = sum(values.values())
        if day > START and preceding(day, is_open).month != day.month:
            first = preceding(business_days(day.year - 1, day.month, is_open)[0], is_open)
            returns = {fund: growth(fund, first, preceding(day, is_open), 1) for fund in funds}
            buckets[day.month] = (max(returns, key=returns.get), priced(day), values[day.month])
    return levels
