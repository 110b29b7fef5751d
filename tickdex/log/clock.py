"""Which time an entry gets when Redis's clock jumps.

Log time never goes back, so an entry stamped an hour ahead would have an hour of values published on the
prices of one moment, and then stop all values for that hour. Redis's clock is therefore followed only while
it agrees with this process's own, or with the time that has elapsed since it last did.
"""

import time

from engine.basics.times import MILLISECOND, SECOND

TOLERANCE = 3 * SECOND
_PROMPT = SECOND // 2  # A reading that took longer to arrive is too old to count on from.


class LogClock:
    """Keeps the log's time for one process, from readings of Redis's clock. Times are in microseconds."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._offset: int | None = None  # The log's time minus the monotonic clock.

    def note(self, redis_time: int, asked: float) -> int:
        """Takes a reading that was asked for at the monotonic time `asked`, and returns the log's time."""
        own, steady = _own_time(), _steady_time()
        waited = steady - int(asked * SECOND)

        def agrees(other: int) -> bool:
            return other - waited - TOLERANCE <= redis_time <= other + TOLERANCE

        if agrees(own):
            self._offset, self.problem = own - steady, None
            return redis_time
        if self._offset is None:
            # Nothing shows which clock is right, and only a log that is behind can be put right later.
            self._offset = min(own, redis_time) - steady
        followed = agrees(steady + self._offset)
        if followed and waited < _PROMPT:
            self._offset = redis_time - steady
        side = "ahead of" if redis_time > own else "behind"
        self.problem = (
            f"Redis's clock is {round(abs(redis_time - own) / SECOND):,} s {side} that of a Tickdex process"
            f"{'' if followed else ', which does not follow it'}. Check that both machines run NTP."
        )
        return redis_time if followed else steady + self._offset

    def expected(self) -> list[int]:
        """Returns the log's time and this process's own, in milliseconds, for stamping an entry."""
        own = _own_time()
        kept = own if self._offset is None else _steady_time() + self._offset
        return [kept // MILLISECOND, own // MILLISECOND]


def _own_time() -> int:
    return time.time_ns() // 1000


def _steady_time() -> int:
    return time.monotonic_ns() // 1000
