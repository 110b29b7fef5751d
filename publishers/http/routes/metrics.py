"""The service's status and each index's latest numbers, as Prometheus metrics."""

import datetime as dt
from collections.abc import Iterable, Iterator

from aiohttp import web
from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from engine.basics.times import SECOND, span
from engine.messages.views import IndexView, Snapshot
from publishers.http.latest_values import LatestOfIndex, LatestValues
from publishers.http.port import Call
from publishers.http.routes.operations import Status, status_and_snapshot

_OF_AN_INDEX = {
    "value_timestamp_seconds": "The latest value's time",
    "value_due_timestamp_seconds": "When the next value is due",
    "value_stale": "Whether the latest value has the status stale",
    "value_flag": "1 for each flag of the latest value",
    "close_timestamp_seconds": "The latest close's time",
    "close_stale": "Whether the latest close, as revised, has the status stale",
    "close_flag": "1 for each flag of the latest close, as revised",
    "next_close_timestamp_seconds": "The next close's time",
    "close_due_timestamp_seconds": "The latest time at which the next close is published",
    "interval_seconds": "The time between values",
    "index_terminated": "Whether the index has ended",
}
_OF_A_FEED = {
    "trades": "Trades that the feeds have received from the venue",
    "reconnects": "Times that the feeds have connected to the venue again",
    "unreadable": "Messages from the venue that the feeds could not read",
    "gaps": "Gaps that the feeds have found in the venue's trades",
}
Sample = tuple[str, float, *tuple[str, ...]]  # The metric, its figure, and a flag if it has one.


async def metrics(call: Call, query: None) -> web.StreamResponse:
    port, registry = call.port, CollectorRegistry()
    status, snapshot = await status_and_snapshot(port)
    registry.register(_ServiceMetrics(status, snapshot, port.hub.latest, port.source.simulated))
    kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=generate_latest() + generate_latest(registry), headers=kind)


class _ServiceMetrics(Collector):
    """Collects the figures for one scrape."""

    def __init__(self, status: Status, snapshot: Snapshot, latest: LatestValues, simulated: bool) -> None:
        self._status, self._snapshot, self._latest, self._simulated = status, snapshot, latest, simulated

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, text, figure in (
            ("ready", "Whether current values can be served", status.ready),
            ("simulated", "Whether the data is simulated", self._simulated),
            ("seq", "The seq of the newest message", status.seq),
            ("subscribers", "Open streams and waiting requests", status.subscribers),
            ("calculator_lag_seconds", "How far the calculator is behind the log", status.calculator_lag),
            ("archive_lag_seconds", "How far the archive is behind the log", status.archive_lag),
        ):
            if figure is not None:
                yield GaugeMetricFamily(f"tickdex_{name}", text, figure)
        yield from self._indices()
        yield from self._venues()

    def _indices(self) -> Iterable[Metric]:
        families = {
            name: GaugeMetricFamily(f"tickdex_{name}", text, labels=["index", "flag"])
            for name, text in _OF_AN_INDEX.items()
        }
        for index, newest in self._latest.items():
            ended = index in self._snapshot.terminated
            for name, figure, *flag in _samples(newest, self._snapshot.indices.get(index), ended):
                families[name].add_metric([index, *flag], figure)
        return families.values()

    def _venues(self) -> Iterator[Metric]:
        connections, venues = self._status.connections, self._status.venues.items()
        # Two feed processes may have the same venue.
        live = {each.venue for each in connections if each.state == "live"}
        up = {each.venue: each.venue in live for each in connections}
        yield _gauge("venue_up", "Whether a feed has a live connection to the venue", "venue", up.items())
        last = [(venue, each.last_trade.timestamp()) for venue, each in venues if each.last_trade]
        yield _gauge("venue_last_trade_timestamp_seconds", "The latest trade's time", "venue", last)
        for name, text in _OF_A_FEED.items():
            family = CounterMetricFamily(f"tickdex_venue_{name}", text, labels=["venue"])
            for venue in up:
                family.add_metric([venue], sum(getattr(c, name) for c in connections if c.venue == venue))
            yield family
        family = CounterMetricFamily(
            "tickdex_trades_left_out", "Trades that the calculator left out", labels=["venue", "reason"]
        )
        for venue, view in venues:
            for reason, count in view.left_out.items():
                family.add_metric([venue, reason], count)
        yield family


def _samples(newest: LatestOfIndex, timetable: IndexView | None, ended: bool) -> Iterator[Sample]:
    """An index that has ended keeps only the figures of its last close, so that no alert calls it late."""
    index = newest.as_revised()
    yield "index_terminated", ended
    for of, level in ("close", index.close), ("value", None if ended else index.value):
        if level:
            yield f"{of}_timestamp_seconds", level.time.timestamp()
            yield f"{of}_stale", level.status == "stale"
            yield from ((f"{of}_flag", 1, flag) for flag in level.flags)
    if ended:
        return
    interval = dt.timedelta(seconds=span(index.definition.get("interval", "15s")) / SECOND)
    yield "interval_seconds", interval.total_seconds()
    if timetable:
        yield "next_close_timestamp_seconds", timetable.next_close.timestamp()
        yield "close_due_timestamp_seconds", timetable.close_due.timestamp()
        if timetable.values_from:
            due = max((index.value or newest.defined).time + interval, timetable.values_from)
            if timetable.values_until is None or due <= timetable.values_until:
                yield "value_due_timestamp_seconds", due.timestamp()
    elif index.prices:  # A calculator of release 0.1.0 reports no timetables.
        yield "next_close_timestamp_seconds", index.prices.next_close.timestamp()


def _gauge(name: str, text: str, label: str, samples: Iterable[tuple[str, float]]) -> Metric:
    family = GaugeMetricFamily(f"tickdex_{name}", text, labels=[label])
    for labelled, figure in samples:
        family.add_metric([labelled], figure)
    return family
