"""The state that the per-trade loop works on: every market and asset met so far, under one `Pricing`."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
from msgspec import Struct
from numpy.lib.recfunctions import require_fields

from engine.basics.times import HOUR, MINUTE, SECOND, span
from engine.data.records import MarketHistory
from engine.data.trades import Names, TradeBatch, market_name
from engine.pricing import anchor, layout, loop, market_numbers, recent_ids
from engine.pricing.compiled import Array
from engine.pricing.price_doubts import SOUND
from engine.pricing.settings import Pricing

ID_MEMORY = 5 * MINUTE


class Columns(NamedTuple):
    """A batch as the loop takes it; `slot` is the market's number in one `MarketTable`."""

    slot: Array
    now: Array
    time: Array
    price: Array
    size: Array
    id: Array


class SavedTable(Struct):
    """The stored form of a `MarketTable`, with arrays laid out as in `layout`.

    It is sorted by name, so that equal histories give equal bytes.
    """

    market_names: list[str]
    markets: bytes
    counts: bytes
    hours: bytes
    asset_names: list[str]
    assets: bytes
    seconds: bytes
    second: int
    seen: bytes
    market_standing: bytes = b""
    asset_standing: bytes = b""
    # In place of `seconds` where few buckets are filled: the number of rows, and each one's place and value.
    few_seconds: tuple[int, bytes, bytes] | None = None


