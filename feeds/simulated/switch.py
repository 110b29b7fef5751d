"""Causes a misprint, an outage or a crash on the simulated exchanges, when a visitor of the demo asks for it.

It changes only what the exchanges send. The real feeds and the real calculator do the rest.
"""

import asyncio
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace

from engine.basics.errors import InputError, UnavailableError
from engine.basics.times import SECOND, to_datetime
from feeds.live.pacing import now
from feeds.simulated import market
from feeds.simulated.server import Exchange
from feeds.simulated.tape import PriceShock

_MISPRINT_SECONDS, _OUTAGE_SECONDS = 45, 45
# After a crash begins: when the second half of the venues falls, when the recovery starts, and when it ends.
_FOLLOW_SECONDS, _RECOVER_SECONDS, _CRASH_SECONDS = 20, 70, 120
_MOVE = 0.2  # It is well beyond the 5% at which a market becomes an outlier by default.


@dataclass(frozen=True)
class Disturbance:
    """A kind of trouble. The last four fields are set while it is under way."""

    kind: str
    title: str
    expect: str
    venue: str | None = None
    asset: str | None = None
    start: dt.datetime | None = None
    end: dt.datetime | None = None


_KINDS = (
    Disturbance(
        "misprint",
        "Misprint",
        f"One venue prints an asset {_MOVE:.0%} too high for {_MISPRINT_SECONDS} seconds. As long as the "
        "other venues agree, it is left out as an outlier and the index does not follow it.",
    ),
    Disturbance(
        "outage",
        "Venue outage",
        f"One venue cannot be reached for {_OUTAGE_SECONDS} seconds. Its price stands still, and the index "
        "goes on with the other venues. Within about a minute after that, the feed is back and catches up.",
    ),
    Disturbance(
        "crash",
        "Crash",
        f"An asset falls {_MOVE:.0%} on half of the venues, and on the rest {_FOLLOW_SECONDS} seconds later. "
        "While neither side has a majority, values are flagged as disputed. Then the index follows the "
        "venues down, and back up as the price recovers.",
    ),
)


class Switch:
    """Disturbs the `exchanges`, which are set once they are running."""

    def __init__(self) -> None:
        self.exchanges: Mapping[str, Exchange] = {}
        self._last: Disturbance | None = None

    def disturbances(self) -> list[Disturbance]:
        last = self._last
        running = {last.kind: last} if last and last.end and to_datetime(now()) < last.end else {}
        return [running.get(each.kind, each) for each in _KINDS]

    def cause(self, kind: str) -> None:
        chosen = next((each for each in _KINDS if each.kind == kind), None)
        if chosen is None:
            known = ", ".join(each.kind for each in _KINDS)
            raise InputError(f'"{kind[:40]}" is not a kind of disturbance. Choose one of: {known}.')
        asset, venues = self._target()
        start = (now() // SECOND + 1) * SECOND  # Trades that have been sent already must stay as they were.
        if kind == "misprint":
            venue, seconds = venues[0], _MISPRINT_SECONDS
            self._shock(venue, {asset}, start, {0: 1 + _MOVE, seconds: 1 + _MOVE})
        elif kind == "outage":
            venue, seconds = venues[0], _OUTAGE_SECONDS
            self._set_reachable(venue, False)
            asyncio.get_running_loop().call_later(seconds, self._set_reachable, venue, True)
        else:
            venue, seconds = None, _CRASH_SECONDS
            for name in self.exchanges:
                falls = _FOLLOW_SECONDS if name in venues[1::2] else 0
                path = {falls: 1 - _MOVE, _RECOVER_SECONDS: 1 - _MOVE, seconds: 1}
                self._shock(name, {asset, *market.trackers(asset)}, start, path)
        end = to_datetime(start + seconds * SECOND)
        self._last = replace(chosen, venue=venue, asset=asset, start=to_datetime(start), end=end)

    def _target(self) -> tuple[str, list[str]]:
        """Returns an asset that the feeds read, preferably Bitcoin, and the venues that they read it on."""
        venues: dict[str, list[str]] = {}
        for name, exchange in self.exchanges.items():
            for asset in exchange.subscribed_assets():
                venues.setdefault(asset, []).append(name)
        if not venues:
            raise UnavailableError("The feeds are not reading any simulated market yet. Try again shortly.")
        asset = min(venues, key=lambda each: (each != "BTC", market.is_money(each), each))
        # Kraken comes first because its API can give back every trade of an outage.
        return asset, sorted(venues[asset], key=lambda name: (name != "kraken", name))

    def _shock(self, venue: str, assets: set[str], start: int, factors: Mapping[int, float]) -> None:
        """`factors` are by seconds after the start."""
        times = [start + seconds * SECOND for seconds in factors]
        self.exchanges[venue].add_shock(PriceShock(assets, times, list(factors.values())))

    def _set_reachable(self, venue: str, reachable: bool) -> None:
        self.exchanges[venue].reachable = self.exchanges[venue].rest_reachable = reachable
