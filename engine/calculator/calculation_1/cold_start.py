"""Calculation 1 starts an index with official closes on the last daily rows, even while it is trading."""

import datetime as dt

from engine.index import Index
from engine.index.layers import Layers


class StartOnEarlierRows(Index):
    """An index that may start on old prices, so that its level jumps with the first trades."""

    def _require_current_prices(self, layers: Layers, day: dt.date) -> None:
        return
