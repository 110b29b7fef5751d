"""Finds the trades of a close's window that the log lacks."""

from engine.basics.times import MINUTE, format_time, span
from engine.calculator.live_index import LiveIndex
from engine.data.doubts import Doubt
from engine.pricing.close_window import CloseWindow
from engine.pricing.market_table import MarketTable
from engine.pricing.tape import Tape

_MOST_MISSING = 0.05  # A close is partial if more than this share of its window is missing.
_WEIGHTY = 0.1  # Venues matter to an asset if they have more than this share of its volume.


def awaited_venues(live: LiveIndex, end: int, assets: list[str]) -> set[str]:
    """Returns the venues that are being refetched, or that are behind and matter to one of these assets."""
    coverage, table = live.shared.coverage, live.composites.table
    counted = coverage.refetching(end) - set(table.excluded)
    awaited = {venue for venue in counted if venue in (table.settings.venues or [venue])}
    behind = coverage.behind(end)
    for asset in assets if behind else ():
        awaited.update(_venues_that_matter(table, asset, behind))
    return awaited


def is_vouched_for(live: LiveIndex, asset: str, end: int) -> bool:
    """Says whether some feed would have reported it if trades of the asset had been missed."""
    venues = live.composites.table.venue_shares(asset)
    return any(live.shared.coverage.speaks_for(venue, end) for venue in venues)


class WindowGaps:
    """Finds out whether each asset's close is partial, and why."""

    def __init__(self, live: LiveIndex, window: CloseWindow, assets: list[str]) -> None:
        self._live, self._window = live, window
        self._blind_until = window.blind_until(assets)
        self._silence = window.silence(max(span(live.composites.settings.stale_after), 5 * MINUTE))
        since = window.start if live.definition.close.windowed else max(window.start, window.end - MINUTE)
        self._lacking = live.shared.coverage.with_gaps(since, window.end)

    def doubt(self, asset: str, averaged: bool, tape: Tape | None, samples: int | None) -> Doubt | None:
        """Returns why the asset's close is partial, if it is.

        Unless `averaged`, it closes at its last price.
        """
        reason = None
        if venues := _venues_that_matter(self._live.composites.table, asset, self._lacking):
            reason = (
                f"The log lacks trades on {', '.join(venues)} that the close of {asset} needs for its window."
            )
        elif (samples is not None or not averaged) and self._live_prices_lack_trades(asset):
            reason = (
                f"The close is made of live prices of {asset}, and some trades arrived too late to count in "
                "them."
            )
        elif averaged:
            reason = self._uncovered(asset, tape, samples)
        return Doubt("partial", asset, reason) if reason else None

    def _live_prices_lack_trades(self, asset: str) -> bool:
        return not self._window.recountable and self._window.late_share(asset) > _MOST_MISSING

    def _uncovered(self, asset: str, tape: Tape | None, samples: int | None) -> str | None:
        window = self._window
        length = window.end - window.start
        since = max(self._blind_until[asset], min(tape.since, tape.first_time()) if tape else 0)
        if since - window.start > _MOST_MISSING * length:
            return f"The log has the trades of {asset} in the close window only from {format_time(since)}."
        wanted = length // span(self._live.definition.interval)
        if samples is not None and samples < (1 - _MOST_MISSING) * wanted:
            return f"The close window has only {samples:,} of its {wanted:,} prices of {asset}."
        if self._silence > _MOST_MISSING * length and not is_vouched_for(self._live, asset, window.end):
            return (
                f"No market has a trade in the log for {self._silence // MINUTE} minutes of the close window."
            )
        return None


def _venues_that_matter(table: MarketTable, asset: str, venues: set[str]) -> list[str]:
    """Returns those of the venues that the asset's price rests on, if together they matter.

    It rests on the venues that trade it, and on those that alone give the rate of one of its quote
    currencies.
    """
    if not venues:
        return []
    shares = table.venue_shares(asset)
    found = venues & shares.keys()
    weight = sum(shares[venue] for venue in sorted(found))
    for quote, share in table.quote_shares(asset).items():
        if (own := table.venue_shares(quote).keys()) and own <= venues:
            found, weight = found | own, weight + share
    return sorted(found) if weight > _WEIGHTY else []
