"""The `[redis]` table, and the addresses in its URL."""

import os
from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import unquote, urlsplit

from msgspec import Meta, Struct

from engine.basics.errors import InputError

Address = tuple[str, int] | str  # A host and port, or the path of a socket.

_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "unix")
_FORMS = (
    "Write it like redis://host:6379, rediss://user@host:6380 for TLS, unix:///run/redis.sock or "
    "redis+sentinel://host1:26379,host2:26379/name. Give a password in TICKDEX_REDIS_PASSWORD."
)


class RedisSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str | None = None  # Without it, the embedded server is used.
    namespace: Annotated[
        str, Meta(pattern=r"^[A-Za-z0-9_.-]{1,64}\Z", description='one word, such as "crypto"')
    ] = "main"
    replicas: Annotated[int, Meta(ge=0)] | None = None  # How many must hold an input before it is used.
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


@dataclass(frozen=True)
class Url:
    """`shown` is the URL without its password: the only form that may be printed or stored."""

    shown: str
    addresses: tuple[Address, ...]
    tls: bool = False
    sentinel_name: str | None = None
    db: int = 0
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str) -> "Url":
        try:
            return cls._parse(text)
        except ValueError:
            # The text is not repeated, since it may hold a password.
            raise InputError(f"The Redis URL cannot be read. {_FORMS}") from None

    @classmethod
    def _parse(cls, text: str) -> "Url":
        scheme, _, rest = text.partition("://")
        login, _, place = rest.rpartition("@")
        if scheme == "unix" and rest.startswith("/"):
            login, place = "", rest
        user, _, password = login.partition(":")
        if scheme not in _SCHEMES or not place or "?" in place:
            raise ValueError
        shown = f"{scheme}://{user}@{place}" if user else f"{scheme}://{place}"
        username, secret = (
            unquote(user) or None,
            unquote(password) or os.environ.get("TICKDEX_REDIS_PASSWORD"),
        )
        if scheme == "unix":
            return cls(shown, (place,), username=username, password=secret)
        hosts, _, path = place.partition("/")
        sentinel = scheme.endswith("sentinel")
        addresses = []
        for host in hosts.split(","):
            parts = urlsplit(f"//{host}")
            if not parts.hostname or (sentinel and not path):
                raise ValueError
            addresses.append((parts.hostname, parts.port or (26379 if sentinel else 6379)))
        name, db = (path, 0) if sentinel else (None, int(path or 0))
        return cls(shown, tuple(addresses), scheme.startswith("rediss"), name, db, username, secret)
