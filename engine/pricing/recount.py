"""Calculates the composites through a close's window again, with each trade at its own time."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from engine.basics.times import HOUR, SECOND, span
from engine.data.records import MarketHistory
from engine.data.trades import NO_ID, TradeBatch
from engine.pricing import layout, window_rows
from engine.pricing.compiled import Array
from engine.pricing.market_table import MarketTable, SavedTable
from engine.pricing.price_doubts import DISPUTED, JUMP
from engine.pricing.samples import Samples
from engine.pricing.settings import Pricing
from engine.pricing.table_view import TableView

POINT = np.dtype([("time", "<i8"), ("asset", "<i8"), ("price", "<f8")])
_WEIGHTLESS = 1e-300  # The size of a trade that only sets a market's last price.


class Change(Struct, omit_defaults=True):
    """Something besides a trade that moved composites: a warm start, a decision on a venue, or a split."""

    time: int
    histories: list[MarketHistory] = field(default_factory=list)
    venue: str = ""
    excluded: bool = False
    asset: str = ""
    factor: float = 1.0


class SavedWindow(Struct):
    """The stored form of a `CloseWindow`.

    `table` is the state at `opened`, and `earlier` has the sums of the window's trades before then.
    """

    counters: bytes
    opened: int
    covered: bool
    table: SavedTable
    excluded: list[str]
    earlier: dict[str, tuple[float, float]]
    changes: list[Change]
    lost_until: int = 0
    samples: dict[int, Samples] = field(default_factory=dict)  # The keys are the intervals between samples.
    rows: bytes = b""
    ids: bytes = b""
    sums: dict[str, bytes] = field(default_factory=dict)


class Recount(NamedTuple):
    """A window calculated with each trade at its own time. `table` is the state at the window's end."""

    sums: dict[str, Array]
    table: MarketTable
    samples: dict[int, Samples]
    trusted: Array  # Each undoubted composite as a `POINT`, in order of time and in the units of that time.

    def trusted_at(self, asset: str, times: Array) -> Array:
        """Returns the asset's last undoubted composite at each of these times, or 0 before it had one."""
        own = self.trusted[self.trusted["asset"] == self.table.asset_slots.get(asset, -1)]
        prices: Array = np.append(0, own["price"])[own["time"].searchsorted(times, side="right")]
        return prices


def recountable(settings: Pricing) -> bool:
    """Says whether the live prices can be calculated again. They cannot if they read raw trades."""
    return not (settings.keeps_trades or settings.keeps_sums)


def slots_of(table: MarketTable, rows: Array) -> tuple[Array, Array]:
    """Returns each row's market in the table, and whether the table's settings still cover that market."""
    links = table.links
    if not len(links):
        return np.zeros(len(rows), np.intp), np.zeros(len(rows), bool)
    order = links["key"].argsort()
    slots = order[links["key"].searchsorted(rows["market"], sorter=order).clip(max=len(links) - 1)]
    return slots, (links["key"][slots] == rows["market"]) & (links["admit"][slots] != layout.UNUSED)


def _trades(table: MarketTable, rows: Array) -> TradeBatch:
    """Turns each row into one trade at its mean price, followed by its last price if that differs."""
    slots, known = slots_of(table, rows)
    order = np.flatnonzero(known)[rows["time"][known].argsort(kind="stable")]
    rows, slots = rows[order], slots[order]
    single = rows["turnover"] == rows["size"] * rows["last"]
    kept = np.column_stack([np.ones(len(rows), bool), ~single]).ravel()
    prices = np.column_stack([np.where(single, rows["last"], rows["turnover"] / rows["size"]), rows["last"]])
    sizes = np.column_stack([rows["size"], np.full(len(rows), _WEIGHTLESS)])
    columns = slots.astype(np.uint32).repeat(2), rows["time"].repeat(2), prices.ravel(), sizes.ravel()
    markets, times, price, size = (column[kept] for column in columns)
    return TradeBatch(table.market_names, markets, times, price, size, np.full(len(times), NO_ID))


def recount(live: MarketTable, saved: SavedWindow, rows: Array, start: int, end: int) -> Recount:
    excluded = set(saved.excluded)
    table = type(live)(live.settings, excluded)
    table.load(saved.table)
    batch = _trades(live, rows)
    trades, outcomes = table.columns(batch, batch.time), np.zeros(len(batch), layout.OUTCOME)
    done, clock = 0, saved.table.second * SECOND
    assets, factors = table.links["asset"][trades.slot], np.ones(len(batch))
    points = [_points(table, 0)]
    samples = {interval: Samples() for interval in saved.samples if recountable(live.settings)}
    sample_times = [Change(time) for interval in samples for time in _boundaries(start, end, interval)]
    for change in sorted([*_changes(saved, start, end), *sample_times], key=lambda change: change.time):
        table.apply(trades, done, done := max(done, int(batch.time.searchsorted(change.time))), outcomes)
        now = clock = max(clock, change.time, int(batch.time[done - 1]) if done else 0)
        if change.venue:
            (excluded.add if change.excluded else excluded.discard)(change.venue)
            table.readmit(change.venue, now)
        elif change.asset:
            table.rescale(change.asset, change.factor, change.time, now)
            factors[:done][assets[:done] == table.asset_slots.get(change.asset, -1)] *= change.factor
            points.append(_points(table, change.time))
            for taken in samples.values():
                taken.rescale(change.asset, change.factor)
        elif change.histories:
            table.warm(change.histories, now)
        else:
            prices = table.settings.prices(TableView(table), change.time)
            for interval, taken in samples.items():
                if change.time % interval == 0:
                    taken.add(prices, change.time, change.time - span(table.settings.stale_after))
    table.apply(trades, done, len(batch), outcomes)

    counted = outcomes["verdict"] == layout.ACCEPTED
    inside = counted & (batch.time >= start)
    sums, sizes = np.zeros((len(table.assets), *window_rows.SUMS)), trades.size[inside]
    amounts = np.column_stack([sizes * outcomes["composite"][inside], sizes * factors[inside]])
    np.add.at(sums, (assets[inside], outcomes["doubt"][inside]), amounts)
    sound = counted & (outcomes["doubt"] != DISPUTED) & (outcomes["doubt"] != JUMP)
    traded = np.rec.fromarrays([batch.time[sound], assets[sound], outcomes["composite"][sound]], dtype=POINT)
    trusted = np.concatenate([*points, traded])
    return Recount(
        by_asset(table.asset_slots, sums), table, samples, trusted[trusted["time"].argsort(kind="stable")]
    )


def _points(table: MarketTable, time: int) -> Array:
    points = np.zeros(len(table.assets), POINT)
    points["time"], points["asset"], points["price"] = time, np.arange(len(points)), table.assets["trusted"]
    return points[points["price"] > 0]


def _changes(saved: SavedWindow, start: int, end: int) -> list[Change]:
    """Returns the changes in the window. A warm start's volumes of earlier hours count from its start."""
    changes = [change for change in saved.changes if change.time < end]
    first_hour = start - start % HOUR
    volumes = [
        MarketHistory(old.venue, old.symbol, {at: size for at, size in old.hours.items() if at < first_hour})
        for change in saved.changes
        for old in change.histories
    ]
    return [*changes, Change(start, volumes)] if volumes else changes


def _boundaries(start: int, end: int, interval: int) -> range:
    return range(start - start % interval + interval, end + 1, interval)


def by_asset(slots: dict[str, int], sums: Array) -> dict[str, Array]:
    return {asset: sums[slot] for asset, slot in slots.items() if slot < len(sums) and sums[slot].any()}
