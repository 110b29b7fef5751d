"""Gaps that were given up. Subscribers are told in notices, and the calculator in the feeds' coverage."""

import time
from collections import defaultdict
from collections.abc import Collection

from engine.basics.times import DAY, format_time
from engine.entries.inputs import Report
from feeds.live.batcher import TradeBatcher
from feeds.live.pacing import now

SYMBOLS_NAMED = 3


class LostTrades:
    """Keeps one venue's lost spans until they are reported. Those with one cause make one notice."""

    def __init__(self, venue: str, batcher: TradeBatcher) -> None:
        self._venue, self._batcher = venue, batcher
        self._spans: list[tuple[int, int]] = []
        self._unannounced: defaultdict[str, list[tuple[str, int, int]]] = defaultdict(list)
        self._held_since = 0.0
        self.count = 0

    def add(self, symbol: str, start: int, end: int, why: str) -> None:
        """Notes a lost span. After an outage every market has one, so the notice waits for `announce`."""
        if not self._unannounced:
            self._held_since = time.monotonic()
        self._unannounced[why].append((symbol, start, end))
        self._keep(start, end)

    def add_ids(self, symbol: str, start: int, end: int, why: str, ids: range, missing: int) -> None:
        what = f"{missing} of the trades with ids {ids.start} to {ids.stop - 1} are missing"
        self._send(f"{symbol}: {what}, {_period(start, end)}: {why}.")
        self._keep(start, end)

    def announce(self, *, once_held: float = 0) -> None:
        if time.monotonic() - self._held_since < once_held:
            return
        for why, losses in self._unannounced.items():
            symbols, starts, ends = zip(*losses, strict=True)
            self._send(
                f"{_a_few(set(symbols))}: trades may be missing, {_period(min(starts), max(ends))}: {why}."
            )
        self._unannounced.clear()

    def spans(self, before: int) -> list[tuple[int, int]]:
        """Returns the spans that begin before that time, in order and without overlaps."""
        return [span for span in self._spans if span[0] < before]

    def forget(self, before: int) -> None:
        self._spans = [span for span in self._spans if span[0] >= before]

    def _keep(self, start: int, end: int) -> None:
        self.count += 1
        merged: list[tuple[int, int]] = []
        # A log on calculation 1 takes no coverage, so spans may never be asked for.
        recent = [span for span in self._spans if span[1] > now() - 2 * DAY]
        for first, last in sorted([*recent, (start, max(start, end) + 1)]):
            if merged and first <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], last)
            else:
                merged.append((first, last))
        self._spans = merged

    def _send(self, text: str) -> None:
        self._batcher.send(Report(kind="gap", text=f"{self._venue} {text}"))


def _a_few(symbols: Collection[str]) -> str:
    named = ", ".join(sorted(symbols)[:SYMBOLS_NAMED])
    return named if len(symbols) <= SYMBOLS_NAMED else f"{len(symbols)} markets, among them {named}"


def _period(start: int, end: int) -> str:
    first, last = (format_time(min(max(moment, 0), now() + DAY)) for moment in (start, max(start, end)))
    return f"from {first} to {last}"
