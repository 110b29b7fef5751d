"""A seeded stream of trades with the skew of a real market: a few assets and venues have most of them."""

from collections.abc import Iterator

import numpy as np

from engine.basics.times import MILLISECOND, SECOND, parse_time
from engine.data.trades import TradeBatch
from engine.definition import parse
from engine.entries import inputs
from engine.entries.inputs import Entry

START = parse_time("2024-06-03T12:00:00Z")
VENUES = 8


def assets(count: int) -> list[str]:
    return [f"A{number:03}" for number in range(count)]


def define(name: str, held: list[str]) -> Entry:
    plain = {
        "id": name,
        "decimals": 6,
        "units": dict.fromkeys(held, 1),
        "pricing": {"quotes": ["USD", "USDT"]},
    }
    return Entry(START, inputs.encode(inputs.Define(parse(plain))))


def entries(trades: int, asset_count: int = 25, per_entry: int = 500, rate: int = 10_000) -> Iterator[Entry]:
    """Yields `rate` trades a second. Half of the venues quote in USDT.

    One trade in 200 is a repeat or an outlier.
    """
    rng = np.random.default_rng(1)
    names = [f"v{v} {a}-{'USDT' if v % 2 else 'USD'}" for a in assets(asset_count) for v in range(VENUES)]
    names.append("v0 USDT-USD")
    share = np.append(np.outer(1 / np.arange(1, asset_count + 1), 1 / np.arange(1, VENUES + 1)), 0.2)
    level = np.append(rng.uniform(1, 1000, asset_count).repeat(VENUES), 1.0)
    next_id = np.zeros(len(names), np.int64)
    for number in range(trades // per_entry):
        now = START + number * per_entry * SECOND // rate // MILLISECOND * MILLISECOND
        market = np.sort(rng.choice(len(names), per_entry, p=share / share.sum()))
        ids = next_id[market] + np.arange(per_entry) - np.searchsorted(market, market)
        next_id += np.bincount(market, minlength=len(names))
        ids[(rng.random(per_entry) < 0.004) & (ids > 0)] -= 1
        price = level[market] * rng.normal(1, 0.0005, per_entry)
        price[(rng.random(per_entry) < 0.001) & (market < len(names) - 1)] *= 1.2
        order = rng.permutation(per_entry)
        used, local = np.unique(market[order], return_inverse=True)
        time = now - rng.integers(0, 50 * MILLISECOND, per_entry)
        columns = (local.astype(np.uint32), time, price[order], rng.lognormal(0, 1, per_entry), ids[order])
        yield Entry(now, TradeBatch([names[slot] for slot in used], *columns).pack())
