"""The market data that is kept for closes that are coming, or that may still be revised."""

from collections.abc import Collection, Mapping
from decimal import Decimal

import numpy as np
from msgspec import Struct, field

from engine.basics.decimals import to_decimal
from engine.pricing import layout
from engine.pricing.close_window import CloseWindow
from engine.pricing.compiled import Array
from engine.pricing.market_table import Columns, MarketTable
from engine.pricing.raw_trades import disagree, doubted
from engine.pricing.recount import Change, SavedWindow
from engine.pricing.settings import LivePrice
from engine.pricing.tape import PRINT, Tape


class SavedForCloses(Struct, kw_only=True):
    """The stored form of `KeptForCloses`.

    Format 1 has only the price and the last trade of a held price, so its doubt is stored apart.
    """

    held: dict[int, dict[str, tuple[Decimal, int]]]
    tapes: list[Tape]
    held_doubts: dict[int, dict[str, tuple[int, Decimal | None]]] = field(default_factory=dict)
    windows: list[SavedWindow] = field(default_factory=list)


class KeptForCloses:
    """Keeps the prices at each closing time, the windows before them, and any raw trades that are needed."""

    def __init__(self, table: MarketTable) -> None:
        self._table = table
        self._converts = table.settings.quotes != (table.settings.currency,)
        self.held: dict[int, dict[str, LivePrice]] = {}
        self.windows: dict[tuple[int, int], CloseWindow] = {}
        self._tapes: dict[tuple[str, int, int], Tape] = {}

    def follow(self, trades: Columns, start: int, stop: int, outcomes: Array) -> None:
        """Records these rows, which the table has just applied."""
        late = {key: window.record(trades, start, stop, outcomes) for key, window in self.windows.items()}
        if self.held or self._tapes:
            rows = start + np.flatnonzero(outcomes["verdict"][start:stop] == layout.ACCEPTED)
            for moment, prices in self.held.items() if self._table.settings.is_composite else ():
                self._follow_in_flight(prices, trades, rows[_times(trades, rows) < moment], outcomes)
            for tape in self._tapes.values():
                self._add_to_tape(tape, trades, rows, outcomes)
                if (own := late.get((tape.start, tape.end))) is not None:
                    self._add_to_tape(tape, trades, np.union1d(own, rows) if self._converts else own, None)

    def note(self, change: Change) -> None:
        for window in self.windows.values():
            window.note(change)

    def keep_tape(self, asset: str, start: int, end: int, now: int) -> None:
        """Records the asset's raw trades of a window, from the first call on."""
        self._tapes.setdefault((asset, start, end), Tape(asset, start, end, now))

    def tape(self, asset: str, start: int, end: int, now: int) -> Tape:
        """Returns the raw trades that were accepted when they arrived."""
        return self._tapes.get((asset, start, end)) or Tape(asset, start, end, now)

    def whole_tape(self, asset: str, window: CloseWindow, now: int) -> Tape:
        """Returns the raw trades, including the late ones.

        Each is converted at the rate of its own time, and adjusted for splits in the window.
        """
        tape = self.tape(asset, window.start, window.end, now)
        if not window.late:
            return tape
        recount, settings, venues = window.recount(), self._table.settings, {}
        for venue, data in tape.venues.items():
            prints = np.frombuffer(bytes(data), PRINT)
            venues[venue] = [prints[prints["time"] < window.opened] if self._converts else prints]
        for market, data in sorted(tape.unconverted.items()):
            venue, quote = market.partition(" ")[0], market.rpartition("-")[2]
            prints = np.frombuffer(bytes(data), PRINT).copy()
            if quote != settings.currency:
                prints["price"] *= recount.trusted_at(quote, prints["time"])
            counts = (prints["price"] > 0) & ~window.excluded(venue, prints["time"])
            venues.setdefault(venue, []).append(prints[counts])
        whole = Tape(asset, tape.start, tape.end, tape.since)
        for venue, parts in venues.items():
            if len(prints := np.concatenate(parts)):
                far = disagree(
                    prints["price"], recount.trusted_at(asset, prints["time"]), settings.outlier_ratio
                )
                for split in window.splits(asset):
                    prints["price"][prints["time"] < split.time] /= split.factor
                    prints["size"][prints["time"] < split.time] *= split.factor
                whole.venues[venue] = bytearray(prints.tobytes())
                whole.doubted += prints[far].tobytes()
        return whole

    def interrupted(self, since: int, now: int) -> None:
        for tape in self._tapes.values():
            tape.since = now
        for window in self.windows.values():
            window.interrupted(since, now)

    def release(self, closes: Collection[int]) -> None:
        """Drops what was kept for any closing time but these."""
        self.held = {moment: prices for moment, prices in self.held.items() if moment in closes}
        self.windows = {key: window for key, window in self.windows.items() if window.end in closes}
        self._tapes = {key: tape for key, tape in self._tapes.items() if tape.end in closes}

    def __bool__(self) -> bool:
        return bool(self.held or self.windows or self._tapes)

    def save(self) -> SavedForCloses:
        tapes = [self._tapes[key] for key in sorted(self._tapes)]
        for tape in tapes:
            tape.venues, tape.unconverted = (
                dict(sorted(tape.venues.items())),
                dict(sorted(tape.unconverted.items())),
            )
        doubts = {at: {a: p[2:] for a, p in prices.items() if p.doubt} for at, prices in self.held.items()}
        return SavedForCloses(
            held={
                at: {asset: price[:2] for asset, price in prices.items()} for at, prices in self.held.items()
            },
            tapes=tapes,
            held_doubts={at: found for at, found in doubts.items() if found},
            windows=[self.windows[key].save() for key in sorted(self.windows)],
        )

    def load(self, saved: SavedForCloses) -> None:
        for at, prices in saved.held.items():
            doubts: Mapping[str, tuple[int, Decimal | None]] = saved.held_doubts.get(at, {})
            self.held[at] = {a: LivePrice(*price, *doubts.get(a, (0, None))) for a, price in prices.items()}
        self._tapes = {(tape.asset, tape.start, tape.end): tape for tape in saved.tapes}
        windows = (CloseWindow(self._table, window) for window in saved.windows)
        self.windows = {(window.start, window.end): window for window in windows}

    def _follow_in_flight(
        self, prices: dict[str, LivePrice], trades: Columns, rows: Array, outcomes: Array
    ) -> None:
        """Updates the prices of a closing time with trades that were made before it but arrived after it."""
        names = list(self._table.asset_slots) if len(rows) else []
        for row, time in zip(rows.tolist(), _times(trades, rows).tolist(), strict=True):
            name = names[self._table.links["asset"][trades.slot[row]]]
            _, _, composite, doubt, counted = outcomes[row].tolist()
            before = prices.get(name) or LivePrice(to_decimal(composite), 0)
            trusted = (before.trusted or before.price) if doubt else None
            last_trade = max(min(time, counted), before.last_trade)
            prices[name] = LivePrice(to_decimal(composite), last_trade, doubt, trusted)

    def _add_to_tape(self, tape: Tape, trades: Columns, rows: Array, outcomes: Array | None) -> None:
        """Adds the rows to the tape. Without `outcomes`, they stay in their own quote currencies."""
        links, times = self._table.links[trades.slot[rows]], _times(trades, rows)
        inside = (links["asset"] == self._table.asset_slots.get(tape.asset, -1)) & (times >= tape.start)
        inside &= (times < tape.end) & (links["admit"] != layout.UNUSED)
        if not inside.any():
            return
        rows, slots = rows[inside], trades.slot[rows[inside]]
        prints = np.empty(len(rows), PRINT)
        prints["time"], prints["size"] = times[inside], trades.size[rows]
        prints["price"] = trades.price[rows] if outcomes is None else outcomes["price"][rows]
        if outcomes is not None and (tape.start, tape.end) in self.windows:
            tape.doubted += prints[doubted(outcomes[rows], self._table.settings.outlier_ratio)].tobytes()
        groups: dict[str, list[int]] = {}
        for slot in np.unique(slots):
            market = self._table.market_names[slot]
            groups.setdefault(market if outcomes is None else market.partition(" ")[0], []).append(slot)
        for name, own in groups.items():
            kept = (tape.unconverted if outcomes is None else tape.venues).setdefault(name, bytearray())
            kept.extend(prints[np.isin(slots, own)].tobytes())


def _times(trades: Columns, rows: Array) -> Array:
    times: Array = np.minimum(trades.time[rows], trades.now[rows])
    return times
