"""The calculator's state as operators and feeds see it."""

from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from engine.calculator.track import Track
from engine.pricing import loop
from engine.pricing.book import Book
from engine.pricing.composite import Composite
from engine.times import SECOND, to_datetime
from engine.views import AssetView, MarketView, PricingView, Snapshot, VenueView


def take_snapshot(
    now: int, tracks: Mapping[str, Track], excluded: Collection[str], overrides: Mapping[str, Decimal]
) -> Snapshot:
    by_book: dict[Book, list[Track]] = {}
    for track in tracks.values():
        by_book.setdefault(track.book, []).append(track)
    return Snapshot(
        to_datetime(now),
        [_pricing_view(book, sharing, now) for book, sharing in by_book.items()],
        _venue_views([book.composite for book in by_book], excluded),
        [name for name, track in tracks.items() if track.progress.suspended],
        {asset: f"{price:f}" for asset, price in overrides.items()},
    )


def asset_views(composite: Composite, assets: Iterable[str]) -> dict[str, AssetView]:
    """Of these assets, and of the quote currencies that convert their prices."""
    names, views = composite.market_names, {}
    for name in sorted({*assets, *composite.settings.quotes} & composite.asset_slots.keys()):
        price, time, _ = composite.assets[composite.asset_slots[name]].tolist()
        slots = composite.markets_of(composite.asset_slots[name])
        markets = []
        for slot, market in zip(slots, composite.markets[slots].tolist(), strict=True):
            last_price, last_time, _, _, counted_price, penalty, volume, outlier = market
            if counted_price:
                venue, _, symbol = names[slot].partition(" ")
                last = (last_price, to_datetime(last_time), counted_price, (time - last_time) / SECOND)
                weight = 0.0 if outlier else volume * penalty
                markets.append(MarketView(venue, symbol, *last, volume, penalty, bool(outlier), weight))
        total = sum(market.weight for market in markets)
        for market in markets:
            market.weight = market.weight / total if total else 0.0
        if price:
            views[name] = AssetView(price, to_datetime(time), markets)
    return views


def _pricing_view(book: Book, tracks: list[Track], now: int) -> PricingView:
    settings = book.settings
    assets = set[str]().union(*(track.index.wanted(track.day(now)) for track in tracks))
    converting = set(settings.quotes) - {settings.currency}
    symbols = {f"{asset}-{quote}" for asset in assets - converting for quote in settings.quotes}
    symbols |= {f"{quote}-{settings.currency}" for quote in converting}
    indices = [track.definition.id for track in tracks]
    return PricingView(indices, asset_views(book.composite, assets), sorted(symbols), list(settings.venues))


def _venue_views(composites: list[Composite], excluded: Collection[str]) -> dict[str, VenueView]:
    markets: dict[str, tuple[list[int], int]] = {}
    for composite in composites:
        rows = zip(composite.counts.tolist(), composite.markets["last_time"].tolist(), strict=True)
        for name, (counts, last_time) in zip(composite.market_names, rows, strict=True):
            # Several sets of prices may count one market; the one that has seen most of it speaks.
            if sum(counts) > (sum(markets[name][0]) if name in markets else 0):
                markets[name] = counts, last_time
    views = {venue: VenueView(0, {}, None, True) for venue in excluded}
    for name, (counts, last_time) in sorted(markets.items()):
        view = views.setdefault(name.partition(" ")[0], VenueView(0, {}, None, False))
        view.accepted += counts[loop.ACCEPTED]
        for reason, count in zip(loop.VERDICTS[1:], counts[1:], strict=True):
            if count:
                view.left_out[reason] = view.left_out.get(reason, 0) + count
        if last_time and (view.last_trade is None or to_datetime(last_time) > view.last_trade):
            view.last_trade = to_datetime(last_time)
    return dict(sorted(views.items()))
