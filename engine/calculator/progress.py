"""Where an index stands in log time. A checkpoint keeps this beside the index's own state."""

from datetime import date, timedelta
from decimal import Decimal
from typing import Literal

from msgspec import Struct, field

from engine.basics.times import span
from engine.definition import Definition
from engine.index import Index, IndexState

NEVER = 2**63 - 1


class Sealed(Struct, kw_only=True):
    """A close that may still be revised, with what is needed to calculate it again."""

    day: date
    close: int
    before: IndexState
    overrides: dict[str, Decimal]
    official: int
    suspended: bool
    final: bool
    level: str | None = None  # The level as it is currently published.
    digest: str = ""  # A hash of its level, flags and holdings.
    doubted: bool = True
    counted: str = ""  # How complete its trades were when it was last calculated.
    seen: str = ""  # How complete they were when they were last looked at.


class Progress(Struct):
    """Where one index stands in its timetable: its next value, its next close, and the
    notices it has given.
    """

    boundary: int
    close_day: date
    close: int
    step: Literal["window", "hold", "seal"]
    step_at: int
    first_open_day: date = date.min  # The days before this one have been closed.
    official: int = 0  # The time of the last close at official prices.
    suspended: bool = False
    complaint: str = ""  # Why there is no level. It is published once, not at every boundary.
    opened: date | None = None  # The day whose events have been applied with the present reference data.
    told_waiting: date | None = None  # The last day with a notice that its close is waiting.
    revisable: list[Sealed] = field(default_factory=list)  # The latest closes, in order.
    maybe_seen: int = 0  # The time of a close that may have been published in a lost part of the log.
    revise_at: int = NEVER
    reference_changed: bool = False  # Whether reference data has arrived since those closes were calculated.
    # The price and time of each single trade that the index's start rests on.
    lone_trades: dict[str, tuple[Decimal, int]] = field(default_factory=dict)
    ending: bool = False  # The next close is the last.
    terminated: bool = False

    @property
    def may_revise(self) -> bool:
        return bool(self.revisable) or self.maybe_seen == self.close

    def forget_closes(self) -> None:
        self.revisable, self.revise_at, self.reference_changed = [], NEVER, False


def next_boundary(definition: Definition, now: int) -> int:
    interval = span(definition.interval)
    return (now // interval + 1) * interval


def plan_close(progress: Progress, index: Index, day: date, after: int) -> None:
    """Schedules the first close on or after `day` that is later than `after`."""
    rule = index.definition.close
    while not index.definition.calculates_on(day) or rule.time_on(day) <= after:
        day += timedelta(days=1)
    progress.close_day, progress.close = day, rule.time_on(day)
    progress.step, progress.step_at = "window", max(after, progress.close - span(rule.window))
