"""A Binance on loopback, over TLS, and a load that costs little to send. `openssl` makes the certificate."""

import asyncio
import contextlib
import os
import re
import ssl
import tempfile
import time
from collections.abc import AsyncIterator, Sequence

import numpy as np
from aiohttp import web

from benchmarks.peers.feed_probe import BASES
from tests.support.feeds import make_certificate
from tests.support.waiting import until

LAST_PRICE = 101  # Every market has this price at the end of a load, and at no other time.
FRAMES_A_WRITE = 10  # In a flood. That is about 2 kB, or two network packets.

_BLOCK = 1000
_CLOCK, _THOUSANDS = b"@" * 13, b"#" * 7


class LocalBinance:
    """Lists the markets, agrees to subscriptions, and leaves the sending of trades to its owner."""

    address: str

    def __init__(self, certificate: str) -> None:
        self.environment = os.environ | {"no_proxy": "*", "SSL_CERT_FILE": certificate}  # For its clients.
        self._sockets: dict[str, asyncio.Transport] = {}

    async def handle(self, request: web.Request) -> web.StreamResponse:
        if request.path.endswith("exchangeInfo"):
            about = {"quoteAsset": "USDT", "status": "TRADING", "filters": [{"tickSize": "0.01"}]}
            return web.json_response(
                {"symbols": [{"symbol": f"{b}USDT", "baseAsset": b, **about} for b in BASES]}
            )
        if request.path.startswith("/api"):
            return web.json_response([])
        socket = web.WebSocketResponse(compress=False)
        await socket.prepare(request)
        self._subscribe(request.query.get("streams", ""), request.transport)
        async for message in socket:
            await socket.send_json({"result": None, "id": message.json()["id"]})
            self._subscribe(message.data, request.transport)
        return socket

    def _subscribe(self, streams: str, transport: asyncio.Transport | None) -> None:
        assert transport
        self._sockets |= {base.upper(): transport for base in re.findall(r"([a-z]+)usdt@", streams)}

    async def load(self, sockets: int = 1) -> "Load":
        """Waits until a client has subscribed to every market, over that many sockets."""
        await until(lambda: self._sockets.keys() == set(BASES), 120)
        await asyncio.sleep(0.7)  # Starting up is not counted.
        assert len(set(self._sockets.values())) == sockets
        return Load([self._sockets[base] for base in BASES])


@contextlib.asynccontextmanager
async def local_binance() -> AsyncIterator[LocalBinance]:
    with tempfile.NamedTemporaryFile() as certificate:
        make_certificate(certificate.name)
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        tls.load_cert_chain(certificate.name)
        venue = LocalBinance(certificate.name)
        runner = web.ServerRunner(web.Server(venue.handle, access_log=None), shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
            venue.address = f"127.0.0.1:{runner.addresses[0][1]}"
            yield venue
        finally:
            await runner.cleanup()


class Load:
    """One trade a frame, going round the markets. Prices repeat; ids count up, and times are the clock's."""

    def __init__(self, sockets: Sequence[asyncio.Transport]) -> None:
        """`sockets` has each market's socket. Only `trickle` and `end` can use more than one."""
        self._sockets = sockets
        self.sent = 0
        rng = np.random.default_rng(1)
        self._sizes = rng.uniform(0.01, 9, _BLOCK).round(8).tolist()
        frames = [_frame(row, rng.uniform(99.5, 100.5), size) for row, size in enumerate(self._sizes)]
        self._block = np.frombuffer(b"".join(frames), np.uint8).reshape(_BLOCK, -1).copy()
        self._clocks, self._id = [frames[0].index(_CLOCK), frames[0].rindex(_CLOCK)], frames[0].index(b"#")

    def sizes(self) -> list[float]:
        """Returns the size of each trade that was sent before `end`."""
        return [self._sizes[number % _BLOCK] for number in range(self.sent)]

    async def flood(self, trades: int) -> None:
        """Sends as fast as the client reads, in small writes."""
        socket, step = self._sockets[0], FRAMES_A_WRITE * self._block.shape[1]
        for _ in range(trades // _BLOCK):
            while socket.get_write_buffer_size() > 1 << 19:
                await asyncio.sleep(0.001)
            frames = self._next(_BLOCK)
            for start in range(0, len(frames), step):
                socket.write(frames[start : start + step])
            await asyncio.sleep(0)

    async def steady(self, rate: int, seconds: int) -> None:
        """Sends in about a thousand writes a second, whether or not the client keeps up."""
        start, first, last = time.monotonic(), self.sent, self.sent + rate * seconds
        while self.sent < last:
            await asyncio.sleep(0.001)
            while due := min(last, first + int((time.monotonic() - start) * rate) // 10 * 10) - self.sent:
                self._sockets[0].write(self._next(min(due, _BLOCK - self.sent % _BLOCK)))

    async def trickle(self, rate: int, seconds: int) -> None:
        """Sends each trade by itself at a random moment, on its market's socket."""
        moments = time.monotonic() + np.sort(np.random.default_rng(2).uniform(0, seconds, rate * seconds))
        for moment in moments.tolist():
            if (wait := moment - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            self._sockets[self.sent % len(BASES)].write(self._next(1))

    def end(self) -> None:
        for socket in self._sockets:
            frame = _frame(self.sent % _BLOCK, LAST_PRICE, 1)
            socket.write(frame.replace(_CLOCK, _clock()).replace(_THOUSANDS, self._thousands()))
            self.sent += 1

    def _next(self, count: int) -> bytes:
        rows = self._block[self.sent % _BLOCK :][:count]
        for at, digits in (*((at, _clock()) for at in self._clocks), (self._id, self._thousands())):
            rows[:, at : at + len(digits)] = np.frombuffer(digits, np.uint8)
        assert not self._sockets[self.sent % len(BASES)].is_closing(), "the client hung up"
        self.sent += count
        return rows.tobytes()

    def _thousands(self) -> bytes:
        return b"%d" % (1_000_000 + self.sent // _BLOCK)


def _clock() -> bytes:
    return b"%d" % (time.time_ns() // 10**6)


def _frame(row: int, price: float, size: float) -> bytes:
    """All frames have the same length, and their times and ids are in the same places."""
    symbol = f"{BASES[row % len(BASES)]}USDT".encode()
    head = b'{"stream":"%b@aggTrade","data":{"e":"aggTrade","s":"%b","p":"%.8f",' % (
        symbol.lower(),
        symbol,
        price,
    )
    tail = b'"E":%b,"a":%b%02d,"q":"%.8f","f":3100000000,"l":3100000002,"T":%b,' % (
        *(_CLOCK, _THOUSANDS, row // len(BASES), size, _CLOCK),
    )
    payload = head.ljust(87) + tail + b'"m":false,"M":true}}'
    return b"\x81\x7e" + len(payload).to_bytes(2) + payload
