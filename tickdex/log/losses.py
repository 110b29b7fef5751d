"""Noticing that Redis has lost entries from which values were published."""

import secrets
import time

from engine.entries import inputs
from tickdex.log.clock import LogClock
from tickdex.log.connection import Argument
from tickdex.log.records import ORIGIN, Position


class SeenProgress:
    """The furthest committed position and seq that this process has seen. Every append checks it."""

    def __init__(self, clock: LogClock) -> None:
        self._clock = clock
        self._furthest = ORIGIN, 0

    def note(self, position: Position, seq: int) -> None:
        self._furthest = max(self._furthest, (position, seq))

    def loss_entry(self) -> bytes:
        """Returns a `Lost` entry with a seq beyond any that was published, even if nobody remembers that."""
        return inputs.encode(inputs.Lost(seq=max(self._furthest[1] + 10**9, time.time_ns() // 1000)))

    def checks(self) -> list[Argument]:
        """Returns the first arguments of an append: the time and position that Redis should be at."""
        return [*self._clock.expected(), str(self._furthest[0]), self.loss_entry()]

    def unnumbered(self, payload: bytes) -> list[Argument]:
        """Returns the arguments that append one payload which is never sent again."""
        return [*self.checks(), secrets.token_hex(6), 0, 0, payload]
