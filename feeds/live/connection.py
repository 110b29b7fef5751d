"""One websocket to a venue: kept open, subscribed and watched, for as long as it has markets."""

import asyncio
import logging
import re
import ssl
import time
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Protocol

import msgspec
import picows
from picows import WSMsgType, WSTransport
from python_socks import ProxyError

from engine.basics.errors import InputError
from engine.basics.times import SECOND
from feeds.live.cadence import Cadence
from feeds.live.cursor import ASKED, REFUSED, SUBSCRIBED, TIME, WANTED, MarketCursor, Move, State
from feeds.live.failures import Failure, explain
from feeds.live.frames import LARGEST_MESSAGE, FrameReader
from feeds.live.pacing import PROBE_AT, RateLimiter, backoff, last_boundary, now, pause, seconds_until
from feeds.live.refusals import pause_after
from feeds.live.rest import USER_AGENT, Rest, RestError, describe
from feeds.live.settings import FeedSettings
from feeds.venues.venue import (
    UNREADABLE,
    Confirmed,
    LatestTradeId,
    Message,
    Ready,
    Reconnect,
    Refused,
    Reply,
    Signal,
    VenueTrade,
)

log = logging.getLogger(__name__)
# The library's own account of each connection would only repeat ours.
_library_log = logging.getLogger(f"{__name__}.picows")
_library_log.setLevel(logging.ERROR)

KEEPALIVES = 3  # Keepalives in each span of `silence`. They are counted, so a busy process blames no venue.
DELAY_HOLDS = 5 * SECOND  # For this long after a trade, other frames count as being as late as it was.
REORDERING = SECOND // 10  # By how much one frame may overtake another inside a venue.


class ConnectionOwner(Protocol):
    """The feed that a connection works for."""

    name: str
    settings: FeedSettings
    rest: Rest
    connects: RateLimiter
    cadence: Cadence
    on_frame: Callable[[bytes], None] | None

    def deliver(self, trades: list[VenueTrade], cursors: dict[str, MarketCursor]) -> None: ...

    def unreadable(self, frame: bytes, error: Exception) -> None: ...

    def refused(self, cursor: MarketCursor) -> None: ...

    def disconnected(self, reason: str, *, was_open: bool) -> None: ...


