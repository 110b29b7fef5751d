"""Posts messages over HTTP, signed according to the Standard Webhooks specification.

A webhook gets its messages in order, one at a time, at least once. Its cursor moves past a message only
after a 2xx answer, so a crash repeats at most one message, with the same id.
"""

import base64
import hashlib
import hmac
import os
import time
from functools import partial
from typing import Annotated, Literal
from urllib.parse import urlsplit

import aiohttp
from msgspec import Meta, Struct
from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.messages.outputs import Output, encode
from publishers.access import ALL, is_loopback
from publishers.delivery import DeliveryError, Stored, deliver_with_retries, follow, recall, remember
from publishers.source import Source

Type = Literal["value", "prices", "close", "composition", "correction", "notice", "definition"]
Seconds = Annotated[float, Meta(gt=0, le=300)]

SHORTEST_SECRET = 24
SAVE_EVERY = 10  # Seconds between saves of the cursor while the webhook has nothing to send.


class WebhookSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(pattern=r"^[\w.-]{1,64}\Z", description='one word, such as "vendor-a"')]
    url: str
    secret_env: str  # The environment variable that holds the secret, or several separated by spaces.
    indices: Annotated[tuple[str, ...], Meta(min_length=1)] = (ALL,)
    types: Annotated[tuple[Type, ...], Meta(min_length=1)] = ("value", "close", "correction")
    timeout: Seconds = 10
    retry: Seconds = 1  # The first pause after a failure, in seconds.

    def __post_init__(self) -> None:
        address = urlsplit(self.url)
        if address.scheme not in ("https", "http") or not address.hostname or address.port == 0:
            raise ValueError("url must be an address that begins with https:// or http://")


class _Cursor(Stored):
    seq: int


class Webhook:
    """Posts messages to one receiver. Raises `InputError` without a usable secret."""

    def __init__(self, settings: WebhookSettings) -> None:
        self.name = f"webhook {settings.name}"
        self._settings, self._secrets = settings, _secrets(settings)

    async def run(self, source: Source) -> None:
        """Posts messages until it is cancelled. A new webhook starts with the next message."""
        cursor = await recall(source, self.name, _Cursor) or _Cursor((await source.latest()).seq)
        await remember(source, self.name, cursor)
        saved, values = time.monotonic(), not {"value", "prices"}.isdisjoint(self._settings.types)
        async with aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=self._settings.timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
            # Uses the environment's proxy.
            trust_env=not is_loopback(urlsplit(self._settings.url).hostname or ""),
        ) as session:
            async for messages in follow(
                source, self.name, self._settings.indices, cursor.seq, values=values
            ):
                for message in filter(self._wants, messages):
                    post = partial(self._post, session, message)
                    await deliver_with_retries(
                        self.name, f"message {message.seq}", post, self._settings.retry
                    )
                    await remember(source, self.name, _Cursor(message.seq))
                if time.monotonic() - saved > SAVE_EVERY:
                    await remember(source, self.name, _Cursor(messages[-1].seq))
                    saved = time.monotonic()

    def _wants(self, message: Output) -> bool:
        indices = self._settings.indices
        concerned = ALL in indices or message.index is None or message.index in indices
        return concerned and message.__struct_config__.tag in self._settings.types

    async def _post(self, session: aiohttp.ClientSession, message: Output) -> None:
        body, key, sent = encode(message), _idempotency_key(message), str(int(time.time()))
        signed = f"{key}.{sent}.".encode() + body
        signatures = [base64.b64encode(hmac.digest(secret, signed, "sha256")) for secret in self._secrets]
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "tickdex",
            "Idempotency-Key": key,
            "webhook-id": key,
            "webhook-timestamp": sent,
            "webhook-signature": " ".join(f"v1,{signature.decode()}" for signature in signatures),
        }
        # The URL may contain a token, so the text of any error that could quote it is not logged.
        try:
            async with session.post(
                self._settings.url, data=body, headers=headers, allow_redirects=False
            ) as response:
                if not 200 <= response.status < 300:
                    wait = response.headers.get("Retry-After", "")
                    raise DeliveryError(f"HTTP {response.status}", float(wait) if wait.isdecimal() else 0)
        except TimeoutError:
            raise DeliveryError(f"no answer in {self._settings.timeout:g} s") from None
        except aiohttp.ClientConnectorError as error:
            raise DeliveryError(str(error)) from None  # It names only the host and the port.
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DeliveryError(f"the request failed ({type(error).__name__})") from None


def _idempotency_key(message: Output) -> str:
    """Returns an id that is the same each time a message is sent, and differs between logs.

    `delayed` is left out of the digest, since it can change when a message is calculated again.
    """
    return f"tdx_{message.seq}_{hashlib.sha256(encode(replace(message, delayed=False))).hexdigest()[:16]}"


def _secrets(settings: WebhookSettings) -> list[bytes]:
    texts = os.environ.get(settings.secret_env, "").split()
    try:
        secrets = [base64.b64decode(text.removeprefix("whsec_"), validate=True) for text in texts]
    except ValueError:
        secrets = []
    if not secrets or min(map(len, secrets)) < SHORTEST_SECRET:
        raise InputError(
            f"The environment variable that secret_env names for the webhook {settings.name} "
            f"{'has no usable secret' if texts else 'is not set'}. It needs at least {SHORTEST_SECRET} "
            "bytes in base64; make them with `openssl rand -base64 32`."
        )
    return secrets
