"""When the sockets are read and their trades are written.

Waking up for a frame costs several times as much as decoding it, and so does a write to Redis that holds only
a few trades. So a socket that has just delivered rests until the next beat, when all sockets are read and
their trades are written together.

Boundaries fall on whole seconds. The beats come closer together just before each, so that a value misses only
the last few milliseconds of trades. Then comes a gap, in which the value has the process to itself.
"""

import asyncio
import contextlib
import socket
import sys
from bisect import bisect_right
from collections.abc import Callable

from engine.basics.times import MILLISECOND, SECOND
from feeds.live.pacing import now

# The moments within each second, in microseconds. No two are more than 50 ms apart.
BEATS = [ms * MILLISECOND for ms in (*range(35, 1000, 50), 996)]
# A socket that delivers within this time after a second's last beat is paused until the next beat.
_RIGHT_OF_WAY = 15 * MILLISECOND
_BURST = 32 << 10  # A resting socket is read at once when it holds this many bytes.
_TURNS = 3  # The turns of the event loop that it takes to read a woken socket and deliver its trades.


def until_next_beat(moment: int) -> int:
    within = moment % SECOND
    later = bisect_right(BEATS, within)
    return (BEATS[later] if later < len(BEATS) else SECOND + BEATS[0]) - within


class Cadence:
    """Wakes the resting sockets and then calls `write`, on each beat at which there is something to do."""

    def __init__(self, write: Callable[[], None]) -> None:
        self._write = write
        self._resting: set[asyncio.Transport] = set()
        self._paused: list[asyncio.Transport] = []
        self._timer: asyncio.TimerHandle | None = None

    def rest(self, transport: asyncio.Transport) -> None:
        """Leaves whatever arrives on the socket in the system's buffer until the next beat."""
        # Resting raises the socket's low-water mark. Only Linux is known to wake a reader when it is lowered.
        if sys.platform != "linux":
            return
        if (now() - BEATS[-1] + MILLISECOND) % SECOND < _RIGHT_OF_WAY:
            transport.pause_reading()  # Even a burst waits while a value may be on its way.
            self._paused.append(transport)
        elif transport not in self._resting:
            _wake_at(_BURST, transport)
            self._resting.add(transport)
        self.schedule()

    def schedule(self) -> None:
        if not self._timer:
            # A timer can fire a little early, and must not be set for the same beat again.
            wait = until_next_beat(now() + MILLISECOND) + MILLISECOND
            self._timer = asyncio.get_running_loop().call_later(wait / SECOND, self._beat)

    def _beat(self) -> None:
        resting, self._resting = self._resting, set()
        for transport in resting:
            _wake_at(1, transport)
        while self._paused:
            if not (transport := self._paused.pop()).is_closing():
                transport.resume_reading()
        self._write_after(_TURNS)

    def _write_after(self, turns: int) -> None:
        if turns:
            asyncio.get_running_loop().call_soon(self._write_after, turns - 1)
            return
        self._timer = None
        if self._resting or self._paused:
            self.schedule()
        self._write()


def _wake_at(size: int, transport: asyncio.Transport) -> None:
    """Sets the socket's low-water mark. Pausing its transport would take three times the system calls."""
    if not transport.is_closing():
        with contextlib.suppress(OSError):  # The connection has broken, which its reader will report.
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, size)
