"""Encodes and decodes FIX messages. simplefix parses the fields; lengths and checksums are checked here."""

import asyncio
import datetime as dt
import re
from collections.abc import Iterable
from enum import IntEnum, StrEnum

import simplefix

BEGIN = b"8=FIX.4.4\x019="
_TRAILER = re.compile(rb"\x0110=(\d{3})\x01")


class MessageType(StrEnum):
    """The values of MsgType (35) that the acceptor knows."""

    Heartbeat = "0"
    TestRequest = "1"
    ResendRequest = "2"
    Reject = "3"
    SequenceReset = "4"
    Logout = "5"
    Logon = "A"
    MarketDataRequest = "V"
    Snapshot = "W"
    Incremental = "X"
    RequestReject = "Y"
    BusinessReject = "j"


class Tag(IntEnum):
    """The numbers of the fields that the acceptor reads or writes."""

    BeginSeqNo = 7
    BeginString = 8
    Currency = 15
    EndSeqNo = 16
    SecurityIDSource = 22
    MsgSeqNum = 34
    MsgType = 35
    NewSeqNo = 36
    PossDupFlag = 43
    RefSeqNum = 45
    SecurityID = 48
    SenderCompID = 49
    SendingTime = 52
    Symbol = 55
    TargetCompID = 56
    Text = 58
    EncryptMethod = 98
    HeartBtInt = 108
    TestReqID = 112
    OrigSendingTime = 122
    GapFillFlag = 123
    ResetSeqNumFlag = 141
    NoRelatedSym = 146
    MDReqID = 262
    SubscriptionRequestType = 263
    MDUpdateType = 265
    NoMDEntryTypes = 267
    NoMDEntries = 268
    MDEntryType = 269
    MDEntryPx = 270
    MDEntryDate = 272
    MDEntryTime = 273
    QuoteCondition = 276
    TradeCondition = 277
    MDEntryID = 278
    MDUpdateAction = 279
    MDReqRejReason = 281
    QuoteEntryID = 299
    RefTagID = 371
    RefMsgType = 372
    SessionRejectReason = 373
    BusinessRejectReason = 380
    TestMessageIndicator = 464
    Password = 554
    ResumeAfter = 20001  # A user-defined tag. Vendors send it, and Tickdex never does.


# Values of SessionRejectReason.
MISSING, EMPTY, OUT_OF_RANGE, BAD_FORMAT, WRONG_COMP_ID, WRONG_TIME, WRONG_COUNT = 1, 4, 5, 6, 9, 10, 16

Fields = list[tuple[Tag, object]]


class HangUpError(Exception):
    """The session must end. The error's text is sent in the Logout."""


class FieldError(Exception):
    """The message is refused with a session-level Reject."""

    def __init__(self, tag: Tag, reason: int, what: str) -> None:
        super().__init__(f"{tag.name} ({tag.value}) {what}.")
        self.tag, self.reason = tag, reason


class Message:
    """A received message, whose fields are read by tag."""

    def __init__(self, pairs: Iterable[tuple[int, bytes]]) -> None:
        self.pairs = [(tag, value.decode("latin-1")) for tag, value in pairs]
        self._first = dict(reversed(self.pairs))

    def get(self, tag: Tag) -> str | None:
        return self._first.get(tag)

    def flag(self, tag: Tag) -> bool:
        return self.get(tag) == "Y"

    def text(self, tag: Tag) -> str:
        if not (value := self.get(tag)):
            raise FieldError(tag, *((MISSING, "is missing") if value is None else (EMPTY, "is empty")))
        return value

    def number(self, tag: Tag) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", value := self.text(tag)):
            raise FieldError(tag, BAD_FORMAT, "must be a whole number")
        return int(value)

    def time(self, tag: Tag) -> dt.datetime:
        try:
            return dt.datetime.strptime(self.text(tag)[:17] + "Z", "%Y%m%d-%H:%M:%S%z")
        except ValueError:
            raise FieldError(tag, BAD_FORMAT, "must be a UTC time like 20230311-15:00:00") from None


async def read(reader: asyncio.StreamReader, limit: int) -> Message | None:
    """Reads one message, or raises `EOFError` if the connection has closed.

    Returns None for a garbled message, which the protocol says to ignore.
    """
    head = await reader.readexactly(len(BEGIN))
    if head != BEGIN:
        raise HangUpError("A message must begin with 8=FIX.4.4 and its BodyLength (9).")
    while not head.endswith(b"\x01") and len(head) < len(BEGIN) + 10:
        head += await reader.readexactly(1)
    length = head[len(BEGIN) : -1]
    if not length.isdigit() or not 0 < int(length) <= limit:
        raise HangUpError(f"BodyLength (9) must be a number from 1 to {limit}.")
    frame = head + await reader.readexactly(int(length) + 7)
    if not (trailer := _TRAILER.fullmatch(frame[-8:])):
        raise HangUpError("BodyLength (9) does not lead to the CheckSum (10).")
    if int(trailer[1]) != sum(frame[:-7]) % 256:
        return None
    parser = simplefix.FixParser(allow_empty_values=True)
    parser.append_buffer(frame)
    try:
        parsed = parser.get_message()
    except (simplefix.errors.ParsingError, ValueError):
        return None
    return Message(parsed) if parsed else None


def encode(fields: Fields) -> bytes:
    """Encodes one message, leaving out the fields that have no value."""
    message = simplefix.FixMessage()
    message.append_pair(Tag.BeginString.value, "FIX.4.4")
    for tag, value in fields:
        if value is not None and value != "":
            message.append_pair(tag.value, str(value).replace("\x01", " ").encode("latin-1", "replace"))
    return bytes(message.encode())


def timestamp() -> str:
    return dt.datetime.now(dt.UTC).strftime("%Y%m%d-%H:%M:%S.%f")[:-3]
