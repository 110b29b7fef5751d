"""One connection, from Logon to Logout.

- Until the key has been accepted, nothing is stored, and only a refusal is sent. A session belongs to its
  key, so one vendor cannot change another's sequence numbers by using the same SenderCompID.
- A message that arrives after a gap is acted on immediately, and only once. Many FIX engines answer a
  ResendRequest with a gap fill that also covers that message, so waiting would lose it.
- Subscriptions end with the connection, so a request that is resent from an earlier connection is ignored.
"""

import asyncio
import contextlib
import datetime as dt
import logging
import re
import time
from dataclasses import dataclass, field

from engine.basics.errors import NewerFormatError, UnavailableError
from engine.basics.times import SECOND, span
from publishers.access import Access, DeniedError, Grant, is_loopback
from publishers.fix import wire
from publishers.fix.connection import Connection
from publishers.fix.levels import Levels
from publishers.fix.settings import COMP_ID, FixSettings
from publishers.fix.subscriptions import Subscriptions, stop
from publishers.fix.wire import FieldError, Fields, HangUpError, Message, MessageType, Tag
from publishers.source import Source

log = logging.getLogger(__name__)

CLOCK_TOLERANCE = dt.timedelta(minutes=2)
LONGEST_HEARTBEAT = 300
MOST_AHEAD = 10_000  # The most messages accepted after a gap that the vendor has not filled.
STORE_EVERY = 2  # Seconds between saves of the sequence numbers.
CLOSING_TIMEOUT = 2  # Seconds allowed for each step of closing a connection.
UNAVAILABLE = "The service's log is not available. Log on again shortly."


@dataclass
class SharedState:
    """What the sessions of one port share."""

    source: Source
    settings: FixSettings
    access: Access
    levels: Levels
    logged_on: set[str] = field(default_factory=set)


