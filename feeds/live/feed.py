"""What the runner needs of a venue's feed."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from msgspec import Struct

from engine.basics.times import MINUTE
from engine.entries.inputs import VenueCoverage
from feeds.live.lost_trades import LostTrades
from feeds.live.pacing import now


class FeedStatus(Struct):
    """`detail` says what is wrong, and `remedy` what to do. `gaps` counts the gaps that stayed unfilled."""

    venue: str
    state: Literal["connecting", "live", "down"] = "connecting"
    detail: str = ""
    trades: int = 0
    reconnects: int = 0
    unreadable: int = 0
    gaps: int = 0
    remedy: str = ""


class ResumePoint(NamedTuple):
    """Where a venue's logged trades end: all of them at `logged_until`, each symbol's at `last_trades`."""

    logged_until: int | None = None
    last_trades: Mapping[str, int] = {}


COLD_START = ResumePoint()
# An index may want its markets again only once its reference data has caught up, some time after a restart.
RESUME_HOLDS = 5 * MINUTE
Wanted = Mapping[str, int | None]  # Symbols, each with the time from which the next close needs its trades.


class Feed(Protocol):
    """Brings one venue's trades to the log, and knows how far they are complete."""

    lost: LostTrades

    @property
    def status(self) -> FeedStatus: ...

    def want(self, wanted: Wanted) -> None: ...

    def warm_again(self, symbols: set[str]) -> None: ...

    def coverage(self) -> VenueCoverage:
        """Returns how far the trades that it has handed to the batcher are complete."""

    async def run(self) -> None: ...


def unplanned_from(wanted: Wanted, planned: set[str] | None, resume: ResumePoint, created: int) -> int:
    """Returns from when the markets that a feed does not follow yet lack trades, or now if it has all."""
    waiting = [start for symbol, start in wanted.items() if symbol not in (planned or ())]
    if not waiting:
        return now()
    since = resume.logged_until or (created if planned is None else now())
    return min([since, *filter(None, waiting)])
