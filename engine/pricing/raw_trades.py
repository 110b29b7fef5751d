"""The latest trades at their own prices, for the pricing methods that read those rather than composites.

They are kept only where the pricing method asks for single trades, or for sums by second.
"""

import math

import numpy as np
from msgspec import Struct

from engine.basics.times import SECOND
from engine.pricing import layout
from engine.pricing.compiled import Array, compiled
from engine.pricing.market_table import Columns, MarketTable
from engine.pricing.price_doubts import JUMP
from engine.pricing.tape import PRINT, Tape

_LEAST_COVER = 0.95
_TRADE = np.dtype([("time", "<i8"), ("price", "<f8"), ("size", "<f8"), ("doubted", "?")])


class SavedRaw(Struct):
    """The stored form of `RawTrades`: each asset's trades, and its sums by second."""

    trades: dict[str, bytes] = {}
    sums: dict[str, bytes] = {}
    second: int = 0
    since: int = 0
    late: dict[str, dict[int, float]] = {}
    lengths: tuple[int, int] = 0, 0


def disagree(prices: Array, others: Array, ratio: float) -> Array:
    rows: Array = (prices > ratio * others) | (others > ratio * prices)
    return rows


def doubted(outcomes: Array, ratio: float) -> Array:
    """Says for each accepted trade whether the composite left it out, or followed it in a jump."""
    rows: Array = disagree(outcomes["price"], outcomes["composite"], ratio) | (outcomes["doubt"] == JUMP)
    return rows


