"""Collects the trades and other entries of all feeds, and passes them on to the log."""

import logging
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from engine.data.trades import NO_ID, Trade, TradeBatch, id_key, market_name
from engine.entries.inputs import Report, WarmStart, encode
from feeds.live.cadence import Cadence
from feeds.live.pacing import SpareTime

log = logging.getLogger(__name__)

FLUSH_ROWS = 4096


class TradeBatcher:
    """Gathers the trades of all venues into batches, and keeps them in order with the other entries."""

    def __init__(self, sink: Callable[[bytes], None]) -> None:
        self._sink = sink
        self.spare_time = SpareTime()  # Shared by all feeds that fetch past trades.
        self._columns: list[list[Any]] = [[], [], [], [], []]
        self.cadence = Cadence(self.flush)

    def add(self, trade: Trade) -> None:
        market = market_name(trade.venue, trade.symbol)
        self.extend([market], [trade.id], [trade.time], [trade.price], [trade.size])

    def extend(self, *columns: Iterable[Any]) -> None:
        """Adds trades that are given as five columns: market names, ids, times, prices and sizes."""
        for held, column in zip(self._columns, columns, strict=True):
            held += column
        if len(self._columns[0]) >= FLUSH_ROWS:
            self.flush()
        else:
            self.cadence.schedule()

    def send(self, item: Report | WarmStart) -> None:
        if isinstance(item, Report):
            log.warning(item.text)
        self.flush()
        self._sink(encode(item))

    def flush(self) -> None:
        (markets, ids, times, prices, sizes), self._columns = self._columns, [[], [], [], [], []]
        if not markets:
            return
        numbers = {name: number for number, name in enumerate(dict.fromkeys(markets))}
        keys, text_ids = _keys(ids)
        batch = TradeBatch(
            list(numbers),
            np.fromiter(map(numbers.__getitem__, markets), np.uint32, len(markets)),
            np.fromiter(times, np.int64, len(times)),
            np.fromiter(prices, np.float64, len(prices)),
            np.fromiter(sizes, np.float64, len(sizes)),
            np.frombuffer(keys, np.int64),
            text_ids,
        )
        self._sink(batch.pack())


def _keys(ids: Sequence[Any]) -> tuple["array[int]", dict[int, str]]:
    try:
        return array("q", ids), {}
    except (TypeError, OverflowError):
        keys = array("q", map(id_key, ids))
        return keys, {key: str(text) for key, text in zip(keys, ids, strict=True) if key < NO_ID}
