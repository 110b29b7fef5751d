"""The ids that each market has had lately, to tell a repeated trade from a new one.

An open-addressed table. A slot holds 64 neighbouring ids as bits, so a market that counts up stays
in one cache line. A slot that has been idle for longer than `memory` reads as empty whether or not
it has been swept out yet, so when sweeps happen never changes a result.
"""

from typing import Any

import numpy as np

from engine.pricing.compiled import Array, compiled, inlined

SLOT = np.dtype([("market", "<i8"), ("block", "<i8"), ("bits", "<u8"), ("touched", "<i8")])
_MIX = np.uint64(0x9E3779B97F4A7C15)


@inlined
def find(table: Array, market: int, block: int) -> int:
    """Returns the slot of this block of ids, or the free one where it belongs."""
    mask = len(table) - 1
    at = int(np.int64(((np.uint64(market) + np.uint64(block)) * _MIX) >> np.uint64(32))) & mask
    while table[at]["bits"] and (table[at]["market"] != market or table[at]["block"] != block):
        at = (at + 1) & mask
    return at


@inlined
def repeats(seen: Array, clock: Any, market: int, trade_id: int, now: int, memory: int) -> bool:
    """Says whether the market has had this id before, and remembers it."""
    slot = seen[find(seen, market, trade_id >> 6)]
    bit = np.uint64(1) << np.uint64(trade_id & 63)
    if slot["bits"] == 0:
        slot["market"], slot["block"] = market, trade_id >> 6
        clock["room"] -= 1
    elif slot["touched"] < now - memory:
        slot["bits"] = 0
    repeated = bool(slot["bits"] & bit)
    slot["bits"] |= bit
    slot["touched"] = now
    return repeated


@compiled
def _fill(table: Array, slots: Array) -> None:
    for slot in slots:
        table[find(table, slot["market"], slot["block"])] = slot


def remembered(table: Array, since: int) -> Array:
    slots: Array = table[(table["bits"] != 0) & (table["touched"] >= since)]
    return slots


def table_of(slots: Array) -> tuple[Array, int]:
    """Returns a table of these slots, and how many more it takes before it must be swept."""
    table = np.zeros(max(4096, 1 << (4 * len(slots)).bit_length()), SLOT)
    _fill(table, slots)
    return table, len(table) // 2 - len(slots)
