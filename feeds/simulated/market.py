"""One made-up market, shared by the simulated exchanges, providers, samples and demo history.

A price is a pure function of seed, asset and time, so any process can ask for any moment in any order.
The path is a sum of random zigzags, each twice as long and sqrt(2) times as tall as the last, which
moves like a random walk at every scale from a second to years.
"""

import datetime as dt
import re
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from engine.basics.times import DAY, SECOND, wall_clock

Times = NDArray[np.int64]
Prices = NDArray[np.float64]

_YEAR = 365 * DAY
_ANCHOR = 1_767_225_600 * SECOND  # 2026-01-01, when each asset has the price in the tables below.
_PERIODS = SECOND * 2 ** np.arange(27, dtype=np.int64)
_HEIGHTS = np.sqrt(_PERIODS / _YEAR / 1.3)  # The divisor makes a year's volatility 1.

# Price in USD, and supply in millions.
_COINS = {
    "BTC": (88_000, 20), "ETH": (3_000, 120), "BNB": (860, 138), "XRP": (1.9, 60_000), "SOL": (125, 560),
    "TRX": (0.28, 95_000), "DOGE": (0.13, 150_000), "ADA": (0.36, 36_000), "BCH": (590, 20),
    "LINK": (12.5, 700), "XMR": (430, 18), "ZEC": (500, 16), "XLM": (0.21, 32_000), "LTC": (78, 76),
    "SUI": (1.4, 3_700), "AVAX": (12.5, 430), "HBAR": (0.11, 43_000), "SHIB": (7e-6, 589e6),
    "TON": (1.65, 2_450), "UNI": (5.8, 630), "DOT": (1.8, 1_650), "AAVE": (150, 15), "NEAR": (1.5, 1_280),
    "ETC": (11.5, 155), "ICP": (2.9, 545), "ATOM": (2, 485), "ALGO": (0.11, 8_800), "XTZ": (0.5, 1_070),
}  # fmt: skip
_STABLECOINS = {"USDT": 185_000, "USDC": 75_000, "USDE": 6_000, "DAI": 5_000, "BUSD": 300, "PYUSD": 3_500}
_CURRENCIES = {"EUR": 1.17, "GBP": 1.35, "CHF": 1.26, "JPY": 0.0064, "CAD": 0.73, "AUD": 0.67, "SGD": 0.78}
_BITCOIN_PER_SHARE = {"IBIT": 5.67e-4, "FBTC": 8.71e-4, "ARKB": 3.32e-4, "BITB": 5.43e-4, "WBTC": 1.0}
_SHARES = {"AAPL": 270, "CAT": 570, "JPM": 320, "KO": 70, "MSFT": 480, "WMT": 110}
# These splits are made up too. Each has its ex-date, and the number of new units for each old one.
SPLITS = {"CAT": (dt.date(2022, 3, 14), 2), "WMT": (dt.date(2024, 9, 9), 3)}
ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
COINS = (*_COINS, *_STABLECOINS)
FUNDS = ("IBIT", "FBTC", "ARKB", "BITB")
SHARES = tuple(_SHARES)
CURRENCIES = tuple(_CURRENCIES)


def price(seed: int, asset: str, times: Times) -> Prices:
    """Returns the asset's price in USD at each of the times, which are microseconds since the epoch."""
    times = np.asarray(times, np.int64)
    if asset == "USD":
        return np.ones(len(times))
    if asset in _BITCOIN_PER_SHARE:
        return price(seed, "BTC", times) * _BITCOIN_PER_SHARE[asset]
    own = _walk(seed, asset, times)
    years = (times - _ANCHOR) / _YEAR
    if asset in _STABLECOINS:
        level, move = 1.0, 3e-4 * np.sin(40 * own)
    elif asset in _CURRENCIES:
        level, move = _CURRENCIES[asset], 0.07 * own
    elif asset in _SHARES:
        level, move = _SHARES[asset], 0.2 * own + 0.14 * _walk(seed, "funds", times) + 0.08 * years
    elif ISIN.fullmatch(asset):
        risk = 0.03 + 0.15 * _fraction(seed, asset, "risk")
        level = 40 + 160 * _fraction(0, asset, "price")
        move = risk * (0.8 * own + 0.6 * _walk(seed, "funds", times) + 0.35 * years)
    else:
        level = _COINS[asset][0] if asset in _COINS else 10 ** (3 * _fraction(0, asset, "price") - 1)
        shared = _walk(seed, "coins", times) + 4 * np.tanh(years / 8)
        move = 0.45 * shared + (0.12 if asset == "BTC" else 0.45) * own
    path: Prices = level * np.exp(move)
    if asset in SPLITS:
        day, ratio = SPLITS[asset]
        path[times < wall_clock(day, "00:00", "America/New_York")] *= ratio
    return path


def trackers(asset: str) -> list[str]:
    """Returns the funds and wrapped coins whose price follows the asset's."""
    return list(_BITCOIN_PER_SHARE) if asset == "BTC" else []


def is_money(asset: str) -> bool:
    """Returns whether the asset is a currency or a stablecoin."""
    return asset in _STABLECOINS or asset in _CURRENCIES


def supply(seed: int, asset: str) -> float:
    """Returns the number of units outstanding."""
    if asset in _COINS:
        return _COINS[asset][1] * 1e6
    if asset in _STABLECOINS:
        return _STABLECOINS[asset] * 1e6
    market_cap = 10 ** (8.3 + 1.2 * _fraction(seed, asset, "cap"))
    return float(round(market_cap / price(seed, asset, np.array([_ANCHOR]))[0]))


def _walk(seed: int, name: str, times: Times) -> Prices:
    """Returns a random walk that is zero at `_ANCHOR` and has a yearly volatility of 1."""
    keys = _scramble(np.arange(len(_PERIODS), dtype=np.uint64) + np.uint64(_key(seed, name, "walk")))
    shifts = (keys >> np.uint64(1)).astype(np.int64) % _PERIODS
    moments = np.append(times, _ANCHOR)
    walk = np.empty(len(moments))
    for start in range(0, len(moments), 2048):
        step, within = np.divmod(moments[start : start + 2048, None] + shifts, _PERIODS)
        corner = step.astype(np.uint64) + keys
        before, after = _signed(corner), _signed(corner + np.uint64(1))
        walk[start : start + 2048] = ((before + (after - before) * (within / _PERIODS)) * _HEIGHTS).sum(1)
    relative: Prices = walk[:-1] - walk[-1]
    return relative


def _scramble(numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Mixes the bits of each number, with the finaliser of SplitMix64."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


def _signed(numbers: NDArray[np.uint64]) -> Prices:
    return _scramble(numbers).view(np.int64) / 2.0**63


def _key(seed: int, name: str, purpose: str) -> int:
    return int.from_bytes(blake2b(f"{seed} {name} {purpose}".encode(), digest_size=7).digest(), "little")


def _fraction(seed: int, name: str, purpose: str) -> float:
    return _key(seed, name, purpose) / 2**56
