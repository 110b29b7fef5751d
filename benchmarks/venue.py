"""A Binance on loopback, over TLS, and a load that costs little to send. `openssl` makes the certificate."""

import asyncio
import contextlib
import os
import ssl
import tempfile
import time
from collections.abc import AsyncIterator

import numpy as np
from aiohttp import web

from benchmarks.peers.feed_probe import BASES
from tests.support.feeds import make_certificate

LAST_PRICE = 101  # Of every market, at the end of a load and at no other time.

_BLOCK = 1000
_CLOCK, _THOUSANDS = b"@" * 13, b"#" * 7


class LocalBinance:
    """Lists the markets, agrees to subscriptions, and leaves the sending of trades to its owner."""

    address: str

    def __init__(self, certificate: str) -> None:
        self.environment = os.environ | {"no_proxy": "*", "SSL_CERT_FILE": certificate}  # For its clients.
        self._connected: asyncio.Future[asyncio.Transport] = asyncio.Future()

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
        assert request.transport
        self._connected.set_result(request.transport)
        async for message in socket:
            await socket.send_json({"result": None, "id": message.json()["id"]})
        return socket

    async def client(self) -> asyncio.Transport:
        transport = await asyncio.wait_for(self._connected, 120)
        await asyncio.sleep(0.7)  # Starting up is not counted.
        return transport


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

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self.sent = 0
        rng = np.random.default_rng(1)
        frames = [_frame(row, rng.uniform(99.5, 100.5), rng.uniform(0.01, 9)) for row in range(_BLOCK)]
        self._block = np.frombuffer(b"".join(frames), np.uint8).reshape(_BLOCK, -1).copy()
        self._clocks, self._id = [frames[0].index(_CLOCK), frames[0].rindex(_CLOCK)], frames[0].index(b"#")

    async def flood(self, trades: int) -> None:
        """As fast as the client reads."""
        for _ in range(trades // _BLOCK):
            while self._transport.get_write_buffer_size() > 1 << 19:
                await asyncio.sleep(0.001)
            self._send(_BLOCK)
            await asyncio.sleep(0)

    async def steady(self, rate: int, seconds: int) -> None:
        """In about a thousand writes a second, whether or not the client keeps up."""
        start, first, last = time.monotonic(), self.sent, self.sent + rate * seconds
        while self.sent < last:
            await asyncio.sleep(0.001)
            while due := min(last, first + int((time.monotonic() - start) * rate) // 10 * 10) - self.sent:
                self._send(min(due, _BLOCK - self.sent % _BLOCK))

    def end(self) -> None:
        rows = range(self.sent, self.sent + len(BASES))
        frames = b"".join(_frame(row % _BLOCK, LAST_PRICE, 1) for row in rows)
        self._transport.write(frames.replace(_CLOCK, _clock()).replace(_THOUSANDS, self._thousands()))
        self.sent += len(BASES)

    def _send(self, count: int) -> None:
        rows = self._block[self.sent % _BLOCK :][:count]
        for at, digits in (*((at, _clock()) for at in self._clocks), (self._id, self._thousands())):
            rows[:, at : at + len(digits)] = np.frombuffer(digits, np.uint8)
        assert not self._transport.is_closing(), "the client hung up"
        self._transport.write(rows.tobytes())
        self.sent += count

    def _thousands(self) -> bytes:
        return b"%d" % (1_000_000 + self.sent // _BLOCK)


def _clock() -> bytes:
    return b"%d" % (time.time_ns() // 10**6)


def _frame(row: int, price: float, size: float) -> bytes:
    """All frames have the same length, and their times and ids are in the same places."""
    symbol = f"{BASES[row % len(BASES)]}USDT".encode()
    head = b'{"stream":"%b@aggTrade","data":{"s":"%b","p":"%.8f",' % (symbol.lower(), symbol, price)
    tail = b'"e":"aggTrade","E":%b,"a":%b%02d,"q":"%.8f","f":3100000000,"l":3100000002,"T":%b,' % (
        *(_CLOCK, _THOUSANDS, row // len(BASES), size, _CLOCK),
    )
    payload = head.ljust(72) + tail + b'"m":false,"M":true}}'
    return b"\x81\x7e" + len(payload).to_bytes(2) + payload
