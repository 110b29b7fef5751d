"""Finds prices that are frozen: no feed of the asset reaches the log, while its market moves on."""

from engine.basics.times import SECOND, format_time
from engine.calculator.coverage import FeedCoverage
from engine.calculator.valuation import Basis, Valuation
from engine.data.doubts import Doubt
from engine.pricing.market_table import MarketTable

_SILENCE = 7 * SECOND  # Feeds report every five seconds.
_BEHIND = 15 * SECOND  # A quiet connection needs a few seconds more to show that it is alive.


def frozen_prices(
    coverage: FeedCoverage, table: MarketTable, valuation: Valuation, basis: Basis
) -> list[Doubt]:
    now = valuation.time
    cut_off = {
        venue: state.through
        for venue, state in coverage.venues.items()
        if state.through < now - _BEHIND
        or all(claim.time < now - _SILENCE for claim in state.claims.values())
    }
    if not cut_off:
        return []

    def frozen_since(asset: str) -> int | None:
        venues, live = table.venue_shares(asset), valuation.live.get(asset)
        if not live or live.last_trade >= now - _SILENCE or not venues or venues.keys() - cut_off.keys():
            return None
        since = max(cut_off[venue] for venue in venues)
        return since if any(coverage.speaks_for(venue, now) for venue in venues) else None

    rates = {quote: since for quote in table.settings.quotes if (since := frozen_since(quote))}
    doubts, stale = [], set(basis.stale)
    for asset in basis.prices:
        if asset in stale or asset in basis.notes:
            continue
        converted = (
            {q: share for q, share in table.quote_shares(asset).items() if q in rates} if rates else {}
        )
        if since := frozen_since(asset):
            doubts.append(
                Doubt(
                    "stale",
                    asset,
                    f"No feed has delivered all the trades of {asset} since {format_time(since)}.",
                )
            )
        elif sum(converted.values()) > 0.5:
            reason = (
                f"Most of the volume of {asset} is quoted in {' and '.join(converted)}, whose feeds are cut "
                "off."
            )
            doubts.append(Doubt("stale", asset, reason))
    return doubts
