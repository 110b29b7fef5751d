"""The compiled part of `CloseWindow`, which records each trade as it passes."""

from typing import Any

import numpy as np

from engine.basics.times import HOUR, MINUTE, SECOND
from engine.data.trades import NO_ID
from engine.pricing.anchor import agree
from engine.pricing.compiled import Array, compiled, inlined
from engine.pricing.layout import ACCEPTED, LATE, NO_RATE
from engine.pricing.loop import TradeColumns
from engine.pricing.price_doubts import STATES
from engine.pricing.recent_ids import find, repeats

# The trades of one market within one second, as long as their prices stay close to that of the first.
ROW = np.dtype(
    [
        ("market", "<i8"),  # The market's key, which is the same in every process.
        ("time", "<i8"),
        ("size", "<f8"),
        ("turnover", "<f8"),
        ("first", "<f8"),
        ("last", "<f8"),
        ("late", "u1"),
    ]
)
COUNTERS = np.dtype([(name, "<i8") for name in ("start", "end", "rows", "room", "late", "after_end")])
SUMS = (len(STATES), 2)  # An asset's sums, by state of doubt: size times composite, then size.

LEAD_IN = HOUR  # Late trades from this long before a window still set the prices that it begins with.
_IN_TIME = 5 * SECOND  # A trade that takes longer may have met another composite than that of its own time.
_CLOSE_PRICES = 1.0005
_MIX = np.uint64(0x2545F4914F6CDD1D)
_FOR_EVER = 2**62


@compiled
def record(start: int, stop: int, trades: TradeColumns, outcomes: Array, state: tuple[Array, ...]) -> int:
    """Records trades, and marks each late one that is new.

    Returns the row reached, which is `stop` unless an array is full.
    """
    slot, now, time, price, size, trade_id = trades
    counters, links, rows, open_rows, ids, sums, new_and_late = state
    count = counters[0]
    for at in range(start, stop):
        verdict, moment = outcomes[at]["verdict"], min(time[at], now[at])
        if verdict != ACCEPTED and verdict != LATE and verdict != NO_RATE:
            continue
        if not count["start"] - LEAD_IN <= moment < count["end"]:
            continue
        if count["room"] == 0 or count["rows"] == len(rows):
            return at
        link = links[slot[at]]
        if verdict == ACCEPTED and moment >= count["start"]:
            sums[link["asset"], outcomes[at]["doubt"], 0] += size[at] * outcomes[at]["composite"]
            sums[link["asset"], outcomes[at]["doubt"], 1] += size[at]
        if trade_id[at] == NO_ID:
            if _sent_again(ids, count, link["key"], time[at], price[at], size[at], now[at]):
                continue
        elif repeats(ids, count, link["key"], trade_id[at], 0, _FOR_EVER):
            continue
        late = int(verdict == LATE or now[at] - moment > _IN_TIME)
        count["late"] += late
        count["after_end"] += now[at] >= count["end"]
        new_and_late[at - start] = verdict == LATE

        number = open_rows[slot[at], late]
        if number < 0 or not _belongs(rows[number], moment, price[at]):
            number = open_rows[slot[at], late] = count["rows"]
            count["rows"] += 1
            rows[number]["market"], rows[number]["first"], rows[number]["late"] = link["key"], price[at], late
        row = rows[number]
        row["size"] += size[at]
        row["turnover"] += size[at] * price[at]
        if moment >= row["time"]:
            row["time"], row["last"] = moment, price[at]
    return stop


@inlined
def _sent_again(ids: Array, count: Any, market: int, time: int, price: float, size: float, now: int) -> bool:
    """Says whether a trade without an id is a repeat. Equal rows within a minute are separate trades."""
    mixed = np.uint64(time) * _MIX ^ np.float64(price).view(np.uint64)
    content = int(np.int64((mixed ^ mixed >> np.uint64(32)) * _MIX ^ np.float64(size).view(np.uint64)))
    slot = ids[find(ids, ~market, content)]
    if slot["bits"] == 0:
        slot["market"], slot["block"], slot["bits"], slot["touched"] = ~market, content, 1, now
        count["room"] -= 1
    return bool(now - slot["touched"] > MINUTE)


@inlined
def _belongs(row: Any, moment: int, price: float) -> bool:
    return bool(row["time"] // SECOND == moment // SECOND and agree(row["first"], price, _CLOSE_PRICES))
