"""Tells the composite prices of coming splits.

A split without a time takes effect when its ex-date begins for the first index that holds the asset.
"""

from collections.abc import Iterable
from datetime import date

from engine.basics.decimals import ONE
from engine.basics.times import DAY, MINUTE, local_day, wall_clock
from engine.calculator.index_runner import IndexRunner
from engine.data.records import SPLITS, Event
from engine.data.reference import ReferenceData
from engine.pricing.composite_prices import SPLIT_MEMORY, CompositePrices
from engine.pricing.splits import Split
from engine.rules.returns import split_factor


class ComingSplits:
    """The splits that matter at one moment, and the time zones of the indices that want their assets.

    It is kept while indices are added one after another, so that each costs the same however many there are.
    """

    def __init__(self, reference: ReferenceData, now: int) -> None:
        events = reference.events(local_day(max(0, now - SPLIT_MEMORY) + 2 * DAY, "UTC"), date.max)
        self._splits = [event for event in events if event.kind in SPLITS and event.value and not event.index]
        self._assets = {event.asset for event in self._splits}
        self._minute = now // MINUTE
        self._wanted: dict[CompositePrices, dict[str, set[str]]] = {}  # The splitting assets, by zone.

    def holds_at(self, now: int) -> bool:
        """Says whether it is still the same minute, within which no index begins a new day."""
        return now // MINUTE == self._minute

    def add(self, runners: Iterable[IndexRunner], now: int) -> None:
        """Takes account of these indices, and tells their composites if that changes anything."""
        changed: set[CompositePrices] = set()
        for runner in runners if self._splits else ():
            zones, zone = self._wanted.setdefault(runner.composites, {}), runner.definition.close.zone
            assets = runner.index.wanted(runner.day(now)) & self._assets
            if zone not in zones or not assets <= zones[zone]:
                zones.setdefault(zone, set()).update(assets)
                changed.add(runner.composites)
        for composites in changed:
            for event in self._splits:
                moment = _moment(event, self._wanted[composites])
                factor = split_factor(event.kind, event.value or ONE)
                composites.expect(Split(event.key, event.asset, event.date, moment, factor))


def _moment(split: Event, wanted: dict[str, set[str]]) -> int:
    """Returns when a split takes effect. If no index wants its asset, the first index's zone counts."""
    if split.time is not None:
        return wall_clock(split.date, split.time.replace(tzinfo=None).isoformat(), "UTC")
    zones = [zone for zone, assets in wanted.items() if split.asset in assets] or [next(iter(wanted))]
    return min(wall_clock(split.date, "00:00", zone) for zone in zones)
