"""Fetching a span of trades through ccxt, which does not say from which end an exchange's pages begin.

So a part of the span counts as covered only when a page joins it to a part that already is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from engine.basics.times import MILLISECOND, MINUTE, SECOND
from engine.data.trades import Trade

LEAD = 5 * MINUTE  # A page shows that it has reached a time only by a trade from before it.


class PageRequest(NamedTuple):
    """The arguments of ccxt's `fetch_trades`. Times are in milliseconds."""

    since: int | None
    params: dict[str, int]


@dataclass(eq=False)
class CcxtGap:
    """The trades from `start` to `end` may be missing. `before` and `after` are logged trades at its ends."""

    start: int
    end: int
    before: Trade | None = None
    after: Trade | None = None
    logged_until: int = 0  # What lies before this is fetched to be safe, but is not thought to be missing.
    # Pages have covered all that lies outside these. `_high` is the time of a trade.
    _low: int = field(init=False)
    _high: int | None = field(init=False)
    _since: int = field(init=False)
    _way: int = 0  # How a page is asked for: by its start, both ends or its end. Exchanges differ.

    def __post_init__(self) -> None:
        self._low, self._high = self.start, self.after.time if self.after else None
        self._since = self.start if self.before else self.start - LEAD

    @property
    def unfilled(self) -> tuple[int, int]:
        return max(self._low, self.logged_until), min(self._high or self.end, self.end)

    def next_request(self) -> PageRequest | None:
        """Returns the next request, or None when every way of asking has failed."""
        if self._high is None:
            return PageRequest(None, {})  # The latest trades, which may be all that a quiet market needs.
        since, until = self._since // MILLISECOND, {"until": self._high // MILLISECOND + 1}
        return [PageRequest(since, {}), PageRequest(since, until), PageRequest(None, until), None][self._way]

    def inside(self, page: Sequence[Trade]) -> list[Trade]:
        # Trades at the very ends are logged already, and are known again only by the same ids.
        same_ids = self.before in page or self.after in page
        first = self.start + (self.before is not None and not same_ids)
        last = self.end - 1 + same_ids if self.after else self.end + SECOND
        return [trade for trade in page if first <= trade.time <= last]

    def turn_page(self, page: Sequence[Trade]) -> bool:
        """Takes a page, which is oldest first, and says whether the gap is now filled."""
        if self._high is None:
            self._high = page[0].time if page else self._low
        elif page and page[0].time <= self._low and page[-1].time > self._since:
            self._since = page[-1].time
            self._low = max(self._low, self._since)
        elif page and page[0].time < self._high <= page[-1].time:
            self._high, self._way = page[0].time, max(self._way, 1)
        else:
            self._way += 1
        return self._low >= self._high or self._low > self.end
