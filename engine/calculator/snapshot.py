"""Builds the snapshot of the calculator's state that operators and feeds see."""

from collections.abc import Collection, Iterable

from engine.basics.times import SECOND, local_day, to_datetime
from engine.calculator.family import Family, pricing_of
from engine.entries import inputs
from engine.messages.views import AssetView, MarketView, PricingView, Snapshot, VenueView
from engine.pricing import layout
from engine.pricing.market_table import MarketTable
from engine.pricing.price_doubts import price_doubt
from engine.pricing.settings import Pricing


def take_snapshot(family: Family, now: int) -> Snapshot:
    indices: dict[Pricing, list[str]] = {}
    wanted: dict[Pricing, set[str]] = {}
    running = {name: runner for name, runner in family.runners.items() if not runner.progress.terminated}
    for name, runner in running.items():
        indices.setdefault(runner.composites.settings, []).append(name)
        wanted.setdefault(runner.composites.settings, set()).update(runner.index.wanted(runner.day(now)))
    for item in family.pending:
        if isinstance(item, inputs.Define):  # Its markets must have prices by the time it applies.
            index, day = family.new_index(item.definition), local_day(now, "UTC")
            wanted.setdefault(pricing_of(item.definition), set()).update(index.wanted(day))
    pricings = [
        PricingView(
            indices.get(settings, []),
            asset_views(family.composites[settings].table, assets) if settings in family.composites else {},
            _symbols(settings, assets),
            list(settings.venues),
        )
        for settings, assets in wanted.items()
    ]
    return Snapshot(
        to_datetime(now),
        pricings,
        _venue_views([composites.table for composites in family.composites.values()], family.excluded),
        [name for name, runner in family.runners.items() if runner.progress.suspended],
        {
            asset if family.currencies() == {currency} else f"{asset}-{currency}": f"{price:f}"
            for currency, prices in sorted(family.shared.overrides.items())
            for asset, price in prices.items()
        },
        {name: runner.timetable(now) for name, runner in running.items()},
        terminated=[name for name in family.runners if name not in running],
        calculation=family.calculation.number,
    )


def asset_views(table: MarketTable, assets: Iterable[str]) -> dict[str, AssetView]:
    """Returns a view of each asset, and of the quote currencies that convert their prices."""
    names, views = table.market_names, {}
    for name in sorted({*assets, *table.settings.quotes} & table.asset_slots.keys()):
        price, time, _, _, doubt, _ = table.assets[table.asset_slots[name]].tolist()
        slots = table.markets_of(table.asset_slots[name])
        markets = []
        weights = table.weights(table.asset_slots[name]).tolist()
        for slot, market, weight in zip(slots, table.markets[slots].tolist(), weights, strict=True):
            last_price, last_time, _, _, counted_price, penalty, volume, outlier, *_ = market
            if counted_price:
                venue, _, symbol = names[slot].partition(" ")
                last = (last_price, to_datetime(last_time), counted_price, (time - last_time) / SECOND)
                markets.append(MarketView(venue, symbol, *last, volume, penalty, bool(outlier), weight))
        total = sum(market.weight for market in markets)
        for market in markets:
            market.weight = market.weight / total if total else 0.0
        if price:
            views[name] = AssetView(
                price, to_datetime(time), markets, (price_doubt(name, doubt),) if doubt else ()
            )
    return views


def _symbols(settings: Pricing, assets: set[str]) -> list[str]:
    converting = set(settings.quotes) - {settings.currency}
    symbols = {f"{asset}-{quote}" for asset in assets - converting for quote in settings.quotes}
    return sorted(symbols | {f"{quote}-{settings.currency}" for quote in converting})


def _venue_views(tables: list[MarketTable], excluded: Collection[str]) -> dict[str, VenueView]:
    markets: dict[str, tuple[list[int], int]] = {}
    for table in tables:
        rows = zip(table.counts.tolist(), table.markets["last_time"].tolist(), strict=True)
        for name, (counts, last_time) in zip(table.market_names, rows, strict=True):
            # Several sets of prices may count one market. Use the one that has seen most of its trades.
            if sum(counts) > (sum(markets[name][0]) if name in markets else 0):
                markets[name] = counts, last_time
    views = {venue: VenueView(0, {}, None, True) for venue in excluded}
    for name, (counts, last_time) in sorted(markets.items()):
        view = views.setdefault(name.partition(" ")[0], VenueView(0, {}, None, False))
        view.accepted += counts[layout.ACCEPTED]
        for reason, count in zip(layout.VERDICTS[1:], counts[1:], strict=True):
            if count:
                view.left_out[reason] = view.left_out.get(reason, 0) + count
        if last_time and (view.last_trade is None or to_datetime(last_time) > view.last_trade):
            view.last_trade = to_datetime(last_time)
    return dict(sorted(views.items()))
