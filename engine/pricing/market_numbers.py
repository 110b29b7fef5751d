"""Looks up the numbers of a batch's markets, without making a Python string of each name."""

import numpy as np

from engine.data.trades import Names
from engine.pricing import recent_ids
from engine.pricing.compiled import Array, compiled

UNKNOWN = 2**32 - 1
_FNV_OFFSET, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


def directory(keys: Array) -> Array:
    """Returns a table in which `look_up` finds each key's position."""
    slots = np.zeros(len(keys), recent_ids.SLOT)
    slots["market"], slots["bits"] = keys, np.arange(1, len(keys) + 1)
    return recent_ids.table_of(slots)[0]


def look_up(names: Names, table: Array) -> tuple[Array, Array]:
    """Returns each name's number, or UNKNOWN, and its key, which is its 64-bit FNV-1a hash."""
    numbers, keys = np.empty(len(names), np.uint32), np.empty(len(names), np.int64)
    _look_up(np.frombuffer(names.lines, np.uint8), table, numbers, keys)
    return numbers, keys


@compiled
def _look_up(lines: Array, table: Array, numbers: Array, keys: Array) -> None:
    line, key = 0, _FNV_OFFSET
    for byte in lines:
        if byte != ord("\n"):
            key = (key ^ np.uint64(byte)) * _FNV_PRIME
        else:
            keys[line] = key
            numbers[line] = table[recent_ids.find(table, keys[line], 0)]["bits"] - np.uint64(1)
            line, key = line + 1, _FNV_OFFSET