class Session:
    """One vendor's connection from Logon to Logout: sequence numbers, heartbeats and requests."""

    _grant: Grant
    _subscriptions: Subscriptions

    def __init__(
        self, shared: SharedState, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._shared, self._reader, self._writer = shared, reader, writer
        self._limits = shared.settings.limits
        self._connection = Connection(writer, shared.source, shared.settings)
        self._name = ""
        self._interval = 0  # Seconds between heartbeats.
        self._logon_number = 0
        self._ahead: set[int] = set()  # The numbers of the messages that arrived after a gap.
        self._last_heard = time.monotonic()
        self._allowance_until = self._last_heard  # Messages so far have used the rate limit up to this time.
        self._testing = False  # Whether a TestRequest awaits its answer.

    async def run(self, refusal: str | None) -> None:
        """Runs the session to its end. If `refusal` is given, the Logon is refused with that text."""
        logout_text: str | None = None
        try:
            async with asyncio.timeout(span(self._limits.stall) / SECOND):
                await self._log_on(await wire.read(self._reader, self._limits.message_bytes), refusal)
            logout_text = await self._run_until_logout()
        except (HangUpError, FieldError, DeniedError, NewerFormatError, UnavailableError) as error:
            logout_text = str(error)
        except (EOFError, OSError):
            logout_text = None if self._reader.at_eof() or self._writer.is_closing() else UNAVAILABLE
        except asyncio.CancelledError:
            logout_text = "The publisher is stopping."
            raise
        finally:
            await self._end(logout_text)

    async def _end(self, logout_text: str | None) -> None:
        connection = self._connection
        if logout_text is not None and connection.peer:
            connection.write(MessageType.Logout, [(Tag.Text, logout_text)])
        if connection.peer:
            log.info("FIX %s is disconnected. %s", connection.peer, logout_text or "")
        try:
            with contextlib.suppress(OSError, HangUpError):
                await asyncio.wait_for(connection.store(final=True), CLOSING_TIMEOUT)
        finally:
            self._shared.logged_on.discard(self._name)
        with contextlib.suppress(OSError):
            async with asyncio.timeout(CLOSING_TIMEOUT):
                if not self._writer.is_closing() and self._writer.can_write_eof():
                    # Closing with unread data would reset the connection, and the Logout would be lost.
                    self._writer.write_eof()
                    while await self._reader.read(1 << 16):
                        pass
                self._writer.close()
                await self._writer.wait_closed()

    async def _log_on(self, logon: Message | None, refusal: str | None) -> None:
        shared, connection = self._shared, self._connection
        if not logon or not re.match(COMP_ID, peer := logon.get(Tag.SenderCompID) or ""):
            raise EOFError
        connection.peer = peer
        if refusal or logon.get(Tag.MsgType) != MessageType.Logon:
            raise HangUpError(refusal or "The first message must be a Logon.")
        self._check_header(logon)
        self._grant = grant = shared.access.grant(logon.get(Tag.Password))
        if not grant.read:
            raise HangUpError("This key may not read any index.")
        self._logon_number, self._interval = logon.number(Tag.MsgSeqNum), logon.number(Tag.HeartBtInt)
        if not 1 <= self._interval <= LONGEST_HEARTBEAT or logon.number(Tag.EncryptMethod):
            raise HangUpError(f"HeartBtInt (108) must be 1 to {LONGEST_HEARTBEAT}, and EncryptMethod (98) 0.")
        reset = logon.flag(Tag.ResetSeqNumFlag)
        # Callers from the network without a key get no stored numbers, or they could fill Redis.
        stranger = not grant.name and not is_loopback(shared.settings.host)
        if stranger and not reset:
            raise HangUpError("Without a key, log on with ResetSeqNumFlag (141) Y.")
        if (name := f"fix {grant.name or ''} {peer}") in shared.logged_on:
            raise HangUpError("This session is logged on already.")
        self._name = name
        shared.logged_on.add(name)
        await shared.levels.loaded.wait()
        if not stranger:
            await connection.claim_session(name)
        self._subscriptions = Subscriptions(
            connection, shared.source, shared.levels, grant, self._limits.subscriptions
        )
        await self._accept(logon)
        log.info("FIX %s has logged on%s.", peer, f" with the key {grant.name}" if grant.name else "")

    async def _accept(self, logon: Message) -> None:
        connection, number = self._connection, logon.number(Tag.MsgSeqNum)
        if reset := logon.flag(Tag.ResetSeqNumFlag):
            if number != 1:
                raise HangUpError("With ResetSeqNumFlag (141), MsgSeqNum must be 1.")
            connection.reset()
            self._logon_number, self._ahead = 1, set()
        if number < connection.incoming:
            raise self._too_low(number)
        # The vendor's engine may have counted our Logout for each Logon that we refused, so skip as many.
        connection.outgoing += number - connection.incoming
        await connection.send(
            MessageType.Logon,
            [
                (Tag.EncryptMethod, 0),
                (Tag.HeartBtInt, self._interval),
                (Tag.ResetSeqNumFlag, "Y" if reset else None),
                (Tag.TestMessageIndicator, "Y" if self._shared.source.simulated else None),
            ],
        )
        await self._record_number(number)

    async def _run_until_logout(self) -> str:
        self._last_heard = time.monotonic()
        loops = self._listen(), self._keep_alive(), self._store_numbers(), self._subscriptions.run()
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
            return ""
        finally:
            await stop(*tasks)

    async def _listen(self) -> None:
        """Handles the vendor's messages, and returns when it logs out."""
        rate = self._limits.messages_per_second
        while True:
            message = await wire.read(self._reader, self._limits.message_bytes)
            self._last_heard, self._testing = time.monotonic(), False
            self._allowance_until = max(self._allowance_until, self._last_heard) + 1 / rate
            if self._allowance_until > self._last_heard + 5 + 1 / rate:
                raise HangUpError(f"More than {rate} messages a second were sent, which is the limit.")
            if not message:
                continue
            number = message.number(Tag.MsgSeqNum)
            try:
                await self._receive(message, number)
            except FieldError as error:
                await self._reject(message, error)
            if message.get(Tag.MsgType) == MessageType.Logout:
                return

    async def _receive(self, message: Message, number: int) -> None:
        connection, kind = self._connection, message.get(Tag.MsgType)
        if kind == MessageType.Logon and message.flag(Tag.ResetSeqNumFlag):
            return await self._accept(message)
        if kind == MessageType.SequenceReset and not message.flag(Tag.GapFillFlag):
            return self._apply_sequence_reset(message, connection.incoming)
        if number < connection.incoming or number in self._ahead:
            if message.flag(Tag.PossDupFlag):
                return None
            raise self._too_low(number)
        in_turn = number == connection.incoming
        await self._record_number(number)
        self._check_header(message)
        match message.text(Tag.MsgType):
            case MessageType.SequenceReset if in_turn:
                self._apply_sequence_reset(message, number + 1)
            case MessageType.TestRequest:
                await connection.send(MessageType.Heartbeat, [(Tag.TestReqID, message.text(Tag.TestReqID))])
            case MessageType.ResendRequest:
                begin, end = message.number(Tag.BeginSeqNo), message.number(Tag.EndSeqNo)
                if not 0 < begin < connection.outgoing or 0 < end < begin:
                    raise FieldError(
                        Tag.BeginSeqNo, wire.OUT_OF_RANGE, "does not begin a range of messages that were sent"
                    )
                await connection.fill_gap(begin, end)
            case MessageType.MarketDataRequest:
                if number > self._logon_number:
                    await self._subscriptions.answer(message)
            case MessageType.Reject | MessageType.BusinessReject:
                log.warning("FIX %s rejected a message: %.200r", connection.peer, message.get(Tag.Text))
            case MessageType.Heartbeat | MessageType.Logout | MessageType.SequenceReset:
                pass
            case _:
                about: Fields = [(Tag.RefSeqNum, number), (Tag.RefMsgType, kind)]
                why: Fields = [
                    (Tag.BusinessRejectReason, 3),
                    (Tag.Text, "The only application message supported is MarketDataRequest (V)."),
                ]
                await connection.send(MessageType.BusinessReject, about + why)
        return None

    async def _record_number(self, number: int) -> None:
        """Records a received sequence number, and asks for a resend if it opens a gap."""
        connection = self._connection
        if number > connection.incoming and not self._ahead:
            await connection.send(
                MessageType.ResendRequest, [(Tag.BeginSeqNo, connection.incoming), (Tag.EndSeqNo, 0)]
            )
        self._ahead.add(number)
        self._pass_received_numbers()
        if len(self._ahead) > MOST_AHEAD:
            raise HangUpError(f"Message {connection.incoming} was never resent.")

    def _apply_sequence_reset(self, message: Message, lowest: int) -> None:
        if (following := message.number(Tag.NewSeqNo)) < lowest:
            raise FieldError(Tag.NewSeqNo, wire.OUT_OF_RANGE, f"must be at least {lowest}")
        self._connection.incoming = max(self._connection.incoming, following)
        self._ahead = {number for number in self._ahead if number >= following}
        self._pass_received_numbers()

    def _pass_received_numbers(self) -> None:
        while self._connection.incoming in self._ahead:
            self._ahead.remove(self._connection.incoming)
            self._connection.incoming += 1

    def _too_low(self, number: int) -> HangUpError:
        return HangUpError(f"MsgSeqNum too low, expecting {self._connection.incoming} but received {number}")

    def _check_header(self, message: Message) -> None:
        for tag, name in (
            (Tag.SenderCompID, self._connection.peer),
            (Tag.TargetCompID, self._shared.settings.comp_id),
        ):
            if message.get(tag) != name:
                raise FieldError(tag, wire.WRONG_COMP_ID, f"must be {name}")
        if abs(message.time(Tag.SendingTime) - dt.datetime.now(dt.UTC)) > CLOCK_TOLERANCE:
            raise FieldError(Tag.SendingTime, wire.WRONG_TIME, f"is too far from ours, {wire.timestamp()}")

    async def _reject(self, message: Message, error: FieldError) -> None:
        await self._connection.send(
            MessageType.Reject,
            [
                (Tag.RefSeqNum, message.number(Tag.MsgSeqNum)),
                (Tag.RefTagID, error.tag.value),
                (Tag.RefMsgType, message.get(Tag.MsgType)),
                (Tag.SessionRejectReason, error.reason),
                (Tag.Text, error),
            ],
        )
        if error.reason in (wire.WRONG_COMP_ID, wire.WRONG_TIME):
            raise error

    async def _keep_alive(self) -> None:
        """Sends heartbeats and test requests. Ends the session if the vendor is silent or its key revoked."""
        connection, tested = self._connection, 0.0
        while True:
            await asyncio.sleep(0.25)
            if not self._shared.access.holds(self._grant):
                raise HangUpError("The API key has been revoked.")
            now = time.monotonic()
            if self._testing and now - tested > self._interval + 0.5:
                raise HangUpError("A TestRequest had no answer within HeartBtInt (108).")
            if not self._testing and now - self._last_heard > 1.2 * self._interval + 0.5:
                self._testing = True
                await connection.send(MessageType.TestRequest, [(Tag.TestReqID, wire.timestamp())])
                tested = time.monotonic()
            elif now - connection.last_sent > self._interval - 0.25:
                await connection.send(MessageType.Heartbeat, [])

    async def _store_numbers(self) -> None:
        while True:
            await asyncio.sleep(STORE_EVERY)
            with contextlib.suppress(ConnectionError):  # While Redis is down, the reserved numbers are used.
                await self._connection.store()
