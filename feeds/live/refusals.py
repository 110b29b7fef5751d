"""What it means when a server refuses a request or a websocket handshake, and how long to stay away."""

import re
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from feeds.live.pacing import backoff


class Refusal(NamedTuple):
    """`first_pause` is a multiple of the setting `retry`. A `lasting` refusal is not over in a moment."""

    meaning: str
    remedy: str
    first_pause: int
    lasting: bool


_GO_ROUND = "Set a proxy for it, or leave it out of `use` under [feeds]."
_SLOW_DOWN = "If this goes on, raise its `request_interval` and `connect_interval`."

REFUSALS = {
    401: Refusal("it needs a key, or does not accept this one", "Check its key.", 20, lasting=True),
    403: Refusal("it refuses this country, address or key", _GO_ROUND, 20, lasting=True),
    407: Refusal("the proxy wants a user and password", "Put them in the proxy's address.", 20, lasting=True),
    # Binance's shortest ban is two minutes, and asking during a ban makes it longer.
    418: Refusal("it has banned this address for too many requests", _SLOW_DOWN, 480, lasting=True),
    429: Refusal("it has had too many requests from this address", _SLOW_DOWN, 4, lasting=False),
    451: Refusal("it does not serve this country", _GO_ROUND, 20, lasting=True),
}
_LONGEST_PAUSE = 2400  # A multiple of `retry`. Bybit lifts a ban only after ten minutes without a request.


def describe_status(status: int, body: bytes = b"") -> str:
    """Returns one line about an HTTP status, with the server's own words unless they are a web page."""
    said = " ".join(body[:2000].decode(errors="replace").split())
    said = "" if re.search(r"<[a-zA-Z!?/]", said) or not said.isprintable() else said[:120]
    if refusal := REFUSALS.get(status):
        return f"HTTP {status}, {refusal.meaning}" + (f" ({said})" if said else "")
    return f"HTTP {status} {said}".strip()


def pause_after(status: int, headers: Mapping[str, str], retry: float, earlier: int) -> float:
    """Returns the seconds to wait after this answer, if `earlier` refusals came just before it."""
    if (asked := retry_after(headers)) is not None:
        return asked
    if refusal := REFUSALS.get(status):
        return min(backoff(refusal.first_pause * retry, earlier), _LONGEST_PAUSE * retry)
    return 0


def retry_after(headers: Mapping[str, str]) -> float | None:
    """Returns the Retry-After header in seconds, whether it was given in seconds or as a date."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d{1,7}(\.\d+)?", text):
        return float(text)
    try:
        return parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        return None
