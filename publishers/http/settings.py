"""The `[http]` table of the settings."""

import re
from typing import Annotated

from msgspec import Meta, Struct

from engine.basics.times import Duration, span

Count = Annotated[int, Meta(ge=1)]


class Limits(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Limits on connections and requests. A client is a key, or the address of a caller that has no key."""

    connections: Count = 20_000
    # One client's open streams and waiting requests. It does not apply to a loopback caller without a key.
    client_streams: Count = 1_000
    subscriptions: Count = 1_000  # Indices named on one connection; "*" counts as one.
    # For one client or one websocket. Five seconds' worth of requests may come in a burst.
    requests_per_second: Count = 200
    message_bytes: Count = 65_536
    body_bytes: Count = 4_194_304
    trades: Count = 10_000  # The most that one request may push.
    range_days: Count = 366  # The days of values that one download, or one page with `step`, may cover.
    buffer_bytes: Count = 262_144
    stall: Duration = "10s"  # How long a subscriber with a full buffer may read nothing.


class HttpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8750
    tls_cert: str | None = None
    tls_key: str | None = None  # It is not needed if the `tls_cert` file holds the private key too.
    hosts: tuple[str, ...] = ()  # Names that the server is reached by, besides localhost and addresses.
    origins: tuple[str, ...] = ()  # Other sites whose pages may call it, or "*".
    heartbeat: Duration = "10s"
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        if not span(self.heartbeat):
            raise ValueError("heartbeat must be at least 1s")
        for origin in self.origins:
            if not re.fullmatch(r"\*|https?://[^/\s*]+", origin):
                raise ValueError(f'write the origin "{origin}" like https://example.org:8443, with no path')
        for name in self.hosts:
            if not re.fullmatch(r"[\w.-]+", name):
                raise ValueError(f'write the host "{name}" like indices.example.org, with no scheme or port')
