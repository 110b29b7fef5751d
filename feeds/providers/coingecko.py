"""CoinGecko: each coin's price, market cap and volume at midnight UTC, which close the day before."""

import datetime as dt
import logging
import os
import re
from functools import partial
from typing import NamedTuple

from msgspec import Struct, json

from engine.basics.errors import InputError
from engine.basics.times import DAY, MILLISECOND, to_datetime
from engine.data.records import Daily
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries.inputs import Reference
from feeds.live.rest import RestError
from feeds.providers.provider import LARGEST_COINS, Provider
from feeds.providers.settings import ProviderSettings

logger = logging.getLogger(__name__)

DEMO_KEY, PRO_KEY = "COINGECKO_DEMO_API_KEY", "COINGECKO_PRO_API_KEY"
_KEY_HEADERS = {PRO_KEY: "x-cg-pro-api-key", DEMO_KEY: "x-cg-demo-api-key"}
# CoinGecko's error codes for a Demo key at the Pro address, and the reverse.
_WRONG_KIND_OF_KEY = r"\b1001[01]\b"
_FREE_DAYS = 365
_IDS = "[providers.coingecko.ids]"


# [{"id":"bitcoin","symbol":"btc","market_cap":1750000000000}]
class _Coin(Struct):
    id: str
    symbol: str


# {"prices":[[1767225600000,88000.5]],"market_caps":[[1767225600000,1.76e12]],"total_volumes":[...]}
class _Chart(Struct):
    prices: list[tuple[int, float | None]]
    market_caps: list[tuple[int, float | None]]
    total_volumes: list[tuple[int, float | None]]


class _FetchedChart(NamedTuple):
    """A coin's daily rows from the day `first` on, as they were fetched on the day `published`."""

    first: dt.date
    published: dt.date
    rows: list[Daily]


