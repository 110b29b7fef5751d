"""Writes the data directory that every later release must open, verify and go on from.

    python -m tests.support.released_data

It holds six days in which everything that can be stored happens at least once.
"""

import asyncio
import datetime as dt
import random
import shutil
import subprocess
import sys
import tempfile
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import numpy as np

from engine.basics.times import DAY, HOUR, MINUTE, SECOND, parse_time, to_datetime
from engine.data.records import Daily, Event
from engine.data.trades import Trade, TradeBatch
from engine.definition import parse
from engine.definition.needs import needs
from engine.entries import inputs
from engine.index import Holding, adopt
from feeds.simulated import market, reference
from tests.support.archiving import Past
from tests.support.folding import entry
from tests.support.redis import opened
from tests.support.waiting import until
from tickdex import definitions
from tickdex.archive.input_tables import Trades
from tickdex.audit.correct import Corrector, Request
from tickdex.log.creation import create_log
from tickdex.log.embedded import EmbeddedServer
from tickdex.service.directory import ServiceRecord, write_record
from tickdex.service.log_setup import log_startup_inputs
from tickdex.service.startup_inputs import read_startup_inputs

RELEASED = Path(__file__).parent.parent / "released_data"
SEED = 1  # The default of `serve --simulate`, whose prices therefore go on from these.
INTERVAL = "4h"
SHIPPED = ["crypto-leaders", "crypto-market", "multi-asset-chf", "bitcoin-rc40", "btc-london-fixing"]
COINS = ["BTC", "ETH", "SOL", "XRP", "BNB", "DOGE", "ADA", "LINK", "LTC", "AVAX", "DOT", "USDT"]
LISTS_CSV = "list,asset,from,to\n" + "".join(f"custodian,{coin},,\n" for coin in COINS if coin != "BNB")
SIGNED = {"who": "operator", "why": "an example"}
SPLIT = Event(dt.date(2024, 4, 17), "ARKB", "split", Decimal(3))
DIVIDEND = Event(dt.date(2024, 4, 17), "IE00B8BVCK12", "dividend", Decimal("0.5"))

PAIR = {"id": "PAIR", "units": {"BTC": 1, "SOL": 100}, "pricing": {"quotes": ["USD", "USDT"]}}
# Its review has taken place when the log ends, and its rebalance has not.
REVIEWED = {
    "id": "REVIEWED",
    "formula": "laspeyres",
    "base": {"level": 1000},
    "universe": {"assets": ["BTC", "ETH", "SOL"]},
    "weighting": {"rule": "capped", "limit": 0.5},
    "schedule": {"review": {"rule": "day", "day": 18}, "rebalance": {"rule": "day", "day": 22}},
}
# Nothing prices XTZ. So one index has no level, and one waits for the prices of a rebalance that it missed.
UNPRICED = {"id": "UNPRICED", "units": {"XTZ": 1}}
WAITING = {
    "id": "WAITING",
    "weighting": {"rule": "fixed", "weights": {"XTZ": 1}},
    "schedule": {"rebalance": {"rule": "day", "day": 12}},
}


def path_to_record(what):
    """Where this version's record goes. Only a release's own code may write it, so it is written once."""
    path = RELEASED / f"{version('tickdex')}-{what}"
    if subprocess.run(["git", "ls-files", path], capture_output=True).stdout:
        sys.exit(f"{path} is committed, and never changes. Raise the version and install it first.")
    return path


def april(day, clock="00:00"):
    """The log begins on Monday 15 April 2024."""
    return parse_time(f"2024-04-{day}T{clock}:00Z")


def define(table, **changes):
    return parse(table | {"interval": INTERVAL} | changes)


def price(asset, time):
    split = SPLIT.value if asset == SPLIT.asset and time >= april(SPLIT.date.day) else 1
    return market.price(SEED, asset, np.array([time])).item() / float(split)


