"""Calculation 1 closes only on the trades that counted when they arrived.

It waits for no feed, gives no notice while it waits for official prices, and never revises a close by itself.
"""

from engine.basics.times import span
from engine.calculator.close_calculation import Closed
from engine.calculator.closer import Closer
from engine.calculator.market_at_close import MarketSoFar
from engine.calculator.progress import Sealed
from engine.messages.outputs import Output


class PunctualCloser(Closer):
    """A closer that counts no late trades and keeps nothing for a revision."""

    def open_window(self, now: int) -> int:
        return self._progress.close

    def wait(self, now: int, outputs: list[Output]) -> int:
        limit = self._progress.close + span(self._rule.wait)
        return limit if self._rule.official and now < limit and self.missing_prices() else now

    def note_loss(self, now: int) -> None:
        return

    def market(self, sealed: Sealed, now: int) -> MarketSoFar:
        return MarketSoFar(self._live, sealed.day, sealed.close, now)

    def keep_for_revision(self, sealed: Sealed, closed: Closed | None, now: int) -> None:
        return
