"""Each venue has one module here. `VENUES` lists each venue's socket APIs by name, the default first."""

from engine.basics.errors import InputError
from feeds.venues import (
    alpaca,
    binance,
    bitfinex,
    bitstamp,
    bybit,
    coinbase,
    cryptocom,
    gemini,
    kraken,
    kucoin,
    okx,
)
from feeds.venues.venue import Venue

VENUES: dict[str, dict[str, type[Venue]]] = {
    "coinbase": {"exchange": coinbase.Coinbase, "advanced": coinbase.CoinbaseAdvanced},
    "kraken": {"v2": kraken.Kraken},
    "bitstamp": {"v2": bitstamp.Bitstamp},
    "gemini": {"ws": gemini.Gemini, "v2": gemini.GeminiV2},
    "bitfinex": {"v2": bitfinex.Bitfinex},
    "binance": {"v3": binance.Binance},
    "binanceus": {"v3": binance.BinanceUS},
    "okx": {"v5": okx.Okx},
    "bybit": {"v5": bybit.Bybit},
    "cryptocom": {"v1": cryptocom.CryptoCom},
    "kucoin": {"v1": kucoin.KuCoin},
    "alpaca": {"iex": alpaca.Alpaca, "sip": alpaca.AlpacaSip},
}


def apis(name: str) -> dict[str, type[Venue]]:
    if name not in VENUES:
        raise InputError(f'There is no venue "{name}". Choose from {", ".join(VENUES)}.')
    return VENUES[name]
