"""The sending side of a session, and its sequence numbers.

No outgoing number is used twice. Numbers are reserved in Redis one block ahead, so a crash skips some;
the vendor asks for those and gets a gap fill. A session that ends normally stores the exact number.
"""

import asyncio
import secrets
import time

from engine.basics.times import SECOND, span
from publishers.delivery import Stored, recall, remember
from publishers.fix import wire
from publishers.fix.settings import FixSettings
from publishers.fix.wire import Fields, HangUpError, MessageType, Tag
from publishers.source import Source

BLOCK = 1000


class _Numbers(Stored):
    incoming: int = 1
    outgoing: int = 1
    holder: str = ""  # Identifies the connection that logged on last, on any publisher.


class Connection:
    """Sends a session's messages, and stores its sequence numbers once `claim_session` has been called.

    `incoming` is the next number expected from the vendor, and `outgoing` the next number to send.
    """

    def __init__(self, writer: asyncio.StreamWriter, source: Source, settings: FixSettings) -> None:
        self.peer = ""
        self.incoming = self.outgoing = 1
        self.last_sent = time.monotonic()
        self._writer, self._source, self._settings = writer, source, settings
        self._name, self._holder, self._reserved = "", secrets.token_hex(8), 0
        self._storing = asyncio.Lock()
        if not writer.is_closing():  # uvloop raises if the vendor has reset the connection already.
            writer.transport.set_write_buffer_limits(high=settings.limits.buffer_bytes)

    async def claim_session(self, name: str) -> None:
        """Continues from the stored numbers. Another connection that holds the session will log out."""
        stored = await recall(self._source, name, _Numbers) or _Numbers()
        await remember(self._source, name, _Numbers(stored.incoming, stored.outgoing, self._holder))
        self.incoming, self.outgoing, self._name = stored.incoming, stored.outgoing, name

    def reset(self) -> None:
        self.incoming, self.outgoing, self._reserved = 1, 1, 0

    async def store(self, *, final: bool = False) -> None:
        if not self._name:
            return
        async with self._storing:
            stored = await recall(self._source, self._name, _Numbers)
            if stored and stored.holder not in ("", self._holder):
                self._name = ""
                raise HangUpError("This session has logged on elsewhere.")
            reserved = self.outgoing + (0 if final else BLOCK)
            if (numbers := _Numbers(self.incoming, reserved, self._holder)) != stored:
                await remember(self._source, self._name, numbers)
            self._reserved = reserved

    async def ready(self) -> None:
        """Waits until one more message may be written. Decide what to send only after this returns."""
        stall = self._settings.limits.stall
        try:
            async with asyncio.timeout(span(stall) / SECOND):
                await self._writer.drain()
        except TimeoutError:
            raise HangUpError(
                f"The buffer has been full for {stall}, because messages are not being read. "
                "Log on again, and resume with the last QuoteEntryID (299) in tag 20001."
            ) from None
        await asyncio.sleep(0)  # A long resume must not hold up the other sessions.
        while self._name and self.outgoing + 1 >= self._reserved:  # One number is kept for the Logout.
            await self.store()

    async def send(self, kind: MessageType, fields: Fields) -> None:
        await self.ready()
        self.write(kind, fields)

    def write(self, kind: MessageType, fields: Fields) -> None:
        self._write(kind, self.outgoing, fields)
        self.outgoing += 1

    async def fill_gap(self, begin: int, end: int) -> None:
        """Answers a ResendRequest with a gap fill, so that an old level never looks like a new one."""
        await self.ready()
        following = min(end + 1, self.outgoing) if end else self.outgoing
        again: Fields = [(Tag.PossDupFlag, "Y"), (Tag.OrigSendingTime, wire.timestamp())]
        self._write(
            MessageType.SequenceReset, begin, [*again, (Tag.GapFillFlag, "Y"), (Tag.NewSeqNo, following)]
        )

    def _write(self, kind: MessageType, number: int, fields: Fields) -> None:
        header: Fields = [
            (Tag.MsgType, kind),
            (Tag.SenderCompID, self._settings.comp_id),
            (Tag.TargetCompID, self.peer),
            (Tag.MsgSeqNum, number),
            (Tag.SendingTime, wire.timestamp()),
        ]
        if not self._writer.is_closing():
            self._writer.write(wire.encode(header + fields))
        self.last_sent = time.monotonic()
