"""The `[close_files]` table of the settings."""

from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from publishers.access import ALL


class Destination(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One place that files are delivered to, and how to reach it."""

    url: Annotated[str, Meta(min_length=1)]  # A folder, s3://bucket/prefix or sftp://user@host:port/folder.
    indices: Annotated[tuple[str, ...], Meta(min_length=1)] = (ALL,)
    retry: Annotated[float, Meta(gt=0, le=300)] = 5  # The first pause after a failure, in seconds.
    endpoint: str | None = None  # The address of an S3-compatible store other than Amazon's.
    known_hosts: str | None = None  # The default is ~/.ssh/known_hosts.
    key_file: str | None = None
    # The environment variable that holds the password, or the passphrase of `key_file`.
    password_env: str | None = None

    def __post_init__(self) -> None:
        if self.scheme not in ("", "s3", "sftp"):
            raise ValueError("url must be a folder, s3://bucket/prefix or sftp://user@host/folder")
        if self.endpoint and self.scheme != "s3":
            raise ValueError("endpoint is only for an s3:// url")
        if self.endpoint and not self.endpoint.startswith(("https://", "http://")):
            raise ValueError("write endpoint like https://host:9000")
        if (self.known_hosts or self.key_file or self.password_env) and self.scheme != "sftp":
            raise ValueError("known_hosts, key_file and password_env are only for an sftp:// url")
        if not self.scheme:
            return
        address = urlsplit(self.url)
        if address.password is not None:
            raise ValueError(
                "url must not hold a password. Name its environment variable in password_env instead"
            )
        if not address.hostname or (self.scheme == "sftp" and (not address.username or address.port == 0)):
            raise ValueError("write url like s3://bucket/prefix or sftp://user@host/folder")
        if self.scheme == "sftp" and not (self.key_file or self.password_env):
            raise ValueError("an sftp:// url needs key_file or password_env")

    @property
    def scheme(self) -> str:
        return self.url.partition("://")[0] if "://" in self.url else ""


class CloseFileSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    local: bool = True  # Whether the files also go to the folder `closes` in the data directory.
    to: tuple[Destination, ...] = ()

    def __post_init__(self) -> None:
        if len({(each.url.rstrip("/"), each.endpoint) for each in self.to}) < len(self.to):
            raise ValueError("two destinations have the same url. Merge them, and list all their indices")
