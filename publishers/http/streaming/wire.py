"""Frames messages for a socket. A server's frames are the same for every subscriber, so each is made once."""

import asyncio
import struct
from collections.abc import Callable
from typing import NamedTuple


class Wire(NamedTuple):
    """How one transport frames messages, joins frames, and ends a stream."""

    frame: Callable[[bytes, int | None], bytes]  # From a message's JSON and its seq.
    join: Callable[[list[bytes]], bytes]
    end: bytes

    def close(self, transport: asyncio.Transport) -> None:
        if not transport.is_closing():
            transport.write(self.end)
            transport.close()


def _text_frame(json: bytes, seq: int | None) -> bytes:
    """Returns a final, unmasked text frame, as in section 5.2 of RFC 6455."""
    size = len(json)
    if size < 126:
        return struct.pack("!BB", 0x81, size) + json
    if size < 65536:
        return struct.pack("!BBH", 0x81, 126, size) + json
    return struct.pack("!BBQ", 0x81, 127, size) + json


def _event(json: bytes, seq: int | None) -> bytes:
    return b"data: %b\n\n" % json if seq is None else b"id: %d\ndata: %b\n\n" % (seq, json)


def _chunk(frames: list[bytes]) -> bytes:
    body = b"".join(frames)
    return b"%x\r\n%b\r\n" % (len(body), body)


WEBSOCKET = Wire(_text_frame, b"".join, struct.pack("!BBH", 0x88, 2, 1001))  # 1001 closes as "going away".
EVENTS = Wire(_event, _chunk, _chunk([]))
EVENTS_HTTP_1_0 = Wire(_event, b"".join, b"")