class SocketConnection:
    """Reconnects as needed, updates its markets' cursors, and knows until when it has had every trade."""

    def __init__(self, owner: ConnectionOwner) -> None:
        self._owner, self._settings = owner, owner.settings
        self._protocol = owner.settings.protocol(owner.name)
        self._url = owner.settings.venue(owner.name).socket_url or self._protocol.socket_url
        self.cursors: dict[str, MarketCursor] = {}
        self.places: set[str] = set()  # Markets that count against the socket's limit, wanted or not.
        self.failure: Failure | None = None  # Why the last connection ended, or could not be made.
        self.heard_until = 0  # Whatever the venue sent before this has been delivered.
        self._delay = self._delay_until = 0
        self._wake = asyncio.Event()
        self._reader: FrameReader | None = None
        self._outbox: deque[Message] = deque()
        self._replies: list[Message] = []
        self._ready = False
        self._complaint = ""  # An error that named no market.

    @property
    def serving(self) -> bool:
        return any(cursor.state is SUBSCRIBED for cursor in self.cursors.values())

    def add(self, cursor: MarketCursor) -> None:
        self.cursors[cursor.native] = cursor
        self.places.add(cursor.native)
        self._wake.set()

    def restart(self, reason: str) -> None:
        if self._reader:
            self._reader.end(reason)

    async def run(self) -> None:
        failures = refusals = 0
        while True:
            while not self._unasked():
                await pause(self._wake, self._settings.silence / KEEPALIVES)
            await self._owner.connects.turn()
            began = time.monotonic()
            try:
                self.failure, refusals = Failure(await self._connect()), 0
            except (OSError, picows.WSError, ProxyError, RestError, InputError) as error:
                proxy = self._settings.proxy_for(self._owner.name, self._url)
                self.failure = explain(error, proxied=bool(proxy))
                if isinstance(error, picows.WSHandshakeError) and (answer := error.response):
                    away = pause_after(self.failure.status, answer.headers, self._settings.retry, refusals)
                    self._owner.connects.hold(away)
                    refusals += away > 0
            except Exception as error:
                log.exception("%s: the connection failed", self._owner.name)
                self.failure = explain(error)
            served = self.serving
            self._owner.disconnected(self.failure.cause, was_open=served)
            self.unsubscribe()
            failures = 0 if served and time.monotonic() - began > self._settings.silence else failures + 1
            await asyncio.sleep(backoff(self._settings.retry, failures if not served else failures // 2))

    def unsubscribe(self) -> None:
        if self._complaint and (asked := self._in_state(ASKED)):
            self._refuse(asked[0], self._complaint)  # The venue hung up over this market, and would again.
        # A gateway can go on answering pings for the whole span of `silence` after its trades stop.
        worked = self.heard_until - round(self._settings.silence * SECOND)
        for cursor in self.cursors.values():
            cursor.move(Move.DISCONNECT, now(), logged_until=worked)
        self.places, self._complaint = set(self.cursors), ""

    async def _connect(self) -> str:
        """Runs one connection, and returns why it ended."""
        owner, venue = self._owner, self._protocol()
        self._outbox, self._replies, self._ready = deque(venue.greeting()), [], not venue.awaits_ready
        token = await owner.rest.fetch(venue.token_request, paced=False) if venue.token_request else b""
        try:
            url = venue.address(self._url, token)
        except UNREADABLE as error:
            raise RestError(f"no token to connect with: {describe(error)}") from None
        reader = self._reader = FrameReader(venue, self._drain)
        async with asyncio.timeout(20):
            transport, _ = await picows.ws_connect(
                lambda: reader,
                url,
                ssl_context=_tls() if url.startswith("wss") else None,
                proxy=self._settings.proxy_for(owner.name, url),
                extra_headers=USER_AGENT,
                websocket_handshake_timeout=10,
                logger_name=_library_log,
                max_frame_size=LARGEST_MESSAGE,
                read_buffer_init_size=1 << 18,
            )
        try:
            await self._converse(transport, reader)
        finally:
            reader.end("stopped")
            self._drain(reader)
            self._reader = None
            transport.send_close(picows.WSCloseCode.OK)
            transport.disconnect(graceful=False)
        return reader.ended

    async def _converse(self, transport: WSTransport, reader: FrameReader) -> None:
        venue, period = reader.venue, self._settings.silence / KEEPALIVES
        spacing = self._settings.interval(self._owner.name, "send_interval")
        next_send = time.monotonic() + (venue.first_message_delay if spacing else 0)
        next_keepalive = time.monotonic() + period
        next_probe = time.monotonic() + seconds_until(PROBE_AT)
        silent = unanswered = 0
        while not reader.ended:
            if self._ready and (cursors := self._unasked()):
                for cursor in cursors:
                    cursor.move(Move.ASK, now())
                self._outbox += venue.subscribe([cursor.native for cursor in cursors])
            while self._replies:
                _send(transport, self._replies.pop())
            while self._outbox and time.monotonic() >= next_send:
                _send(transport, self._outbox.popleft())
                next_send, unanswered = time.monotonic() + spacing, 0
            if time.monotonic() >= next_keepalive:
                next_keepalive = time.monotonic() + period
                silent, reader.heard = 0 if reader.heard else silent + 1, False
                unanswered += 1
                if silent >= KEEPALIVES:
                    return reader.end(f"nothing came for {self._settings.silence:g} s")
                if unanswered > KEEPALIVES and not self._outbox:
                    self._give_up_asking(reader)
                _send(transport, venue.keepalive)
            if time.monotonic() >= next_probe:
                next_probe = time.monotonic() + seconds_until(PROBE_AT)
                if self.heard_until < last_boundary() and self.serving:
                    _send(transport, venue.keepalive)  # Its answer lets a close go ahead.
            wake_at = min(next_keepalive, next_probe, next_send if self._outbox else next_keepalive)
            await pause(self._wake, max(wake_at - time.monotonic(), 0.001))
        return None

    def _give_up_asking(self, reader: FrameReader) -> None:
        asked = self._in_state(ASKED)
        if self._in_state(SUBSCRIBED):
            for cursor in asked:
                self._refuse(cursor, self._complaint or "no answer")
        elif asked or not self._ready:
            reader.end(f"no subscription was confirmed: {self._complaint or 'no answer'}")

    def _drain(self, reader: FrameReader) -> None:
        try:
            self._deliver(reader)
        except Exception:
            # Trades may be lost. A reconnection opens a gap for them, and nothing more is vouched for.
            log.exception("%s: frames could not be handled", self._owner.name)
            reader.end("its frames could not be handled")
            if reader is self._reader:
                self._reader = None
            self._wake.set()

    def _deliver(self, reader: FrameReader) -> None:
        if self._owner.on_frame:
            for frame in reader.frames:
                self._owner.on_frame(frame)
        trades = reader.take(self._owner.unreadable)
        signals, reader.venue.signals = reader.venue.signals, []
        if reader is not self._reader:
            return
        if trades:
            self._owner.deliver(trades, self.cursors)
            # A recording notes when each frame arrived, so its socket is read at once.
            if not (reader.ended or self._owner.on_frame):
                self._owner.cadence.rest(reader.socket)
        for signal in signals:
            self._follow(signal, reader)
        if trades is not None:
            self._note_frame(trades[-1] if trades else None)
        if reader.ended or self._replies:
            self._wake.set()

    def _note_frame(self, trade: VenueTrade | None) -> None:
        """Advances `heard_until`, allowing for the delay with which this socket's trades arrive."""
        moment = now()
        # Some venues begin a subscription with past trades, which say nothing of a delay.
        if trade and (cursor := self.cursors.get(trade[0])) and trade[TIME] > cursor.subscribed_at:
            self._delay, self._delay_until = max(0, moment - trade[TIME]), moment + DELAY_HOLDS
        self.heard_until = moment - REORDERING - (self._delay if moment < self._delay_until else 0)

    def _follow(self, signal: Signal, reader: FrameReader) -> None:
        match signal:
            case Ready():
                self._ready = True
                self._wake.set()
            case Reply(message):
                self._replies.append(message)
            case Reconnect(reason):
                reader.end(reason)
            case LatestTradeId(native, number) if native in self.cursors:
                self.cursors[native].reach(number, now())
                self.cursors[native].socket_has_shown(number)
            case Confirmed(native) if native in self.cursors:
                self.cursors[native].move(Move.CONFIRM, now())
            case Refused(_, reason) if not self._ready:
                reader.end(f"the venue refused the connection: {reason}")
            case Refused(native, reason):
                words = {str(native).upper(), *re.findall(r"[\w/-]+", reason.upper())}
                named = [cursor for cursor in self._in_state(ASKED) if cursor.native.upper() in words]
                for cursor in named:
                    self._refuse(cursor, reason)
                self._complaint = self._complaint if named else reason

    def _refuse(self, cursor: MarketCursor, reason: str) -> None:
        cursor.move(Move.REFUSE, now())
        refusal = cursor.refusal
        refusal.due = time.monotonic() + backoff(20 * self._settings.retry, refusal.failures)
        refusal.failures, refusal.problem = refusal.failures + 1, reason[:200]
        self._owner.refused(cursor)

    def _in_state(self, state: State) -> list[MarketCursor]:
        return [cursor for cursor in self.cursors.values() if cursor.state is state]

    def _unasked(self) -> list[MarketCursor]:
        again = [one for one in self._in_state(REFUSED) if (one.refusal.due or 0) <= time.monotonic()]
        return self._in_state(WANTED) + again


@cache
def _tls() -> ssl.SSLContext:
    """Is cached, since loading the certificates at each reconnection would hold up every venue."""
    return ssl.create_default_context()


def _send(transport: WSTransport, message: Message | None) -> None:
    if message is None:
        transport.send_ping()
    else:
        transport.send(
            WSMsgType.TEXT, message.encode() if isinstance(message, str) else msgspec.json.encode(message)
        )
