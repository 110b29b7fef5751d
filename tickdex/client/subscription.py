"""The state of a subscription, which both clients share. The clients do the reading and writing."""

import logging
import random
import ssl
from collections.abc import Sequence
from typing import Any

import msgspec
from websockets.exceptions import ConnectionClosed, InvalidStatus

from engine.messages.outputs import Correction, Defined, Notice, Prices
from publishers.http.messages import (
    USUAL_TYPES,
    Change,
    Close,
    Composition,
    Error,
    Heartbeat,
    RefusedError,
    Type,
    Value,
)
from tickdex.client.rest import Page, path, refusal

Message = Value | Prices | Close | Composition | Correction | Notice | Defined
History = Page[Message]
# The websocket's pings stay switched on, because they detect a connection that has died silently.
SOCKET_OPTIONS: dict[str, Any] = {"proxy": None, "compression": None, "max_size": None, "close_timeout": 1}
_decode = msgspec.json.Decoder(Message | Heartbeat | Error).decode

log = logging.getLogger("tickdex.client")


class Subscription:
    """Keeps a stream's position across reconnections. While `behind` is set, read from the history."""

    def __init__(self, indices: Sequence[str], types: Sequence[Type] | None, after: int | None) -> None:
        self.behind = False
        self._indices = list(indices) or ["*"]
        self._types = frozenset(types) if types else USUAL_TYPES
        self._after = after
        self._log: str | None = None
        self._failures = 0

    def request(self) -> str:
        """Returns the websocket message that subscribes from the current position."""
        change = Change("subscribe", self._indices, self._types, self._after, self._log)
        return msgspec.json.encode(change).decode()

    def receive(self, frame: str | bytes) -> Message | None:
        """Decodes a frame. Returns None if it is not a message for the caller, such as a heartbeat."""
        try:
            message: Message | Heartbeat | Error = _decode(frame)
        except msgspec.ValidationError as error:
            if "at `$.type`" in str(error):  # A newer server may send types that were not asked for.
                return None
            raise
        if isinstance(message, Error):
            if message.code == "too_old":
                self.behind = True
            elif message.code in ("unavailable", "rate"):
                raise ConnectionError(message.message)
            else:
                raise RefusedError(message.code, message.message, message.history)
            return None
        if self._failures:
            log.info("Connected to Tickdex again.")
        self._after, self._failures = message.seq, 0
        if isinstance(message, Heartbeat):
            self._log = message.log
            return None
        return message

    def history_path(self) -> str:
        indices, types = ",".join(self._indices), ",".join(sorted(self._types))
        if len(indices) > 4000:  # That is too long for a URL, so ask for all and let `catch_up` filter them.
            indices = "*"
        return path("/v1/messages", after=self._after, log=self._log, indices=indices, types=types)

    def catch_up(self, page: History) -> list[Message]:
        """Moves past a page of the history, and returns its messages for the subscribed indices."""
        self._after, self.behind = page.seq, page.next is not None
        named = {None, *self._indices}
        return [each for each in page.items if "*" in named or each.index in named]

    def retry_delay(self, error: Exception) -> float:
        """Returns the seconds to wait before connecting again, or raises if waiting would not help."""
        if isinstance(error, InvalidStatus):
            error = refusal(error.response.status_code, bytes(error.response.body))
        if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code == 1009:
            error = RefusedError(
                "too_large", "The subscription names too many indices. Name none to get all."
            )
        if isinstance(error, RefusedError | ssl.SSLCertVerificationError):
            raise error from None
        if not self._failures:
            log.warning("Not connected to Tickdex, and trying again: %s", error)
        self._failures += 1
        return min(5.0, 0.1 * 2.0 ** min(self._failures, 6)) * random.uniform(0.5, 1)
