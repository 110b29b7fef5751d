"""API keys and what they allow. Every channel asks this module, so the same rules hold on all of them.

A key has 160 secret random bits, so a plain SHA-256 is as safe as a slow hash. Only the hash is stored.
The key file is checked for changes at every request, so a change needs no restart. While the file cannot
be read, no key is accepted.
"""

import datetime as dt
import fcntl
import hashlib
import hmac
import ipaddress
import logging
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec import Struct

from engine.basics.errors import InputError
from engine.basics.formats import check_json_format

FORMAT = 1
ALL = "*"
_PREFIX_LENGTH = len("tdx_") + 8

log = logging.getLogger(__name__)


class AccessSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    keys_file: str | None = None  # The default is keys.json in the data directory.
    public: bool | None = None  # Whether anyone may read without a key. The default is true on loopback only.


class Key(Struct, frozen=True, kw_only=True):
    """A stored key. It is looked up by `prefix`, its first characters. `push` lists venues."""

    name: str
    prefix: str
    sha256: str
    read: tuple[str, ...]
    push: tuple[str, ...]
    admin: bool
    created: dt.datetime
    revoked: dt.datetime | None = None


class Grant(Struct, frozen=True):
    """What one caller may do. `name` is the name of the caller's key, or None if it has no key."""

    name: str | None
    read: frozenset[str]
    push: frozenset[str] = frozenset()
    admin: bool = False
    key: Key | None = None

    def may_read(self, index: str | None) -> bool:
        """Says whether the caller may read an index.

        Pass `ALL` to ask about every index, and None to ask about notices that concern no single index.
        """
        return bool(self.read) if index is None else ALL in self.read or index in self.read


class DeniedError(Exception):
    """The key is missing, wrong or revoked. The error's text never contains the key."""


class Access:
    """Decides what callers of one listening address may do.

    Raises `InputError` if reading needs a key and no key exists.
    """

    def __init__(self, settings: AccessSettings, data_dir: Path, host: str) -> None:
        self.path = keys_path(settings, data_dir)
        self.public = is_loopback(host) if settings.public is None else settings.public
        self._stamp = self._file_stamp()
        self._keys = _usable(load_keys(self.path))
        if not self.public and not self._keys:
            raise InputError(
                f"Reading on {host} needs an API key, and {self.path} has none. Make one with "
                f"`tickdex keys add NAME --read '*' --file {self.path}`, or let anyone read with "
                "public = true under [access] in the --config file."
            )

    def grant(self, secret: str | None) -> Grant:
        """Returns what a caller may do. A wrong key is refused even where no key is needed."""
        if not secret:
            if self.public:
                return Grant(None, frozenset([ALL]))
            raise DeniedError("This request needs an API key.")
        key = self.keys().get(secret[:_PREFIX_LENGTH])
        if not hmac.compare_digest(_digest(secret), key.sha256 if key else "") or key is None:
            raise DeniedError("The API key is wrong, or has been revoked.")
        read = [ALL] if self.public or key.admin else key.read
        return Grant(key.name, frozenset(read), frozenset(key.push), key.admin, key)

    def holds(self, grant: Grant) -> bool:
        """Says whether the grant's key is still valid and unchanged. Open streams ask about once a second."""
        return grant.key is None or self.keys().get(grant.key.prefix) == grant.key

    def keys(self) -> dict[str, Key]:
        """Returns the valid keys by prefix. It is the same object for as long as the file is unchanged."""
        if (stamp := self._file_stamp()) != self._stamp:
            try:
                self._keys, self._stamp = _usable(load_keys(self.path)), stamp
            except InputError as error:
                # The old stamp is kept, so that the file is read again in case the failure was temporary.
                if self._keys:
                    log.error("No API key is accepted until the key file is fixed: %s", error)
                    self._keys = {}
        return self._keys

    def _file_stamp(self) -> tuple[int, ...]:
        try:
            found = self.path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_ctime_ns, found.st_size


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def keys_path(settings: AccessSettings, data_dir: Path) -> Path:
    return Path(settings.keys_file) if settings.keys_file else data_dir / "keys.json"


class _Header(Struct):
    format: int


class _KeyFile(_Header):
    keys: list[Key]


def load_keys(path: Path) -> list[Key]:
    try:
        text = path.read_bytes()
        check_json_format(str(path), text, FORMAT)
        return msgspec.json.decode(text, type=_KeyFile).keys
    except FileNotFoundError:
        return []
    except (OSError, UnicodeDecodeError, msgspec.DecodeError) as error:
        raise InputError(f"{path} cannot be read as a key file: {error}. Restore or remove it.") from None


def add_key(
    path: Path, name: str, *, read: Iterable[str] = (), push: Iterable[str] = (), admin: bool = False
) -> str:
    """Creates a key, stores its hash, and returns the key itself, which is stored nowhere."""
    read, push = tuple(read), tuple(push)
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise InputError(f'"{name}" cannot name a key. Use up to 64 letters, digits and . _ @ -')
    if not (read or push or admin):
        raise InputError("The key would allow nothing. Give --read INDEX, --push VENUE or --admin.")
    for venue in push:
        if not re.fullmatch(r"[a-z0-9][a-z0-9_.-]{0,31}", venue):
            raise InputError(f'"{venue}" cannot name a venue. Use one lower-case word, such as otc-desk.')
    secret = "tdx_" + secrets.token_hex(24)
    with _editing(path) as keys:
        if any(key.name == name and not key.revoked for key in keys):
            raise InputError(f'{path} already has a key named "{name}". Revoke it, or choose another name.')
        prefix, digest = secret[:_PREFIX_LENGTH], _digest(secret)
        keys.append(
            Key(name=name, prefix=prefix, sha256=digest, read=read, push=push, admin=admin, created=_now())
        )
    return secret


def revoke_key(path: Path, name: str) -> None:
    """Marks a key as revoked. Its entry stays in the file, because logged decisions refer to its name."""
    with _editing(path) as keys:
        for at, key in enumerate(keys):
            if key.name == name and not key.revoked:
                keys[at] = msgspec.structs.replace(key, revoked=_now())
                return
        raise InputError(f'{path} has no key in use named "{name}". `tickdex keys list` shows the names.')


@contextmanager
def _editing(path: Path) -> Iterator[list[Key]]:
    """Yields the keys under a lock, and then replaces the file atomically with the edited list."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            keys = load_keys(path)
            yield keys
            draft = path.with_name(path.name + ".new")
            with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(msgspec.json.format(msgspec.json.encode(_KeyFile(FORMAT, keys))) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            if os.geteuid() == 0:  # Under sudo, the service must still be able to read it.
                owner = (path if path.exists() else path.parent).stat()
                os.chown(draft, owner.st_uid, owner.st_gid)
            draft.replace(path)
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _usable(keys: list[Key]) -> dict[str, Key]:
    return {key.prefix: key for key in keys if not key.revoked}


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(microsecond=0)
