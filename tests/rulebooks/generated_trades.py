"""Invented trades of BTC, ETH and SOL on four venues, through two closes.

The clocks in Frankfurt go forward in between, so the closes are at 15:00 and at 14:00 UTC. Times in this file
are minutes since 12:00 UTC on the first day.
"""

from datetime import UTC, datetime, timedelta
from random import Random

from tests.rulebooks.generating import between, path, write

START = datetime(2023, 3, 25, 12, tzinfo=UTC)
FIRST_CLOSE, SECOND_CLOSE, END = 180, 1560, 1565
# Each market's venue, symbol, usual size, and price relative to the others.
MARKETS = [
    ("alder", "BTC-USD", 1.0, 1.0),
    ("alder", "BTC-USDT", 0.4, 1.001),
    ("alder", "BTC-EUR", 1.0, 1.0),
    ("birch", "BTC-USD", 0.6, 0.997),
    ("birch", "BTC-USDC", 0.8, 1.002),
    ("cedar", "BTC-USDT", 1.5, 1.004),
    ("damson", "BTC-USD", 0.3, 0.994),
    ("alder", "ETH-USD", 9, 1.0),
    ("birch", "ETH-USDC", 5, 1.003),
    ("cedar", "ETH-USDT", 7, 0.998),
    ("damson", "SOL-USD", 200, 1.0),
    ("alder", "USDT-USD", 5e4, 1.0),
    ("birch", "USDT-USD", 2e4, 1.0005),
    ("birch", "USDC-USD", 3e4, 1.0),
]
DEPEG = {1400: 1, 1510: 0.88, 1540: 0.9, END: 0.95}


def scripted_factor(venue, symbol, minute):
    """Returns what the script multiplies a market's price by, or None while the market is silent."""
    if venue == "cedar" and 130 <= minute < 165:  # Long enough to go through every penalty.
        return None
    factor = 0.92 if minute >= 1530 and not symbol.startswith("USD") else 1  # A real crash, on all venues.
    if symbol.startswith("ETH"):
        # It leaps while only one venue trades it, and that venue has to confirm the new price alone.
        if venue != "alder" and 1538 <= minute < 1552:
            return None
        return factor * 1.07 if minute >= 1545 else factor
    if (venue, symbol) == ("damson", "BTC-USD"):
        if 140 <= minute < 150:  # An outlier.
            return factor * 1.07
        if 1505 <= minute < 1515:  # Wrong, but too near to be an outlier.
            return factor * 1.045
    return factor


def trades(folder):
    random = Random(5)
    trends = {
        "BTC": [27500, 27000, 28000],
        "ETH": [1750, 1790],
        "SOL": [21, 20],
        "USDT": [1, 1.004],
        "EUR": [1.07],
    }
    dollars = {
        asset: path(random, END + 1, trend, [0.0001 if trend[0] < 2 else 0.001])
        for asset, trend in trends.items()
    }
    dollars |= {"USD": [1] * (END + 1), "USDC": [between(DEPEG, minute) for minute in range(END + 1)]}
    rows = []

    def add(minute, venue, symbol, size, factor, delay=0.05):
        asset, quote = symbol.split("-")
        price = factor * dollars[asset][int(minute)] / dollars[quote][int(minute)]
        traded = START + timedelta(milliseconds=int(minute * 60_000))
        received = traded + timedelta(milliseconds=int(delay * 1000))
        stamps = [moment.isoformat(timespec="milliseconds") for moment in (traded, received)]
        rows.append([*stamps, venue, symbol, f"{price:.5f}", f"{size:.4f}", len(rows) + 1])

    for venue, symbol, size, premium in MARKETS:
        minute = random.random()
        while minute < END:
            if factor := scripted_factor(venue, symbol, minute):
                noise = 1 + 0.0004 * (random.random() - 0.5)
                add(
                    minute,
                    venue,
                    symbol,
                    size * (0.1 + random.random()),
                    premium * factor * noise,
                    random.random(),
                )
            busy = FIRST_CLOSE - 65 < minute < FIRST_CLOSE + 5 or minute > SECOND_CLOSE - 65
            minute += (0.1 + random.random()) * (1 if busy else 12)

    # This volume is in the weights at the first close, and has left them before the second.
    add(30, "damson", "BTC-USD", 400, 0.994)
    # A misprint has no weight in the composite, but its size counts in the close.
    add(170, "birch", "BTC-USD", 20, 0.1)
    # The first of these is in flight at the close, and counts. The second is no longer in the window.
    add(FIRST_CLOSE - 0.005, "alder", "BTC-USD", 30, 1.02, delay=1.5)
    add(FIRST_CLOSE, "birch", "BTC-USD", 30, 1.02)
    # These are left out: one is too late, one is stamped in the future, and the last is a repeat.
    add(600, "alder", "BTC-USD", 50, 1.03, delay=90)
    add(700, "alder", "BTC-USD", 50, 1.03, delay=-8)
    add(1520, "cedar", "BTC-USDT", 25, 1.01)
    add(1520, "cedar", "BTC-USDT", 25, 1.01, delay=3)
    rows[-1][-1] = rows[-2][-1]
    rows.sort(key=lambda row: row[1])
    return write(folder / "trades.csv", "time,received,venue,symbol,price,size,id", rows)