class RawTrades:
    """Keeps each trade for as long as `keeps_trades` says, and sums by second for `keeps_sums`."""

    def __init__(self, table: MarketTable) -> None:
        self._table, self._length = table, table.settings.keeps_trades
        self._window = max(self._length, table.settings.keeps_sums)
        self._parts: list[tuple[Array, Array]] = []  # Each trade's asset, and the trades.
        # For each second and asset: turnover and size of all trades, then of those that are not doubted.
        self._sums = np.zeros((table.settings.keeps_sums // SECOND + 1, 0, 4))
        self._second = 0
        self.since = 0  # The time from which it has every punctual trade, or 0 before the first.
        self._late: dict[str, dict[int, float]] = {}  # The size of late trades, by asset and second.

    def follow(self, trades: Columns, start: int, stop: int, outcomes: Array) -> None:
        rows = start + np.flatnonzero(outcomes["verdict"][start:stop] == layout.ACCEPTED)
        self._note_late(trades, start + np.flatnonzero(outcomes["verdict"][start:stop] == layout.LATE))
        if not len(rows):
            return
        self.since = self.since or int(trades.now[rows[0]])
        new, assets = np.empty(len(rows), _TRADE), self._table.links["asset"][trades.slot[rows]]
        new["time"], new["price"] = np.minimum(trades.time[rows], trades.now[rows]), outcomes["price"][rows]
        new["size"], new["doubted"] = (
            trades.size[rows],
            doubted(outcomes[rows], self._table.settings.outlier_ratio),
        )
        if self._length:
            self._parts.append((assets, new))
            if len(self._parts) > 1000:  # Nothing has read them for a while.
                self._drop_old(int(trades.now[rows[-1]]))
        if len(self._sums) > 1:
            self._grow()
            self._second = _add_by_second(self._sums, self._second, assets, new)

    def _note_late(self, trades: Columns, rows: Array) -> None:
        rows = rows[trades.time[rows] >= trades.now[rows] - self._window]
        names = list(self._table.asset_slots) if len(rows) else []
        columns = (
            self._table.links["asset"][trades.slot[rows]],
            trades.time[rows] // SECOND,
            trades.size[rows],
        )
        for asset, second, size in zip(*(column.tolist() for column in columns), strict=True):
            late = self._late.setdefault(names[asset], {})
            late[second] = late.get(second, 0) + size

    def lacks_trades(self, asset: str, size: float, now: int) -> bool:
        """Says whether over 5% of the window is missing, by time or by size.

        `size` is the size that is there.
        """
        late = math.fsum(self._recent_late(now).get(asset, {}).values())
        return self.since > now - _LEAST_COVER * self._window or size < _LEAST_COVER * (size + late)

    def _recent_late(self, now: int) -> dict[str, dict[int, float]]:
        first = (now - self._window) // SECOND
        recent = {a: {s: size for s, size in late.items() if s >= first} for a, late in self._late.items()}
        self._late = {asset: recent[asset] for asset in sorted(recent) if recent[asset]}
        return self._late

    def tapes(self, now: int) -> dict[str, Tape]:
        """Returns the trades of each asset that has traded within `keeps_trades` before now."""
        tapes = {}
        for name, own in self._by_asset(now).items():
            prints = np.array(own[["time", "price", "size"]], PRINT)
            pooled, left_out = bytearray(prints.tobytes()), bytearray(prints[own["doubted"]].tobytes())
            tapes[name] = Tape(name, now - self._length, now, 0, {"": pooled}, doubted=left_out)
        return tapes

    def sums(self, now: int) -> dict[str, list[float]]:
        """Returns the sums over `keeps_sums` before now, for each asset that traded then."""
        sums, end = np.zeros(self._sums.shape[1:]), now // SECOND
        first = max(end, self._second) - len(self._sums) + 1
        _add_up(self._sums, first, min(end, self._second + 1), sums)
        return {
            name: row for name, row in zip(self._table.asset_slots, sums.tolist(), strict=False) if row[0]
        }

    def rescale(self, name: str, factor: float, moment: int) -> None:
        if (number := self._table.asset_slots.get(name)) is None:
            return
        for assets, trades in self._parts:
            before = (assets == number) & (trades["time"] < moment)
            trades["price"][before] /= factor
            trades["size"][before] *= factor
        self._grow()
        seconds = self._second - np.arange(len(self._sums))
        self._sums[seconds[seconds < moment // SECOND] % len(seconds), number, 1::2] *= factor

    def save(self, now: int) -> SavedRaw:
        slots = sorted(self._table.asset_slots.items())
        self._grow()
        return SavedRaw(
            {name: own.tobytes() for name, own in sorted(self._by_asset(now, now + 1).items())},
            {name: self._sums[:, slot].tobytes() for name, slot in slots if self._sums[:, slot].any()},
            self._second,
            self.since,
            self._recent_late(now),
            (self._length, len(self._sums)),
        )

    def load(self, saved: SavedRaw) -> None:
        """Restores the saved trades, unless they were kept for a window of another length."""
        if saved.lengths != (self._length, len(self._sums)):
            return
        slots, self._second = self._table.asset_slots, saved.second
        self.since, self._late = saved.since, saved.late
        self._grow()
        for name in sorted(saved.trades.keys() & slots.keys()):
            trades = np.frombuffer(saved.trades[name], _TRADE).copy()
            self._parts.append((np.full(len(trades), slots[name], np.uint32), trades))
        for name in saved.sums.keys() & slots.keys():
            self._sums[:, slots[name]] = np.frombuffer(saved.sums[name], "<f8").reshape(-1, 4)

    def _grow(self) -> None:
        if short := len(self._table.assets) - self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, short), (0, 0)))

    def _drop_old(self, now: int) -> tuple[Array, Array]:
        """Drops the trades that are too old. Returns the assets of the rest, and those trades."""
        parts = [(np.zeros(0, np.uint32), np.zeros(0, _TRADE)), *self._parts]
        assets, trades = (np.concatenate(column) for column in zip(*parts, strict=True))
        kept = trades["time"] >= now - self._length
        self._parts = [(assets[kept], trades[kept])]
        return self._parts[0]

    def _by_asset(self, now: int, until: int | None = None) -> dict[str, Array]:
        assets, trades = self._drop_old(now)
        rows = np.flatnonzero(trades["time"] < (until or now))
        rows = rows[assets[rows].argsort(kind="stable")]
        numbers, firsts = np.unique(assets[rows], return_index=True)
        names = list(self._table.asset_slots)
        return {
            names[n]: own
            for n, own in zip(numbers.tolist(), np.split(trades[rows], firsts[1:]), strict=False)
        }


@compiled
def _add_by_second(sums: Array, newest: int, assets: Array, trades: Array) -> int:
    for row in range(len(trades)):
        trade, second = trades[row], trades[row]["time"] // SECOND
        for passed in range(max(newest, second - len(sums)) + 1, second + 1):
            sums[passed % len(sums)] = 0.0
        newest = max(newest, second)
        if newest - second < len(sums):
            for column in range(0, 2 if trade["doubted"] else 4, 2):
                sums[second % len(sums), assets[row], column] += trade["price"] * trade["size"]
                sums[second % len(sums), assets[row], column + 1] += trade["size"]
    return newest


@compiled
def _add_up(sums: Array, first: int, end: int, total: Array) -> None:
    for second in range(first, end):
        for asset in range(sums.shape[1]):
            for column in range(4):
                total[asset, column] += sums[second % len(sums), asset, column]