def trade(time, venue, symbol, factor=1, id=None):
    base, quote = symbol.split("-")
    draw, worth = random.Random(f"{time} {venue} {symbol}"), price(base, time)
    traded = worth / price(quote, time) * factor * draw.uniform(0.9995, 1.0005)
    size = draw.uniform(500, 5000) / worth
    id = id or {"coinbase": time // SECOND, "kraken": f"T{time // SECOND:x}"}.get(venue)
    return Trade(time, venue, symbol, float(f"{traded:.6g}"), float(f"{size:.2g}"), id)


def regular_trades():
    """Every market trades just before each value and close, and Bitcoin all through the closing windows."""
    bitcoin = [(venue, "BTC-USD") for venue in ("coinbase", "kraken", "bitstamp")] + [("okx", "BTC-USDT")]
    coins = [(venue, f"{coin}-USD") for coin in COINS[1:] for venue in ("coinbase", "kraken")]
    funds = [("alpaca", f"{fund}-USD") for fund in market.FUNDS]
    for time in range(april(15, "00:03"), april(21), 5 * MINUTE):
        hour, minute = divmod(time % DAY // MINUTE, 60)
        if time == april(15, "00:03") or (minute == 58 and hour in (3, 7, 11, 13, 15, 19, 23)):
            markets = coins + bitcoin + (funds if hour in (13, 15, 19) and time < april(20) else [])
        elif hour == 14 or (hour == 13 and minute % 15 == 3):
            markets = bitcoin[:3]
        else:
            continue
        yield time, [trade(time - 50_000, venue, symbol) for venue, symbol in markets]


def reference_data():
    """What is known at the start, and then each day's rows on the evening of that day."""
    needed = [needs(definitions.load(name)) for name in SHIPPED]
    rows = reference.sample(SEED, needed, dt.date(2023, 2, 1), dt.date(2024, 4, 20))

    def is_needed(row):
        if market.ISIN.fullmatch(row.asset):  # Momentum looks back a year, at the ends of months.
            return row.date >= dt.date(2024, 4, 1) or row.date.day >= 27
        return row.asset in (*COINS, *market.FUNDS) and row.date >= dt.date(2024, 1, 2)

    def shortened(row):
        """With few digits, since every checkpoint holds all the rows."""
        split = float(SPLIT.value) if row.asset == SPLIT.asset and row.date >= SPLIT.date else 1
        market_cap = row.market_cap and float(f"{row.market_cap:.2g}")
        return Daily(row.date, row.asset, float(f"{row.price / split:.4g}"), market_cap)

    tables = {
        "daily": [shortened(row) for row in rows.daily if is_needed(row)],
        "rates": [row for row in rows.rates if row.date.year == 2024],
        "fx": [row for row in rows.fx if row.date.year == 2024],
    }
    first = dt.date(2024, 4, 15)
    known = {name: [row for row in table if row.date < first] for name, table in tables.items()}
    yield april(15), inputs.Reference(**known, events=[SPLIT, DIVIDEND], source="simulated")
    for day in range(15, 21):
        new = {
            name: [row for row in table if row.date == first.replace(day=day)]
            for name, table in tables.items()
        }
        yield april(day, "20:30"), inputs.Reference(**new, source="simulated")


def warm_start():
    start, markets = april(15), []
    for coin in COINS:
        for venue in ("coinbase", "kraken"):
            hours = dict.fromkeys(range(start - DAY, start, HOUR), float(f"{2000 / price(coin, start):.2g}"))
            last = trade(start - MINUTE, venue, f"{coin}-USD")
            markets.append(inputs.MarketHistory(venue, last.symbol, hours, last.price, last.time))
    return april(15, "00:01"), inputs.WarmStart(markets)


def incidents():
    repeated = trade(april(15, "13:30"), "kraken", "BTC-USD")
    state = adopt(define(WAITING), dt.date(2024, 4, 10), [Holding("XTZ", Decimal(1))])
    on_monday = {**SIGNED, "effective": to_datetime(april(22, "06:00"))}
    coverage = inputs.VenueCoverage(
        "kraken", april(19, "20:39"), lost=[(april(19, "20:10"), april(19, "20:20"))]
    )
    return [
        *(
            (april(15, "00:02"), inputs.Define(define(table), **SIGNED))
            for table in (PAIR, REVIEWED, UNPRICED)
        ),
        (april(15, "00:02"), inputs.Define(define(WAITING), state, **SIGNED)),
        (april(15, "05:00"), inputs.Report("feed-gap", "Trades on kraken are missing.")),
        (april(15, "07:00"), inputs.Exclude("kraken", **SIGNED)),
        (april(15, "09:00"), inputs.Restore("kraken", **SIGNED)),
        (april(15, "13:30"), [repeated]),
        (april(15, "13:30") + SECOND, [repeated]),
        (april(15, "15:00"), inputs.Override("SOL", Decimal(100), **SIGNED)),
        (april(15, "17:00"), inputs.Override("SOL", **SIGNED)),
        (april(16, "03:00"), inputs.Suspend("PAIR", **SIGNED)),
        (april(16, "09:00"), inputs.Resume("PAIR", **SIGNED)),
        (april(16, "14:10"), [trade(april(16, "13:40"), "coinbase", "BTC-USD", 1.02)]),  # Late.
        # Misprints on one of two markets. The first is corrected, and the second stays in its span.
        (april(17, "13:59"), [trade(april(17, "13:59"), "kraken", "SOL-USD", 10, "misprint")]),
        (april(17, "15:59"), [trade(april(17, "15:59"), "kraken", "ETH-USD", 0.1)]),
        (april(18, "09:00"), inputs.Define(define(PAIR, units={"BTC": 1, "SOL": 200}), **SIGNED)),
        (april(15, "00:02"), inputs.Define(define(PAIR, id="ENDING"), **SIGNED)),
        (april(18, "09:00"), inputs.Terminate("ENDING", **SIGNED)),
        (april(18, "21:00"), inputs.Reference(events=[Event(dt.date(2024, 4, 18), "BTC", "confirm")])),
        (april(19, "20:40"), inputs.Coverage([coverage], "feed")),
        (april(20, "00:30"), inputs.SkipValues(april(20, "04:30"))),
        (april(19, "10:00"), inputs.Exclude("bitstamp", **on_monday)),
        (april(19, "10:00"), inputs.Define(define(PAIR, units={"BTC": 1, "ETH": 10}), **on_monday)),
    ]


class Story:
    """Plays the inputs into a real log, with a calculator and an archiver that run when told to."""

    def __init__(self, past):
        self.past = past
        everything = [*reference_data(), warm_start(), *incidents(), *regular_trades()]
        self._coming = sorted(everything, key=lambda timed: timed[0])

    async def start(self):
        """As `serve` does with indices and a reference file on its command line."""
        log = self.past.log
        await create_log(log, True, history=[entry(*self._coming.pop(0))])
        with tempfile.TemporaryDirectory() as folder:
            (lists := Path(folder) / "lists.csv").write_text(LISTS_CSV)
            given = read_startup_inputs(SHIPPED, INTERVAL, [lists], [], [], defaults=False)
        with patch.object(log, "append", lambda item, **_: log.append_at([entry(april(15), item)])):
            await log_startup_inputs(log, given)

    async def append(self, end):
        due = [timed for timed in self._coming if timed[0] <= end]
        del self._coming[: len(due)]
        await self.past.log.append_at([entry(*timed) for timed in (*due, (end, inputs.Tick()))])

    async def calculate(self, end):
        await self.append(end)
        await self.past.calculate()

    async def correct(self, start, **what):
        corrector = Corrector(self.past.log, self.past.archive, Request(start=start, **what, **SIGNED))
        assert await corrector.publish(await corrector.preview()), f"Nothing to correct with {what}."


async def fill(past):
    story = Story(past)
    await story.start()
    await story.calculate(april(16, "17:00"))
    await story.correct(april(15, "14:00"), decisions=[("override", "SOL")])
    await story.correct(april(16, "13:00"), late=True)
    await past.archiver.flush()

    await story.calculate(april(17, "17:00"))
    await story.correct(april(17, "13:00"), trades=[("kraken", "SOL-USD", "misprint")])
    await story.calculate(april(18, "17:00"))
    await story.correct(april(18, "14:00"), end=april(18, "15:00"), venues=["bitstamp"])
    missed = trade(april(18, "13:20"), "gemini", "BTC-USD", 1.01, "missed")
    await story.correct(
        april(18, "13:00"), supplied=[Trades(TradeBatch.of([missed]), np.array([missed.time]))]
    )
    await past.archiver.flush()

    await story.calculate(april(19, "21:00"))
    restated = Daily(dt.date(2024, 4, 18), "IBIT", round(price("IBIT", april(18, "20:00")) * 1.01, 2))
    await story.correct(april(18, "18:00"), reference=inputs.Reference([restated]))
    await past.archiver.flush()

    await story.calculate(april(20, "09:00"))
    await past.archiver.attempt()  # Into the tail.
    await story.calculate(april(20, "15:30"))  # Only in Redis.
    await story.append(april(20, "16:30"))  # Not calculated yet.


async def write(folder):
    shutil.rmtree(folder, ignore_errors=True)
    server = EmbeddedServer(folder / "valkey")
    await server.start()
    try:
        async with opened(server.url, create=False) as log:
            await fill(Past(log, folder, resume="1h", seal_every="30d"))
            call = log.namespace.primary.call

            async def compacted():
                return b"aof_rewrite_in_progress:0" in await call("INFO", "persistence")

            await call("BGREWRITEAOF")
            await until(compacted)
    finally:
        await server.stop()
    write_record(folder, ServiceRecord(format=1, simulated=True, namespace="main", redis=None))
    for name in "lock", "valkey.log":
        (folder / "valkey" / name).unlink()


if __name__ == "__main__":
    asyncio.run(write(folder := path_to_record("rulebooks")))
    print(folder)
