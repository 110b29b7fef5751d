"""What a backtest or an index doubts, by the numbers of its days."""

from tests.support.indices import day, rows, run

PAIR = 'weighting = { rule = "fixed", weights = { A = 0.5, B = 0.5 } }\n'
GROSS = PAIR + 'returns.type = "gross"\n'
# A review on the 10th of each month, and its rebalance two business days later: 12 January and 14 February.
MONTHLY = """
schedule.review = { rule = "day", day = 10 }
schedule.rebalance = { rule = "after-review", business_days = 2 }
"""


def number(date):
    return (date - day(1)).days + 1


def doubted(result, flag="suspect"):
    """The days whose close has this flag and is not ok."""
    return [
        number(close.date)
        for close in result.closes
        if close.status == "stale" and any(doubt.flag == flag for doubt in close.doubts)
    ]


def days(first, last):
    return list(range(first, last + 1))


def flagged(doubts):
    return [(doubt.flag, doubt.asset) for doubt in doubts]


def wiggling(price, count):
    """Moves by 0.4% a day, so that it has a usual move."""
    return [price * (1.002 if at % 2 else 0.998) for at in range(count)]


def stepped_market(price, **others):
    """A is at about 100 for ten days, and at `price` from the 11th on."""
    return rows(A=wiggling(100, 10) + wiggling(price, 10), B=[5] * 20, **others)


def after(price, *events, text=GROSS, **others):
    """Backtests these events on a market in which A steps to `price`."""
    return run(text, stepped_market(price, **others), events=list(events))
