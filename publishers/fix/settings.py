"""The `[fix]` table of the settings."""

from typing import Annotated

from msgspec import Meta, Struct

from engine.basics.times import Duration

COMP_ID = r"^[!-~]{1,64}\Z"
Count = Annotated[int, Meta(ge=1)]


class FixLimits(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    connections: Count = 100
    subscriptions: Count = 1_000  # Instruments named in a session's open requests; "*" counts as one.
    messages_per_second: Count = 200  # The limit for one session. It may send five seconds' worth at once.
    message_bytes: Count = 65_536
    buffer_bytes: Count = 262_144
    stall: Duration = "10s"  # How long to wait for a Logon, or for the vendor to read a full buffer.


class FixSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 9878
    comp_id: Annotated[str, Meta(pattern=COMP_ID, description='one word, such as "TICKDEX"')] = "TICKDEX"
    tls_cert: str | None = None
    tls_key: str | None = None  # Not needed if the file `tls_cert` also holds the key.
    limits: FixLimits = FixLimits()

    def __post_init__(self) -> None:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
