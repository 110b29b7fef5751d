"""The switch on simulated exchanges, on four of which somebody is subscribed to BTC-USD and ETH-USD."""

import contextlib

from feeds.simulated.apis import SIMULATED_APIS
from feeds.simulated.server import Simulator
from feeds.simulated.switch import Switch
from feeds.venues import VENUES

SUBSCRIBED = ("bitstamp", "coinbase", "gemini", "kraken")


@contextlib.asynccontextmanager
async def subscribed_switch(symbols=("BTC-USD", "ETH-USD")):
    async with Simulator(1) as simulator:
        for name in SUBSCRIBED:
            exchange, venue = simulator.exchanges[name], next(iter(VENUES[name].values()))
            api = exchange.sockets["no real socket"] = SIMULATED_APIS[venue](exchange)
            for symbol in symbols:
                api.subscribe(venue.native(symbol))
        switch = Switch()
        switch.exchanges = simulator.exchanges
        yield switch
