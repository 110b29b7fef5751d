"""The per-trade loop of the composite price.

Invariants:
- Each trade sees only the state that earlier trades left, so the split into batches changes nothing.
- An asset's markets are summed in the order of their names, however they were first met.
- A price of 0 means that there is none yet.
- `hours` and `seconds` are rings. Slots up to `clock.hour` and `clock.second` are in use, and
  time only moves forward.
"""

from typing import Any

from engine.basics.times import HOUR, SECOND
from engine.data.trades import NO_ID
from engine.pricing import anchor
from engine.pricing.compiled import Array, compiled, inlined
from engine.pricing.layout import (
    ACCEPTED,
    BAD,
    DIRECT,
    DUPLICATE,
    EXCLUDED,
    FUTURE,
    LARGEST,
    LATE,
    NO_RATE,
    UNUSED,
)
from engine.pricing.recent_ids import repeats

TradeColumns = tuple[Array, Array, Array, Array, Array, Array]


@compiled
def apply_trades(
    start: int, stop: int, trades: TradeColumns, outcomes: Array, state: tuple[Array, ...]
) -> int:
    return apply_with(anchor.blend, start, stop, trades, outcomes, state)


@inlined
def apply_with(
    blend: Any, start: int, stop: int, trades: TradeColumns, outcomes: Array, state: tuple[Array, ...]
) -> int:
    """Applies the rows from `start`. Returns the row reached, which is `stop` unless `seen` is full."""
    slot, now, time, price, size, trade_id = trades
    rules, penalties, clocks, links, members, bounds, markets, assets, counts, hours, seconds, seen = state
    rule, clock = rules[0], clocks[0]
    for row in range(start, stop):
        if clock["room"] == 0:
            return row
        number, outcome = slot[row], outcomes[row]
        link, market = links[number], markets[number]
        if link["admit"] == UNUSED:
            outcome["verdict"] = UNUSED
            continue
        rate = 1.0 if link["quote"] == DIRECT else assets[link["quote"]]["trusted"]

        if not (0 < price[row] < LARGEST and 0 < size[row] < LARGEST and time[row] > 0):
            verdict = BAD
        elif time[row] > now[row] + rule["max_ahead"]:
            verdict = FUTURE
        elif time[row] < now[row] - rule["max_late"]:
            verdict = LATE
        elif link["admit"] == EXCLUDED:
            verdict = EXCLUDED
        elif rate == 0:
            verdict = NO_RATE
        elif trade_id[row] != NO_ID and repeats(
            seen, clock, link["key"], trade_id[row], now[row], rule["memory"]
        ):
            verdict = DUPLICATE
        else:
            verdict = ACCEPTED
        counts[number, verdict] += 1
        outcome["verdict"] = verdict
        if verdict != ACCEPTED:
            continue

        if now[row] // SECOND > clock["second"]:
            roll(now[row], clock, markets, hours, seconds)
        trade_time = min(time[row], now[row])
        if clock["hour"] - trade_time // HOUR < hours.shape[1]:
            hours[number, trade_time // HOUR % hours.shape[1]] += size[row]
            market["volume"] += size[row]
        if market["warm_at"] == 0:
            market["warm_at"] = (clock["hour"] + hours.shape[1]) * HOUR
        if trade_time >= market["last_time"]:
            market["last_price"], market["last_time"] = price[row], trade_time

        asset = assets[link["asset"]]
        own = members[bounds[link["asset"]] : bounds[link["asset"] + 1]]
        blend(asset, own, number, trade_time, now[row], rule, penalties, links, markets, assets)
        outcome["price"], outcome["composite"] = price[row] * rate, asset["price"]
        outcome["doubt"], outcome["last_trade"] = asset["doubt"], asset["last_trade"]

        if clock["second"] - trade_time // SECOND < len(seconds):
            bucket = trade_time // SECOND % len(seconds)
            seconds[bucket, 2 * link["asset"]] += size[row] * asset["price"]
            seconds[bucket, 2 * link["asset"] + 1] += size[row]
    return stop


@compiled
def roll(now: int, clock: Any, markets: Array, hours: Array, seconds: Array) -> None:
    """Empties the buckets that time has come round to. Volumes are summed afresh, so they cannot drift."""
    second, hour = now // SECOND, now // HOUR
    for passed in range(max(clock["second"], second - len(seconds)) + 1, second + 1):
        seconds[passed % len(seconds)] = 0.0
    if hour > clock["hour"]:
        for passed in range(max(clock["hour"], hour - hours.shape[1]) + 1, hour + 1):
            hours[:, passed % hours.shape[1]] = 0.0
        for number in range(len(markets)):
            markets[number]["volume"] = hours[number].sum()
    clock["second"], clock["hour"] = second, hour


@compiled
def sum_seconds(seconds: Array, newest: int, start: int, end: int, sums: Array) -> None:
    """Adds up the buckets of the seconds from `start` to before `end`, oldest first."""
    for second in range(max(start, newest - len(seconds) + 1), min(end, newest + 1)):
        bucket = seconds[second % len(seconds)]
        for column in range(len(sums)):
            sums[column] += bucket[column]
