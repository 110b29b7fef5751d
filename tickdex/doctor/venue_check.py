"""Subscribes to a venue, and makes each kind of REST request that its feed makes."""

import asyncio

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.data.trades import Trade
from feeds.live.settings import FeedSettings
from tickdex.doctor.findings import Finding, failed
from tickdex.doctor.rest_check import RestCheck
from tickdex.doctor.socket_check import SocketCheck

# Every venue lists at least one of these markets, which trade whenever the venue is open.
COINS, FUNDS = ("BTC-USD", "BTC-USDT", "BTC-EUR"), ("IBIT-USD", "SPY-USD")


async def check_venue(name: str, settings: FeedSettings, timeout: float) -> list[Finding]:
    if settings.venue(name).ccxt:  # ccxt lists the markets by REST before it connects, so this tests both.
        return [await SocketCheck(name, settings, COINS).run(timeout)]
    venue = settings.protocol(name)()
    try:
        if not venue.token_request:
            venue.address(settings.venue(name).socket_url or venue.socket_url, b"")
    except InputError as error:  # The venue needs an API key, and none is set.
        if name in (*settings.use, *settings.venues):
            return [failed(f"{name} trades", str(error))]
        return [Finding(f"{name} trades", "skipped", detail=f"It is only needed for US funds: {error}.")]
    symbols = FUNDS if venue.only_if_named else COINS
    # The feed's REST requests would add to the REST check's and double the rate, so it may make only one.
    listening = replace(settings, venues={name: replace(settings.venue(name), request_interval=3600)}, use=())
    socket = SocketCheck(name, listening, symbols)
    subscribing = asyncio.create_task(socket.run(timeout))

    async def live_trades() -> list[Trade]:
        await subscribing
        return socket.trades

    rest_finding = await RestCheck(name, settings, symbols, timeout).run(live_trades)
    return [await subscribing, rest_finding]
