"""Runs the simulated exchanges: every venue's websocket and REST API, on one loopback port."""

import asyncio
import contextlib
import random
import time
from collections.abc import AsyncIterator, Collection, Iterable
from dataclasses import dataclass
from typing import Any, Self

import msgspec
from aiohttp import WSMsgType, web

from feeds.live.settings import FeedSettings, VenueSettings
from feeds.simulated.apis import SIMULATED_APIS
from feeds.simulated.apis.api import SimulatedApi
from feeds.simulated.tape import PriceShock, Tape
from feeds.venues import VENUES

TICK = 0.05


@dataclass(frozen=True)
class Faults:
    """The probability of each fault. Only `off_price` changes the trades themselves."""

    drop: float = 0  # A trade is not sent on a socket.
    repeat: float = 0  # A frame is sent twice.
    stall: float = 0  # In any one second, a socket goes silent for good without closing.
    disconnect: float = 0  # In any one second, a socket breaks.
    rate_limit: float = 0  # A request is refused for exceeding the rate limit.
    off_price: float = 0  # In any ten minutes, a venue's prices are 8% too high for 45 seconds.
    retry_after: float = 1  # This is no probability, but the seconds that such a refusal says to wait.


NO_FAULTS = Faults()
OCCASIONAL_FAULTS = Faults(
    drop=0.001, repeat=0.002, stall=1e-4, disconnect=3e-4, rate_limit=0.005, off_price=0.1
)


