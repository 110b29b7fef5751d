"""Calculation 1 keeps the start of an index, even if it rests on one trade that later ones contradict."""

from engine.calculator.index_runner import IndexRunner


class TrustsFirstTrades(IndexRunner):
    """A runner that never restarts its index."""

    def note_lone_trades(self, now: int) -> None:
        return
