"""Checks an SFTP server's host key against an OpenSSH known_hosts file.

paramiko's own reader fails on a line with a marker, knows no wildcards, and keeps one key of each type.
"""

import base64
import hmac
import re
from contextlib import suppress
from pathlib import Path


class KnownHost:
    """The keys that a known_hosts file trusts and revokes for one server. Unreadable lines are skipped."""

    def __init__(self, path: Path, host: str, port: int) -> None:
        self._path, self._name = path, host.lower() if port == 22 else f"[{host.lower()}]:{port}"
        self._trusted: dict[bytes, str] = {}  # The key type of each trusted key.
        self._revoked: set[bytes] = set()
        self._has_authority = False
        for line in path.read_text("utf-8-sig", errors="replace").splitlines():
            with suppress(ValueError):
                self._read(line.split())

    def _read(self, fields: list[str]) -> None:
        marker = fields.pop(0) if fields and fields[0].startswith(("@", "#")) else None
        names, key_type, key, *_ = fields
        if not _matches(names, self._name):
            return
        if marker is None:
            self._trusted[base64.b64decode(key, validate=True)] = key_type
        elif marker == "@revoked":
            self._revoked.add(base64.b64decode(key, validate=True))
        elif marker == "@cert-authority":
            self._has_authority = True

    def has_key_for(self, algorithm: str) -> bool:
        """Says whether a trusted key uses this algorithm, so that the server can be asked for that key."""
        key_type = "ssh-rsa" if algorithm in ("rsa-sha2-256", "rsa-sha2-512") else algorithm
        return any(kind == key_type and key not in self._revoked for key, kind in self._trusted.items())

    def check(self, key: bytes) -> None:
        """Raises `OSError` unless the server's key is trusted."""
        if key in self._revoked:
            raise OSError(f"its host key is marked as revoked in {self._path}")
        if key in self._trusted:
            return
        if self._trusted:
            raise OSError(
                f"its host key is not the one in {self._path}. Ask the server's operator whether it changed"
            )
        if self._has_authority:
            raise OSError(
                f"{self._path} has only a certificate authority for {self._name}, and Tickdex cannot check "
                "host certificates. Add a line with the server's own key"
            )
        raise OSError(f"{self._path} has no host key for {self._name}. Get it from the server's operator")


def _matches(names: str, name: str) -> bool:
    if names.startswith("|1|"):
        salt, digest = map(base64.b64decode, names[3:].split("|"))
        return hmac.digest(salt, name.encode(), "sha1") == digest
    found = [pattern for pattern in names.lower().split(",") if _fits(pattern.removeprefix("!"), name)]
    return bool(found) and not any(pattern.startswith("!") for pattern in found)


def _fits(pattern: str, name: str) -> bool:
    """Matches a host pattern. Only * and ? are wildcards, since brackets are part of [host]:port."""
    return bool(re.fullmatch(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), name))
