"""Blocking requests to the REST routes. Redirects are not followed, since one could leak the API key."""

import datetime as dt
import http.client
import ssl
from collections.abc import Iterator
from typing import Any, Generic, TypeVar
from urllib.parse import quote, urlencode, urlsplit

import msgspec
from msgspec import Struct

from engine.basics.errors import InputError
from publishers.http.messages import Error, RefusedError

T = TypeVar("T")
TIMEOUT = 60.0


class Page(Struct, Generic[T]):
    items: list[T]
    next: str | None
    seq: int = 0


def path(route: str, *parts: object, **query: object) -> str:
    """Fills the `{}` in a route with `parts`, and appends those of `query` that are not None."""
    given = {name: _text(value) for name, value in query.items() if value is not None}
    return route.format(*(quote(_text(part), safe="") for part in parts)) + "?" + urlencode(given, safe=",*")


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, dt.date) else str(value)


def refusal(status: int, body: bytes) -> Exception:
    """Returns the exception for an HTTP error: a `ConnectionError` if trying again later may succeed."""
    try:
        error = msgspec.json.decode(body, type=Error)
    except (msgspec.DecodeError, UnicodeDecodeError):
        error = Error("not_found", f"The answer (HTTP {status}) is not from Tickdex. Check the URL.")
    if status in (429, 502, 503, 504):
        return ConnectionError(error.message)
    return RefusedError(error.code, error.message, error.history)


class Rest:
    """Makes GET requests to one service, with its API key if there is one."""

    def __init__(self, url: str, key: str | None, tls: ssl.SSLContext | None) -> None:
        try:
            self._parts = parts = urlsplit(url.rstrip("/"))
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or self._parts.username or self._parts.query:
            raise InputError("Write the address of Tickdex like http://127.0.0.1:8750, with no key in it.")
        key = key.strip() if key else None
        if key and not (key.isascii() and key.isprintable()):
            raise InputError("The API key contains characters that no key has. Copy it again.")
        self.url = url.rstrip("/")
        self.stream_url = "ws" + self.url[4:] + "/v1/stream"
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.tls = (tls or ssl.create_default_context()) if self._parts.scheme == "https" else None

    def get(self, target: str, kind: type[T]) -> T:
        address = self._parts.netloc
        connection = (
            http.client.HTTPSConnection(address, timeout=TIMEOUT, context=self.tls)
            if self.tls
            else http.client.HTTPConnection(address, timeout=TIMEOUT)
        )
        try:
            connection.request("GET", self._parts.path + target, headers=self.headers)
            response = connection.getresponse()
            status, body = response.status, response.read()
        except ssl.SSLCertVerificationError:
            raise
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or error
            raise ConnectionError(f"Tickdex does not answer at {self.url}: {cause}") from None
        finally:
            connection.close()
        if status != 200:
            raise refusal(status, body)
        return msgspec.json.decode(body, type=kind)

    def pages(self, target: str | None, page: type[Page[Any]]) -> Iterator[Any]:
        while target:
            found = self.get(target, page)
            yield from found.items
            target = found.next
