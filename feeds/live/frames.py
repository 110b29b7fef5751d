"""Collects the frames of one websocket, and decodes them together once the socket has been read."""

import asyncio
from collections.abc import Callable

import picows
from picows import WSFrame, WSMsgType, WSTransport

from feeds.venues.venue import UNREADABLE, Venue, VenueTrade

LARGEST_MESSAGE = 32 << 20
_TEXT = WSMsgType.TEXT


class FrameReader(picows.WSListener):
    """Does as little as possible for each frame, since that is most of the cost of a busy feed.

    `heard` is set whenever the venue shows that it is alive. `ended` says why the connection is over.
    """

    def __init__(self, venue: Venue, on_ready: Callable[["FrameReader"], None]) -> None:
        """`on_ready` is called soon after there is something to `take`, or the connection has ended."""
        self.venue, self._on_ready = venue, on_ready
        self.heard = False
        self.ended = ""
        self.frames: list[bytes] = []
        self._pinged = False
        self._parts = bytearray()

    def on_ws_connected(self, transport: WSTransport) -> None:
        self.socket = transport.underlying_transport

    def on_ws_frame(self, transport: WSTransport, frame: WSFrame) -> None:
        if not self.frames:
            self._announce()
        if frame.msg_type is _TEXT and frame.fin:
            self.frames.append(frame.get_payload_as_bytes())
        else:
            self._take_other(frame)

    def on_ws_disconnected(self, transport: WSTransport) -> None:
        self.end("the connection broke (1006)")

    def end(self, reason: str) -> None:
        if not self.ended:
            self.ended = reason
            self._announce()

    def take(self, on_unreadable: Callable[[bytes, Exception], None]) -> list[VenueTrade] | None:
        """Returns the trades of the frames that have come, or None if nothing readable has come."""
        frames, self.frames = self.frames, []
        pinged, self._pinged = self._pinged, False
        trades = self.venue.read_all(frames) if frames else None
        if trades is None:
            for frame in frames:
                try:
                    found = self.venue.read(frame)
                except UNREADABLE as error:
                    on_unreadable(frame[:200], error)
                else:
                    trades = [] if trades is None else trades
                    trades += found
        self.heard |= trades is not None
        return [] if trades is None and pinged else trades

    def _announce(self) -> None:
        asyncio.get_running_loop().call_soon(self._on_ready, self)

    def _take_other(self, frame: WSFrame) -> None:
        """Handles control frames, and messages that are binary or come in parts."""
        if frame.msg_type is WSMsgType.CLOSE:
            reason = (frame.get_close_message() or b"").decode(errors="replace")
            self.end(f"the venue closed the connection: {frame.get_close_code().value} {reason}".strip())
        elif frame.msg_type in (WSMsgType.PING, WSMsgType.PONG):
            self.heard |= not self.venue.heartbeats
            self._pinged = True
        elif len(self._parts) > LARGEST_MESSAGE:
            self.end("the venue sent a message that is too long")
        else:
            self._parts += frame.get_payload_as_memoryview()
            if frame.fin:
                self.frames.append(bytes(self._parts))
                self._parts = bytearray()
