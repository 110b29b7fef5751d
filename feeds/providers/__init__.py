"""Clients of the reference data providers: coins' market caps, US funds' closes, SOFR and exchange rates."""

from feeds.providers.alpaca import AlpacaFunds
from feeds.providers.coingecko import CoinGecko
from feeds.providers.provider import Provider
from feeds.providers.rates import Ecb, NewYorkFed

PROVIDERS: dict[str, type[Provider]] = {kind.name: kind for kind in (CoinGecko, AlpacaFunds, NewYorkFed, Ecb)}
