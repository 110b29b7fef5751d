"""Records seeded logs as this release encodes them, with a digest of each message that it publishes for them.

python -m tests.support.released_logs
"""

import hashlib
import json
import lzma
from datetime import date
from unittest.mock import patch

import msgspec

from engine.calculator import Calculator
from engine.data.records import Daily
from engine.entries import inputs
from tests.support.eventful import eventful_log
from tests.support.folding import NOON, basket, entry, unruly_trades
from tests.support.indices import random_market
from tests.support.released_data import path_to_record

# Between them, these spans have a review and a rebalance of every rulebook.
EVENTFUL = {1: date(2024, 4, 12), 2: date(2024, 4, 12), 3: date(2024, 6, 25), 5: date(2024, 5, 19)}
UNRULY = range(12)


class RecordedLog(msgspec.Struct):
    entries: list[tuple[int, bytes]]
    digests: list[bytes]


def read_logs(path):
    return msgspec.msgpack.decode(lzma.decompress(path.read_bytes()), type=dict[str, RecordedLog])


def digest(message):
    """Hashes a message's JSON, whatever the order of its fields and the wording of its sentences."""
    fields = json.loads(msgspec.json.encode(message))
    if fields["type"] == "notice":
        del fields["text"]
    if fields["type"] == "correction" and fields["who"] == "tickdex":
        del fields["why"]
    for doubt in fields.get("doubts", ()):
        del doubt["reason"]
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).digest()[:4]


def _shared_market(seed, assets, first, last, gaps):
    """The same rows for every seed, with few digits, so that the logs together compress well."""
    rows = random_market(0, assets, date(2023, 3, 1), date(2024, 7, 31), gaps)
    return [
        Daily(
            row.date, row.asset, float(f"{row.price:.4g}"), float(f"{row.market_cap:.2g}"), None, row.volume
        )
        for row in rows
        if first <= row.date <= last
    ]


def _logs():
    with patch("tests.support.eventful.random_market", _shared_market):
        for seed, first in EVENTFUL.items():
            yield f"eventful-{seed}", eventful_log(seed, first)
    baskets = [
        basket({"BTC": 1, "ETH": 3}, id="VWAP", decimals=12, interval="15m"),
        basket(id="LAST", decimals=12, interval="1h", close={"method": "last"}),
        basket(id="MEDIAN", decimals=12, interval="6h", close={"method": "median"}),
        basket(id="TWO-VENUES", decimals=12, interval="15m", pricing={"venues": ["a", "b"]}),
    ]
    opening = [
        entry(NOON, item)
        for item in (inputs.Start(False, inputs.NEWEST_CALCULATION), *map(inputs.Define, baskets))
    ]
    for seed in UNRULY:
        yield f"unruly-{seed}", opening + [entry(now, [trade]) for now, trade in unruly_trades(seed)]


if __name__ == "__main__":
    path = path_to_record("logs.msgpack.xz")
    logs = {name: RecordedLog(log, list(map(digest, Calculator().apply(log)))) for name, log in _logs()}
    path.write_bytes(lzma.compress(msgspec.msgpack.encode(logs), preset=9))
    print(path)
