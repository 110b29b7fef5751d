"""The `[feeds]` table of the settings file."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct, field

from engine.basics.errors import InputError
from engine.basics.times import DAY, SECOND, Duration, span
from feeds.venues import VENUES, apis
from feeds.venues.venue import Venue

Seconds = Annotated[float, Meta(gt=0, le=86_400)]
Interval = Annotated[float, Meta(ge=0, le=3_600)]


class VenueSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The settings of one venue. A key that is not given takes the default in the venue's module."""

    api: str | None = None
    ccxt: str | None = None  # A ccxt exchange id, for a venue without a module.
    socket_url: str | None = None
    rest_url: str | None = None
    proxy: str | None = None
    # Maps a symbol to the venue's name for that market, or an asset to its code there. "" leaves it out.
    aliases: dict[str, str] = field(default_factory=dict)
    market_list: bool = True  # If false, every wanted market is tried without asking for the list.
    connect_interval: Interval | None = None
    send_interval: Interval | None = None
    request_interval: Interval | None = None

    def __post_init__(self) -> None:
        check_url("socket_url", self.socket_url, "wss", "ws")
        check_url("rest_url", self.rest_url, "https", "http")
        check_url("proxy", self.proxy or None, "http", "https")


class FeedSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Which venues are used, how they are reached, and how long a fault is tolerated."""

    use: tuple[str, ...] = ()  # If empty, every venue is used.
    venues: dict[str, VenueSettings] = field(default_factory=dict)
    proxy: str | None = None  # Defaults to the environment's proxy. "" means no proxy.
    max_backfill: Duration = "6h"
    silence: Seconds = 15  # A socket or a subscription that is silent for this long is given up.
    retry: Seconds = 0.5  # The first pause after a failure; it doubles up to 128 times this.
    check_every: Seconds = 30  # How often a market is compared with the venue's REST API.
    give_up: Seconds = 300  # How long a gap may go without progress before it is reported.

    def __post_init__(self) -> None:
        check_url("proxy", self.proxy or None, "http", "https")
        if span(self.max_backfill) > DAY:
            raise InputError("max_backfill may be 24h at most")
        for name in (*self.use, *self.venues):
            if not self.venue(name).ccxt:
                self.protocol(name)
            elif not re.fullmatch(r"[\w.-]+", name):
                raise InputError(f'"{name}" cannot name a venue. Use one word, such as bitvavo.')

    @property
    def reconnect_wait(self) -> int:
        """How long a close waits for a disconnected venue to come back, in microseconds."""
        return round(4 * self.silence * SECOND)

    def names(self) -> list[str]:
        return list(dict.fromkeys(self.use or (*VENUES, *self.venues)))

    def venue(self, name: str) -> VenueSettings:
        return self.venues.get(name) or VenueSettings()

    def protocol(self, name: str) -> type[Venue]:
        offered = apis(name)
        api = self.venue(name).api or next(iter(offered))
        if api not in offered:
            raise InputError(f'{name} has no api "{api}". Choose from {", ".join(offered)}.')
        return offered[api]

    def native(self, name: str, symbol: str) -> str | None:
        """The venue's name for a market, or None if it is left out."""
        aliases = self.venue(name).aliases
        if symbol in aliases:
            return aliases[symbol] or None
        return self.protocol(name).native(symbol, aliases) if symbol.split() == [symbol] else None

    def interval(self, name: str, limit: str) -> float:
        """`limit` is connect_interval, send_interval or request_interval."""
        given = getattr(self.venue(name), limit)
        return float(getattr(self.protocol(name), limit) if given is None else given)

    def proxy_for(self, name: str, url: str) -> str | None:
        from urllib.request import getproxies, proxy_bypass

        for given in (self.venue(name).proxy, self.proxy):
            if given is not None:
                return given or None
        address = urlsplit(url)
        if proxy_bypass(address.netloc):
            return None
        return getproxies().get("https" if address.scheme in ("https", "wss") else "http")


def check_url(key: str, url: str | None, *schemes: str) -> None:
    if url is not None and (urlsplit(url).scheme not in schemes or not urlsplit(url).hostname):
        raise InputError(f"{key} must be an address that begins with {schemes[0]}:// or {schemes[1]}://")