class CoinGecko(Provider):
    """Gives coins' daily prices, market caps and volumes, with one request for each coin and day."""

    name = "coingecko"
    description = "market caps of coins"
    example = "BTC"
    url = "https://api.coingecko.com/api/v3"
    request_interval = 12.0  # Without a key, everyone at the same IP address shares one rate limit.
    published_at = ("00:45", "UTC")

    def __init__(self, settings: ProviderSettings) -> None:
        self._key_variable = next((one for one in _KEY_HEADERS if os.environ.get(one, "").strip()), None)
        if self._key_variable == PRO_KEY:
            self.url, self.request_interval = "https://pro-api.coingecko.com/api/v3", 0.25
        elif self._key_variable == DEMO_KEY:
            self.request_interval = 2.1
        super().__init__(settings)
        # Answers are cached by asset and id, to stay within the free plan's 10,000 requests a month.
        self._charts: dict[tuple[str, str], _FetchedChart] = {}
        # The assets that an index names, or that are among the largest now.
        self._current: frozenset[str] = frozenset()
        self._warned_of_short_history = False

    def headers(self) -> dict[str, str]:
        variable = self._key_variable
        return {_KEY_HEADERS[variable]: os.environ[variable].strip()} if variable else {}

    def remedy(self, error: RestError) -> str:
        if not self._key_variable and error.status in (401, 403, 429):
            return f"It may refuse or limit requests without a key. Get a free Demo key, and set {DEMO_KEY}."
        if self._key_variable and (error.status in (401, 403) or re.search(_WRONG_KIND_OF_KEY, str(error))):
            kinds = f"A Demo key belongs in {DEMO_KEY}, and a paid one in {PRO_KEY}."
            return f"Check the key in {self._key_variable}. {kinds}"
        return super().remedy(error)

    def latest_day(self, now: int) -> dt.date:
        return self.last_published(now) - dt.timedelta(days=1)

    def expected(self, names: frozenset[str]) -> frozenset[str]:
        return self._current

    def series_for(self, definition: Definition) -> set[str]:
        wanted = needs(definition)
        # An index with official closes holds funds, and a fund's ticker may also be some coin's symbol.
        if wanted.official or not (wanted.open_universe or wanted.market_caps or wanted.history_days):
            return set()
        return {LARGEST_COINS} if wanted.open_universe else set(wanted.assets)

    async def trial(self, names: frozenset[str], first: dt.date, now: int) -> list[str]:
        """Fetches one coin only, since fetching all of them takes minutes."""
        self._rate_limit_retries = 0
        await self._find_coins(names)
        self._current = frozenset([asset for asset in self.followed if asset in self._current][:1])
        rows = [row for asset in self._current for row in await self._closes(asset, names, first, now)]
        lacking = list(self.lacking(Reference(daily=rows), names, now).values())
        return lacking or (
            [f"no market cap for {rows[-1].asset}"] if rows and not rows[-1].market_cap else []
        )

    async def fetch(self, names: frozenset[str], first: dt.date, now: int) -> Reference:
        await self._find_coins(names)
        charts = [await self._closes(asset, names, first, now) for asset in self.followed]
        return Reference(daily=[row for rows in charts for row in rows])

    async def _closes(self, asset: str, names: frozenset[str], first: dt.date, now: int) -> list[Daily]:
        coin, today = self.followed[asset], self.last_published(now)
        if (known := self._charts.get((asset, coin))) and known.published == today and known.first <= first:
            return known.rows
        query: dict[str, str | int] = {"days": self._days_since(first, now), "interval": "daily"}
        try:
            path, read = f"/coins/{coin}/market_chart", partial(_read_chart, asset, today)
            rows = await self.get(path, read, vs_currency="usd", **query)
        except RestError as error:
            if error.status != 404:
                raise
            if asset in names:
                raise InputError(
                    f'it has no coin with the id "{coin}". Give the right id for {asset} in {_IDS}'
                ) from None
            rows = []  # The coin has been delisted since it was first fetched.
        # Cache the answer once it has the latest day, or if the coin has stopped and left the ranking.
        behind = (self.latest_day(now) - rows[-1].date).days if rows else None
        if behind == 0 or (behind != 1 and asset not in self._current):
            self._charts[asset, coin] = _FetchedChart(first, today, rows)
        return rows

    def _days_since(self, first: dt.date, now: int) -> int:
        days = max((to_datetime(now).date() - first).days, 1)
        if days <= _FREE_DAYS or self._key_variable == PRO_KEY:
            return days
        if not self._warned_of_short_history:
            logger.warning("Without %s, CoinGecko gives the last %d days only.", PRO_KEY, _FREE_DAYS)
            self._warned_of_short_history = True
        return _FREE_DAYS

    async def _find_coins(self, names: frozenset[str]) -> None:
        """Finds each asset's CoinGecko id, and keeps it in `followed`.

        Symbols are not unique. The largest coin gets the symbol and keeps it, unless `ids` says otherwise.
        """
        settings = self.settings.coingecko
        ranked = await self.get(
            "/coins/markets",
            partial(json.decode, type=list[_Coin]),
            vs_currency="usd",
            order="market_cap_desc",
            per_page=250,
            page=1,
        )
        if not ranked:
            raise RestError("an empty list of coins")
        current = set(names)
        for rank, coin in enumerate(ranked):
            asset = coin.symbol.upper()
            # Tokenised loans and bridged coins have symbols such as FIGR_HELOC, and no exchange market.
            if asset in names or (LARGEST_COINS in names and rank < settings.coins and asset.isalnum()):
                self.followed.setdefault(asset, coin.id)
                current.add(asset)
        self.followed = {asset: coin for asset, coin in (self.followed | settings.ids).items() if coin}
        self._current = frozenset(current & self.followed.keys())
        if unknown := sorted(names - {LARGEST_COINS, *self.followed, *settings.ids}):
            raise InputError(
                f"{', '.join(unknown)} is not among its 250 largest coins. Give its id in "
                f'{_IDS}, or "" there to leave it out'
            )


def _read_chart(asset: str, today: dt.date, body: bytes) -> list[Daily]:
    chart = json.decode(body, type=_Chart)
    caps, volumes, rows = dict(chart.market_caps), dict(chart.total_volumes), []
    for stamp, price in chart.prices:
        day = to_datetime(stamp * MILLISECOND - DAY).date()
        if price and stamp * MILLISECOND % DAY == 0 and day < today:  # The last point is the present price.
            rows.append(Daily(day, asset, price, caps.get(stamp) or None, None, volumes.get(stamp), "USD"))
    # A day is logged only once, so the last day is held back until its market cap has arrived.
    late = len(rows) > 1 and rows[-2].market_cap and not rows[-1].market_cap
    return rows[:-1] if late else rows
