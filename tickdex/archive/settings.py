"""The `[archive]` table of the configuration."""

import re

from msgspec import Struct

from engine.basics.times import Duration, span


class ArchiveSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # A folder or s3://bucket/prefix. By default it is `archive` in the data directory.
    url: str | None = None
    endpoint: str | None = None  # The address of an S3-compatible store other than Amazon's.
    copy_every: Duration = "5s"  # A total loss of Redis loses about this much of the log.
    seal_every: Duration = "1h"
    resume: Duration = "1h"  # How long archived outputs stay in Redis, for subscribers to resume from.

    def __post_init__(self) -> None:
        if not span(self.copy_every) or not span(self.seal_every):
            raise ValueError("copy_every and seal_every must be at least 1s")
        if any(re.match(r"\w+://[^/]*@", address or "") for address in (self.url, self.endpoint)):
            raise ValueError("url and endpoint appear in messages, so they must not hold credentials")
        if self.url and "://" in self.url and not self.url.startswith("s3://"):
            raise ValueError(f'the url "{self.url}" must be a folder or s3://bucket/prefix')
