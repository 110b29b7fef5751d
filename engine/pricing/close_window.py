"""The trades of one close's window, kept so that the close can count those that come late.

While every trade comes in time, the close is the running sum of size times composite. Once one has come late,
the composite is calculated again from the state at which the window opened, with each trade at its own time.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from engine.basics.times import MINUTE, span
from engine.pricing import recent_ids, window_rows
from engine.pricing.compiled import Array
from engine.pricing.market_table import Columns, MarketTable
from engine.pricing.price_doubts import SOUND
from engine.pricing.recount import Change, Recount, SavedWindow, by_asset, recount, recountable, slots_of
from engine.pricing.samples import Samples
from engine.pricing.settings import LivePrice

# An asset's window is complete only once every market above this share of its volume is refetched.
_SIGNIFICANT_SHARE = 0.1


class _Outline(NamedTuple):
    """What the recorded trades show about gaps in the window."""

    first_trades: Array  # For each asset, the time from which the window has its trades.
    misplaced: set[int]  # The assets with late trades from the part of the window before it opened.
    pauses: Array  # The time between each trade, of any market, and the next.


class CloseWindow:
    """Records the trades of `[start, end)` from the moment `opened`, which is normally `start`."""

    def __init__(self, table: MarketTable, saved: SavedWindow) -> None:
        self._table, self._saved, self.opened = table, saved, saved.opened
        self._counters = np.frombuffer(saved.counters, window_rows.COUNTERS).copy()
        self.start, self.end = int(self._counters["start"][0]), int(self._counters["end"][0])
        self._rows = np.frombuffer(saved.rows, window_rows.ROW).copy()
        ids = np.frombuffer(saved.ids, recent_ids.SLOT).copy()
        self._ids, self._counters["room"] = recent_ids.table_of(ids)
        # For each market, its last row of punctual trades and its last row of late ones.
        self._open_rows = np.zeros((0, 2), np.int64)
        self._sums = np.zeros((0, *window_rows.SUMS))
        self._grow()
        for asset, sums in saved.sums.items():
            if asset in table.asset_slots:
                self._sums[table.asset_slots[asset]] = np.frombuffer(sums, "<f8").reshape(window_rows.SUMS)
        slots, known = slots_of(self._table, self._recorded())
        np.maximum.at(self._open_rows, (slots[known], self._recorded()["late"][known]), np.flatnonzero(known))
        self._recount: tuple[int, Recount] | None = None
        self._outline: _Outline | None = None  # Kept, since every index that closes asks for it.

    @classmethod
    def open(cls, table: MarketTable, start: int, end: int, now: int, *, covered: bool) -> "CloseWindow":
        """Starts recording. `covered` says whether the table's buckets have the trades since `start`."""
        counters = np.array([(start, end, 0, 0, 0, 0)], window_rows.COUNTERS)
        state = table.save(now, history=False)
        sums = zip(table.asset_slots, table.sums(start, end).tolist(), strict=True)
        earlier = {asset: (total, size) for asset, (total, size) in sorted(sums) if total}
        saved = SavedWindow(counters.tobytes(), now, covered, state, sorted(table.excluded), earlier, [])
        return cls(table, saved)

    @property
    def late(self) -> int:
        """The number of late trades and splits. Any of them makes the running sums unreliable."""
        return int(self._counters["late"][0])

    @property
    def after_end(self) -> int:
        """The number of the window's trades that arrived after its end."""
        return int(self._counters["after_end"][0])

    def record(self, trades: Columns, start: int, stop: int, outcomes: Array) -> Array:
        """Records these rows.

        Returns those that the table left out as late, and that are new to the window.
        """
        self._outline = None
        new_and_late, at = np.zeros(stop - start, bool), start
        while at < stop:
            self._grow()
            arrays = self._table.links, self._rows, self._open_rows, self._ids, self._sums
            state = self._counters, *arrays, new_and_late[at - start :]
            at = window_rows.record(at, stop, trades[:], outcomes, state)
        return start + np.flatnonzero(new_and_late)

    def note(self, change: Change) -> None:
        self._outline = None
        if (change.time < self.end and (change.venue or change.asset)) or change.histories:
            self._saved.changes.append(change)
            self._counters["late"] += bool(change.asset)
            for samples in self._saved.samples.values():
                if samples.last < change.time:
                    samples.rescale(change.asset, change.factor)
            self._recount = None

    def interrupted(self, since: int, now: int) -> None:
        """Notes that the log from `since` until now was lost."""
        if since < self.end:
            self._saved.lost_until = min(now, self.end)

    def splits(self, asset: str) -> list[Change]:
        return [change for change in self._saved.changes if change.asset == asset]

    def excluded(self, venue: str, times: Array) -> Array:
        """Says for each of these times whether the venue was excluded then."""
        found = np.full(len(times), venue in self._saved.excluded)
        for change in self._saved.changes:
            if change.venue == venue:
                found[times >= change.time] = change.excluded
        return found

    def spread(self, asset: str) -> float:
        """Returns the asset's highest undoubted composite over its lowest, allowing for splits."""
        recount = self.recount()
        times = recount.trusted["time"][recount.trusted["asset"] == recount.table.asset_slots.get(asset, -1)]
        prices = recount.trusted_at(asset, times := np.append(self.start, times[times >= self.start]))
        for split in self.splits(asset):
            prices[times < split.time] /= split.factor
        return float(prices.max() / prices[prices > 0].min()) if prices.any() else 1

    def late_share(self, asset: str) -> float:
        """Returns the share of the asset's volume in the window that came late."""
        rows = self._recorded()
        slots, known = slots_of(self._table, rows)
        own = self._table.links["asset"][slots[known]] == self._table.asset_slots.get(asset, -1)
        rows = rows[known][own & (rows["time"][known] >= self.start)]
        return float(rows["size"][rows["late"] > 0].sum() / rows["size"].sum()) if len(rows) else 0

    def sums(self) -> dict[str, Array]:
        """Returns the sums of size times composite and of size, by traded asset and state of doubt."""
        sums = self.recount().sums if self.late else by_asset(self._table.asset_slots, self._sums)
        found = {asset: rows.copy() for asset, rows in sums.items()}
        for asset, (total, size) in self._saved.earlier.items():
            for split in self.splits(asset):
                size *= split.factor if split.time >= self._saved.opened else 1
            found.setdefault(asset, np.zeros(window_rows.SUMS))[SOUND] += total, size
        return found

    def sample(self, interval: int, prices: Mapping[str, LivePrice], now: int) -> None:
        fresh_since = now - span(self._table.settings.stale_after)
        self._saved.samples.setdefault(interval, Samples()).add(prices, now, fresh_since)

    def samples(self, interval: int, *, as_taken: bool = False) -> dict[str, Array]:
        """Returns sums like `sums`, but of the live prices at each multiple of the interval."""
        samples = (
            self.recount().samples if self.late and self.recountable and not as_taken else self._saved.samples
        )
        return samples.get(interval, Samples()).arrays()

    @property
    def recountable(self) -> bool:
        return recountable(self._table.settings)

    def blind_until(self, assets: Collection[str]) -> dict[str, int]:
        """Returns for each asset the time before which the log may lack its trades of the window."""
        saved, (first, misplaced, _) = self._saved, self._outlined()
        priced, found = set(saved.table.asset_names), {}
        for asset in assets:
            number = self._table.asset_slots.get(asset)
            if asset not in priced:
                found[asset] = self.end if number is None else max(self.start, int(first[number]))
            else:
                found[asset] = self.start if saved.covered and number not in misplaced else saved.opened
        return {asset: max(time, saved.lost_until) for asset, time in found.items()}

    def silence(self, longer_than: int) -> int:
        """Returns the total length of the long spells in which no market at all traded."""
        pauses = self._outlined().pauses
        return int(pauses[pauses > longer_than].sum())

    def _outlined(self) -> _Outline:
        if self._outline is None or len(self._outline.first_trades) != len(self._table.assets):
            rows, opened = self._recorded(), self._saved.opened
            slots, known = slots_of(self._table, rows)
            slots, time, size, late = slots[known], *(rows[name][known] for name in ("time", "size", "late"))
            assets = self._table.links["asset"][slots]
            first, earliest = (
                np.full(len(self._table.assets), self.end),
                np.full(len(self._table.links), self.end),
            )
            np.minimum.at(first, assets, time)
            np.minimum.at(earliest, slots, time)
            # Late trades from before it opened cannot be told from those that had been counted by then.
            misplaced = set(assets[(time >= self.start) & (time < opened) & (late > 0)].tolist())
            # If only some markets were refetched, the asset's first trade says too little.
            since = time >= opened
            unfetched = since & (earliest[slots] >= opened - MINUTE)
            sizes = [np.bincount(assets[part], size[part], len(first)) for part in (unfetched, since)]
            first = np.where(sizes[0] > _SIGNIFICANT_SHARE * sizes[1], np.maximum(first, opened), first)
            begun = max(self.start, min(opened, self.end))
            pauses = np.diff(np.sort(np.concatenate([[begun, self.end], rows["time"].clip(min=begun)])))
            self._outline = _Outline(first, misplaced, pauses)
        return self._outline

    def recount(self) -> Recount:
        if self._recount is None or self._recount[0] != self.late + self.after_end:
            self._recount = (
                self.late + self.after_end,
                recount(self._table, self._saved, self._recorded(), self.start, self.end),
            )
        return self._recount[1]

    def save(self) -> SavedWindow:
        counters, ids = self._counters.copy(), recent_ids.remembered(self._ids, 0)
        counters["room"] = 0
        sums = by_asset(self._table.asset_slots, self._sums)
        return replace(
            self._saved,
            counters=counters.tobytes(),
            rows=self._recorded().tobytes(),
            ids=ids[np.lexsort((ids["block"], ids["market"]))].tobytes(),
            sums={asset: sums[asset].tobytes() for asset in sorted(sums)},
        )

    def _recorded(self) -> Array:
        return self._rows[: self._counters["rows"][0]]

    def _grow(self) -> None:
        table, counters = self._table, self._counters[0]
        if short := len(table.links) - len(self._open_rows):
            self._open_rows = np.concatenate([self._open_rows, np.full((short, 2), -1)])
        if short := len(table.assets) - len(self._sums):
            self._sums = np.concatenate([self._sums, np.zeros((short, *window_rows.SUMS))])
        if counters["rows"] == len(self._rows):
            self._rows = np.concatenate([self._rows, np.zeros(len(self._rows) + 1024, window_rows.ROW)])
        if counters["room"] == 0:
            self._ids, counters["room"] = recent_ids.table_of(recent_ids.remembered(self._ids, 0))