class MarketTable:
    """The arrays of the per-trade loop, and the names of their rows."""

    apply_trades = staticmethod(loop.apply_trades)
    blend = staticmethod(anchor.blend)
    most_dense_assets: float = 100

    def __init__(self, settings: Pricing, excluded: Collection[str]) -> None:
        self.settings = settings
        self.excluded = excluded
        self.market_names: list[str] = []
        self.asset_slots: dict[str, int] = {}
        self._venue_numbers: dict[str, int] = {}
        self.links = np.zeros(0, layout.LINK)
        self.markets = np.zeros(0, layout.MARKET)
        self.assets = np.zeros(0, layout.ASSET)
        self.counts = np.zeros((0, len(layout.VERDICTS)), np.int64)
        self._hours = np.zeros((0, settings.volume_hours))
        self._seconds = np.zeros((1, 0))  # For each asset: size times composite, then size.
        self._group_by_asset()
        self._clock = np.zeros(1, layout.CLOCK)
        self._seen, self._clock["room"] = recent_ids.table_of(np.zeros(0, recent_ids.SLOT))
        self._penalties = np.array(settings.penalties, np.float64)
        ahead, late = span(settings.max_ahead), span(settings.max_late)
        # A repeat of a trade that is older than `ahead + late` is late in any case.
        self._memory = max(ID_MEMORY, ahead + late)
        rules = (ahead, late, self._memory, span(settings.penalty_step), settings.reanchor)
        limits = span(settings.confirm_after), settings.outlier_ratio, settings.max_venue_weight
        self._rules = np.array([(*rules, *limits)], layout.RULES)

    def columns(self, batch: TradeBatch, now: Array) -> Columns:
        slots = self._slots(batch.markets).take(batch.market)
        # The loop must always get the same type of array, or it would be compiled again for each.
        given = (now, batch.time, batch.price, batch.size, batch.id)
        return Columns(slots, *(np.require(column, requirements=("C", "A", "W")) for column in given))

    def apply(self, trades: Columns, start: int, stop: int, outcomes: Array) -> None:
        while (start := self.apply_trades(start, stop, trades[:], outcomes, self._state())) < stop:
            kept = recent_ids.remembered(self._seen, int(trades.now[start]) - self._memory)
            self._seen, self._clock["room"] = recent_ids.table_of(kept)

    def _state(self) -> tuple[Array, ...]:
        fixed = (self._rules, self._penalties, self._clock, self.links, self._members, self._bounds)
        return (*fixed, self.markets, self.assets, self.counts, self._hours, self._seconds, self._seen)

    def markets_of(self, asset: int) -> Array:
        own: Array = self._members[self._bounds[asset] : self._bounds[asset + 1]]
        return own

    def keep_seconds(self, length: int) -> None:
        """Makes sure that windows can reach this far back."""
        if length // SECOND + 1 > len(self._seconds):
            old, self._seconds = self._seconds, np.zeros((length // SECOND + 1, self._seconds.shape[1]))
            kept = self._clock["second"][0] - np.arange(len(old))
            self._seconds[kept % len(self._seconds)] = old[kept % len(old)]

    def sums(self, start: int, end: int) -> Array:
        """Returns each asset's sums of size times composite and of size, for trades in `[start, end)`."""
        sums = np.zeros(2 * len(self.assets))
        loop.sum_seconds(self._seconds, self._clock["second"][0], start // SECOND, end // SECOND, sums)
        return sums.reshape(-1, 2)

    def weights(self, asset: int) -> Array:
        """Returns the weights that the asset's markets had in its composite, in the order of `markets_of`."""
        own, rule = self.markets_of(asset), self._rules[0]
        active = self.assets[asset]["time"] - rule["penalty_step"]
        anchor.weigh(own, active, rule["max_venue_weight"], True, self.links, self.markets)
        weights: Array = self.markets["weight"][own]
        return weights

    def rests_on_one_trade(self, asset: str) -> bool:
        own = self.markets_of(self.asset_slots[asset]).tolist() if asset in self.asset_slots else []
        return bool(
            self.counts[own, layout.ACCEPTED].sum() == np.count_nonzero(self.markets["price"][own]) == 1
        )

    def venue_shares(self, asset: str) -> dict[str, float]:
        """Returns each venue's share of an asset's volume, whether or not it is trading now."""
        return self._shares(asset, lambda market: market.partition(" ")[0])

    def quote_shares(self, asset: str) -> dict[str, float]:
        """Returns the share of an asset's volume that is converted from each other currency."""
        shares = self._shares(asset, lambda market: market.rpartition("-")[2])
        return {quote: share for quote, share in shares.items() if quote != self.settings.currency}

    def _shares(self, asset: str, group: Callable[[str], str]) -> dict[str, float]:
        own = self.markets_of(self.asset_slots[asset]).tolist() if asset in self.asset_slots else []
        volumes: dict[str, float] = {}
        for slot in own:
            name = group(self.market_names[slot])
            volumes[name] = volumes.get(name, 0) + float(self.markets[slot]["volume"])
        total = sum(volumes.values())
        return {name: volume / total for name, volume in volumes.items() if volume}

    def rescale(self, name: str, factor: float, moment: int, now: int) -> None:
        """Applies a split, by which one unit became `factor` units at `moment`.

        Later trades are in the new units already.
        """
        loop.roll(now, self._clock[0], self.markets, self._hours, self._seconds)
        if (number := self.asset_slots.get(name)) is None:
            return
        used, before = self.links["admit"] != layout.UNUSED, self.markets["last_time"] < moment
        own, quoted = used & (self.links["asset"] == number), used & (self.links["quote"] == number)
        self.markets["last_price"][own & before] /= factor
        self.markets["last_price"][quoted & before] *= factor
        self.markets["off_since"][own] = 0
        hours = now // HOUR - np.arange(self._hours.shape[1])
        self._hours[np.ix_(own & ~before, hours[hours < moment // HOUR] % len(hours))] *= factor
        self._hours[own & before] *= factor
        self.markets["volume"][own] = [sum(row) for row in self._hours[own].tolist()]
        seconds = now // SECOND - np.arange(len(self._seconds))
        self._seconds[seconds[seconds < moment // SECOND] % len(seconds), 2 * number + 1] *= factor
        if (own & before & (self.markets["price"] > 0) & (self.markets["outlier"] == 0)).any():
            self.assets["price"][number] /= factor
        if self.assets["doubt"][number] != SOUND or self.assets["last_trade"][number] < moment:
            self.assets["trusted"][number] /= factor
        self._blend(np.flatnonzero((own | quoted) & (self.markets["last_price"] > 0)).tolist(), now)

    def vwaps(self, start: int, end: int) -> dict[str, float]:
        """Returns the VWAP over `[start, end)` of each asset that traded then."""
        pairs = zip(self.asset_slots, self.sums(start, end).tolist(), strict=True)
        return {asset: total / size for asset, (total, size) in pairs if total}

    def warm(self, histories: Sequence[MarketHistory], now: int) -> None:
        """Applies a warm start.

        It takes each hour's larger volume and the later price, so nothing counts twice.
        """
        slots = self._slots([market_name(history.venue, history.symbol) for history in histories])
        used = self.links["admit"][slots] != layout.UNUSED
        loop.roll(now, self._clock[0], self.markets, self._hours, self._seconds)
        length = self.settings.volume_hours
        for row in np.flatnonzero(used).tolist():
            history, market, hours = histories[row], self.markets[slots[row]], self._hours[slots[row]]
            for start, volume in history.hours.items():
                if 0 <= now // HOUR - start // HOUR < length and 0 < volume < layout.LARGEST:
                    hours[start // HOUR % length] = max(hours[start // HOUR % length], volume)
            market["volume"], market["warm_at"] = sum(hours.tolist()), now
            price, time = history.price or 0, min(history.time or 0, now)
            if 0 < price < layout.LARGEST and time > market["last_time"]:
                market["last_price"], market["last_time"] = price, time
        self._blend(slots[used], now)

    def readmit(self, venue: str, now: int) -> None:
        """Applies a change to `excluded` at once, without waiting for a trade."""
        slots = [slot for slot, name in enumerate(self.market_names) if name.startswith(venue + " ")]
        slots = [slot for slot in slots if self.links[slot]["admit"] != layout.UNUSED]
        self.links["admit"][slots] = layout.EXCLUDED if venue in self.excluded else layout.ACCEPTED
        self._group_by_asset()
        loop.roll(now, self._clock[0], self.markets, self._hours, self._seconds)
        self._blend([slot for slot in slots if self.markets[slot]["last_price"]], now)

    def _blend(self, slots: Iterable[int], now: int) -> None:
        quotes = {self.asset_slots.get(quote) for quote in self.settings.quotes}
        changed = {int(self.links[slot]["asset"]) for slot in slots}
        for number in sorted(changed, key=lambda number: number not in quotes):
            asset, own = self.assets[number], self.markets_of(number)
            state = self._rules[0], self._penalties, self.links, self.markets, self.assets
            self.blend(asset, own, cast(int, np.uint32(anchor.NO_MARKET)), 0, now, *state)

    def _slots(self, markets: Sequence[str]) -> Array:
        slots, keys = market_numbers.look_up(Names.of(markets), self._directory)
        if slots.max(initial=0) < market_numbers.UNKNOWN:
            return slots
        unknown = np.flatnonzero(slots == market_numbers.UNKNOWN).tolist()
        self._add_markets({int(keys[row]): markets[row] for row in unknown})
        return self._slots(markets)

    def _add_markets(self, by_key: dict[int, str]) -> None:
        links = np.array([(key, *self._link(name)) for key, name in by_key.items()], layout.LINK)
        self.market_names += by_key.values()
        self.links = np.concatenate([self.links, links])
        self.markets = _grown(self.markets, len(self.links))
        self.counts = _grown(self.counts, len(self.links))
        self._hours = _grown(self._hours, len(self.links))
        self.assets = _grown(self.assets, len(self.asset_slots))
        if (short := 2 * len(self.assets) - self._seconds.shape[1]) > 0:
            old, width = self._seconds, self._seconds.shape[1]
            self._seconds = np.zeros((len(old), width + short + len(self.assets) // 2))
            self._seconds[:, :width] = old
        self._group_by_asset()

    def _link(self, name: str) -> tuple[int, int, int, int]:
        venue, _, symbol = name.partition(" ")
        base, _, quote = symbol.rpartition("-")
        settings, slots = self.settings, self.asset_slots
        # A quote currency is priced by its direct markets alone, so that no rate depends on another.
        quotes = (settings.currency,) if base in settings.quotes else settings.quotes
        if (
            quote not in quotes
            or base in ("", settings.currency)
            or venue not in (settings.venues or [venue])
        ):
            return 0, 0, 0, layout.UNUSED
        return (
            self._venue_numbers.setdefault(venue, len(self._venue_numbers)),
            slots.setdefault(base, len(slots)),
            layout.DIRECT if quote == settings.currency else slots.setdefault(quote, len(slots)),
            layout.EXCLUDED if venue in self.excluded else layout.ACCEPTED,
        )

    def _group_by_asset(self) -> None:
        """Lists the admitted markets by asset, and by name within an asset, as the loop reads them."""
        by_name = np.array(sorted(range(len(self.links)), key=self.market_names.__getitem__), np.uint32)
        admitted = by_name[self.links["admit"][by_name] == layout.ACCEPTED]
        self._members = admitted[np.argsort(self.links["asset"][admitted], kind="stable")]
        self._bounds = np.searchsorted(self.links["asset"][self._members], np.arange(len(self.assets) + 1))
        self._directory = market_numbers.directory(self.links["key"])
        self._by_name = by_name

    def save(self, now: int, *, history: bool = True) -> SavedTable:
        """Returns the stored form.

        Without `history`, it lacks the buckets of past seconds and the recent ids.
        """
        met = self.counts.any(axis=1) | (self.markets["warm_at"] != 0)
        asset_names = sorted(name for name, slot in self.asset_slots.items() if self.assets[slot]["time"])
        markets = self._by_name[met[self._by_name]]
        assets = [self.asset_slots[name] for name in asset_names]
        saved = self.markets[markets]
        # Whether a market without a price was known before its first trade depends on the batches.
        saved["penalty"][saved["price"] == 0] = 0
        ids = recent_ids.remembered(self._seen if history else self._seen[:0], now - self._memory)
        few = self._few_seconds(assets) if history else (1, b"", b"")
        return SavedTable(
            [self.market_names[slot] for slot in markets],
            require_fields(saved, layout.STORED_MARKET).tobytes(),
            self.counts[markets].tobytes(),
            self._hours[markets].tobytes(),
            asset_names,
            require_fields(self.assets[assets], layout.STORED_ASSET).tobytes(),
            b"" if few else self._seconds[:, _bucket_columns(assets)].tobytes(),
            int(self._clock["second"][0]),
            ids[np.lexsort((ids["block"], ids["market"]))].tobytes(),
            require_fields(saved, layout.MARKET_STANDING).tobytes(),
            require_fields(self.assets[assets], layout.ASSET_STANDING).tobytes(),
            few,
        )

    def _few_seconds(self, assets: list[int]) -> tuple[int, bytes, bytes] | None:
        """Returns only the filled buckets, if they are few.

        Thousands of assets that trade now and then would otherwise save gigabytes of zeros.
        """
        if len(assets) <= self.most_dense_assets or np.count_nonzero(self._seconds) > len(
            self._seconds
        ) * len(assets):
            return None
        rows, columns = self._seconds.nonzero()
        saved_column = np.zeros(self._seconds.shape[1], np.int64)
        saved_column[_bucket_columns(assets)] = np.arange(2 * len(assets))
        places = rows * 2 * len(assets) + saved_column[columns]
        order = places.argsort()
        return (
            len(self._seconds),
            places[order].astype("<i8").tobytes(),
            self._seconds[rows, columns][order].tobytes(),
        )

    def load(self, saved: SavedTable) -> None:
        """Fills a new `MarketTable` with those of the saved markets that its settings cover."""
        self._clock["second"], self._clock["hour"] = saved.second, saved.second * SECOND // HOUR
        self._seen, self._clock["room"] = recent_ids.table_of(
            np.frombuffer(saved.seen, recent_ids.SLOT).copy()
        )
        if not saved.market_names:
            return
        slots = self._slots(saved.market_names)
        used = self.links["admit"][slots] != layout.UNUSED
        self.markets[slots[used]] = _joined(
            layout.MARKET,
            (saved.markets, layout.STORED_MARKET),
            (saved.market_standing, layout.MARKET_STANDING),
        )[used]
        self.counts[slots[used]] = np.frombuffer(saved.counts, "<i8").reshape(len(slots), -1)[used]
        hours = np.frombuffer(saved.hours, "<f8").reshape(len(slots), -1)[used]
        old, new = hours.shape[1], self.settings.volume_hours
        for hour in self._clock["hour"][0] - np.arange(min(old, new)):
            self._hours[slots[used], hour % new] = hours[:, hour % old]
        if old != new:
            self.markets["volume"] = [sum(row) for row in self._hours.tolist()]
            self.markets["warm_at"][slots[used]] = np.maximum(
                self.markets["warm_at"][slots[used]], (self._clock["hour"][0] + new - old) * HOUR
            )
        if rows := [row for row, name in enumerate(saved.asset_names) if name in self.asset_slots]:
            assets = [self.asset_slots[saved.asset_names[row]] for row in rows]
            parts = (saved.assets, layout.STORED_ASSET), (saved.asset_standing, layout.ASSET_STANDING)
            self.assets[assets] = _joined(layout.ASSET, *parts)[rows]
            if not saved.asset_standing:
                self.assets["trusted"] = self.assets["price"]
            self._load_seconds(saved, _bucket_columns(rows), _bucket_columns(assets))

    def _load_seconds(self, saved: SavedTable, theirs: list[int], ours: list[int]) -> None:
        width = 2 * len(saved.asset_names)
        if not saved.few_seconds:
            seconds = np.frombuffer(saved.seconds, "<f8").reshape(-1, width)
            self._seconds = np.zeros((len(seconds), self._seconds.shape[1]))
            self._seconds[:, ours] = seconds[:, theirs]
            return
        length, places, values = saved.few_seconds
        rows, columns = np.divmod(np.frombuffer(places, "<i8"), width)
        own_column = np.full(width, -1)
        own_column[theirs] = ours
        used = own_column[columns] >= 0
        self._seconds = np.zeros((length, self._seconds.shape[1]))
        self._seconds[rows[used], own_column[columns[used]]] = np.frombuffer(values, "<f8")[used]

    def inherit(self, other: "MarketTable", now: int) -> None:
        """Carries prices and volumes over a change of settings."""
        self.load(other.save(now))
        loop.roll(now, self._clock[0], self.markets, self._hours, self._seconds)
        self._blend(np.flatnonzero(self.markets["last_price"]).tolist(), now)


def _grown(array: Array, length: int) -> Array:
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])


def _joined(kind: np.dtype[np.void], *parts: tuple[bytes, np.dtype[np.void]]) -> Array:
    """Builds rows from their stored parts. Format 1 has only the first part."""
    rows = np.zeros(len(parts[0][0]) // parts[0][1].itemsize, kind)
    for data, stored in parts:
        if data:
            rows[list(stored.names or ())] = np.frombuffer(data, stored)
    return rows


def _bucket_columns(assets: list[int]) -> list[int]:
    return [2 * asset + half for asset in assets for half in (0, 1)]