class Exchange:
    """Runs one simulated venue. Tests may change its public attributes while it runs."""

    def __init__(
        self, seed: int, name: str, faults: Faults, symbols: Collection[str] | None, pace: float
    ) -> None:
        self.faults = faults
        self.listed = symbols  # With None, every market is listed.
        self.refused: set[str] = set()  # Markets that are listed, but refuse subscriptions.
        self.halted_at: int | None = None  # Nothing trades from this time on.
        self.clock_ahead = 0
        self.reachable = self.rest_reachable = True
        self.socket_refusal = self.rest_refusal = 0  # An HTTP status with which every request is refused.
        self.sockets: dict[web.WebSocketResponse, SimulatedApi] = {}
        self.socket_url = ""
        self._seed, self._name, self._pace = seed, name, pace
        self._tapes: dict[str, Tape] = {}
        self._shocks: list[PriceShock] = []
        self._draw = random.Random(f"{seed} {name}").random

    def now(self) -> int:
        return min(time.time_ns() // 1000 + self.clock_ahead, self.halted_at or 2**62)

    def symbols(self) -> Iterable[str]:
        return self.listed or ()

    def accepts(self, symbol: str) -> bool:
        return symbol not in self.refused and (
            "-" in symbol if self.listed is None else symbol in self.listed
        )

    def tape(self, symbol: str) -> Tape:
        if symbol not in self._tapes:
            if self.listed is not None and symbol not in self.listed:
                raise KeyError(symbol)
            off_price = self.faults.off_price
            self._tapes[symbol] = Tape(self._seed, self._name, symbol, pace=self._pace, off_price=off_price)
            for shock in self._shocks:
                self._tapes[symbol].add_shock(shock)
        return self._tapes[symbol]

    def add_shock(self, shock: PriceShock) -> None:
        self._shocks.append(shock)
        for tape in self._tapes.values():
            tape.add_shock(shock)

    def subscribed_assets(self) -> set[str]:
        symbols = (api.symbol(native) for api in self.sockets.values() for native in api.subscribed)
        return {symbol.rpartition("-")[0] for symbol in symbols}

    def rest(self, api: SimulatedApi, request: web.Request) -> web.Response:
        if self.rest_refusal:
            return _refusal(self.rest_refusal)
        if not self.rest_reachable:
            return web.Response(status=503, text="Service unavailable")
        if self._draw() >= self.faults.rate_limit:
            try:
                answer = api.rest(request.match_info["path"].split("/"), request.query)
            except (LookupError, ValueError):
                return web.json_response({"message": "NotFound"}, status=404)
        elif not (answer := api.rate_limit_body):
            return web.Response(status=429, headers={"Retry-After": f"{self.faults.retry_after:g}"})
        return web.Response(body=msgspec.json.encode(answer), content_type="application/json")

    async def socket(self, api: SimulatedApi, request: web.Request) -> web.StreamResponse:
        if self.socket_refusal:
            return _refusal(self.socket_refusal)
        if not self.reachable:
            return web.Response(status=503, text="Service unavailable")
        socket, stalled = web.WebSocketResponse(autoping=False, compress=False), asyncio.Event()
        await socket.prepare(request)
        self.sockets[socket] = api
        sending = asyncio.create_task(self._send_trades(socket, api, request, stalled))
        try:
            await _send(socket, api.welcome())
            async for message in socket:
                if message.type is WSMsgType.PING and not stalled.is_set():
                    await socket.pong(message.data)
                elif message.type is WSMsgType.TEXT and not stalled.is_set():
                    said: Any = msgspec.json.decode(message.data) if message.data[:1] == "{" else message.data
                    await _send(socket, api.answer(said))
        except (ConnectionError, LookupError, TypeError, ValueError):
            await socket.close(code=1008)
        finally:
            sending.cancel()
            del self.sockets[socket]
        return socket

    async def _send_trades(
        self, socket: web.WebSocketResponse, api: SimulatedApi, request: web.Request, stalled: asyncio.Event
    ) -> None:
        next_heartbeat = time.monotonic()
        next_trades: dict[str, int] = {}
        with contextlib.suppress(ConnectionError):
            while self.reachable and self._draw() >= self.faults.disconnect * TICK:
                if self._draw() < self.faults.stall * TICK:
                    return stalled.set()
                frames = self._due(api, next_trades)
                if time.monotonic() >= next_heartbeat:
                    frames += api.heartbeat()
                    next_heartbeat = time.monotonic() + api.heartbeat_every / self._pace
                await _send(socket, frames)
                await asyncio.sleep(
                    1.25 * TICK - (time.time() + TICK / 4) % TICK
                )  # All sockets wake together.
        return request.transport.abort() if request.transport else None

    def _due(self, api: SimulatedApi, next_trades: dict[str, int]) -> list[object]:
        """Returns the frames to send now. `next_trades` keeps the time of each market's next trade."""
        frames, now = [], self.now()
        for native, (tape, number) in api.subscribed.items():
            if next_trades.get(native, 0) < now:
                api.subscribed[native] = tape, (stop := max(number, tape.first_from(now)))
                next_trades[native] = tape.fill(stop).time
                if fills := [tape.fill(n) for n in range(number, stop) if self._draw() >= self.faults.drop]:
                    frames += api.trades(native, fills)
        return frames + [frame for frame in frames if self._draw() < self.faults.repeat]


class Simulator:
    """Serves every simulated venue. It lists `symbols`; without them, any market can be subscribed."""

    def __init__(
        self,
        seed: int,
        faults: Faults = NO_FAULTS,
        *,
        symbols: Collection[str] | None = None,
        pace: float = 1,
    ) -> None:
        names = dict.fromkeys(venue.name for venue in SIMULATED_APIS)
        self.exchanges = {name: Exchange(seed, name, faults, symbols, pace) for name in names}

    async def __aenter__(self) -> Self:
        app = web.Application()
        app.router.add_get("/{venue}/socket/{api}", self._socket)
        app.router.add_route("*", "/{venue}/rest/{path:.*}", self._rest)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self._address = f"127.0.0.1:{self._runner.addresses[0][1]}"
        for name, exchange in self.exchanges.items():
            exchange.socket_url = f"ws://{self._address}/{name}/socket/{next(iter(VENUES[name]))}"
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()

    def venue_settings(self, name: str, api: str | None = None) -> VenueSettings:
        return VenueSettings(
            api=api,
            socket_url=f"ws://{self._address}/{name}/socket/{api or next(iter(VENUES[name]))}",
            rest_url=f"http://{self._address}/{name}/rest",
            market_list=self.exchanges[name].listed is not None,
            connect_interval=0,
            send_interval=0,
            request_interval=0.01,
        )

    def settings(self) -> FeedSettings:
        """Returns feed settings that use the simulated venues alone, and no proxy."""
        venues = {name: self.venue_settings(name) for name in self.exchanges}
        return FeedSettings(use=tuple(venues), venues=venues, proxy="")

    def _serving(self, request: web.Request) -> tuple[Exchange, SimulatedApi]:
        name = request.match_info["venue"]
        try:
            venue = VENUES[name][request.match_info.get("api") or next(iter(VENUES[name]))]
            return self.exchanges[name], SIMULATED_APIS[venue](self.exchanges[name])
        except KeyError:
            raise web.HTTPNotFound from None

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        exchange, api = self._serving(request)
        return await exchange.socket(api, request)

    async def _rest(self, request: web.Request) -> web.Response:
        exchange, api = self._serving(request)
        return exchange.rest(api, request)


@contextlib.asynccontextmanager
async def exchanges(seed: int, faults: Faults = NO_FAULTS) -> AsyncIterator[FeedSettings]:
    async with Simulator(seed, faults) as simulator:
        yield simulator.settings()


def _refusal(status: int) -> web.Response:
    """Answers with an HTML page, as the content delivery networks in front of exchanges do."""
    page = "<!DOCTYPE html>\n<html><body><h1>The request could not be satisfied.</h1></body></html>"
    return web.Response(status=status, text=page, content_type="text/html")


async def _send(socket: web.WebSocketResponse, frames: Iterable[object]) -> None:
    for frame in frames:
        await socket.send_frame(
            frame.encode() if isinstance(frame, str) else msgspec.json.encode(frame), WSMsgType.TEXT
        )
