"""What webhooks, close files and FIX share: state that survives a restart, and retrying a delivery."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from typing import TypeVar

import msgspec
from msgspec import Struct
from prometheus_client import Counter, Gauge

from engine.basics.formats import check_json_format
from engine.messages.outputs import Output
from publishers.access import ALL
from publishers.source import Source

log = logging.getLogger(__name__)

FORMAT = 1
LONGEST_PAUSE = 300

FAILURES = Counter("tickdex_delivery_failures", "Delivery attempts that failed", ["destination"])
FAILING = Gauge("tickdex_delivery_failing", "1 while a failed delivery is being retried", ["destination"])
DELIVERED = Counter("tickdex_deliveries", "Webhook messages or sets of close files sent", ["destination"])


class Stored(Struct, kw_only=True):
    """The base class of a channel's state in Redis. It records the format number."""

    format: int = FORMAT


State = TypeVar("State", bound=Stored)


async def recall(source: Source, name: str, shape: type[State]) -> State | None:
    if (text := await source.recall(name)) is None:
        return None
    check_json_format(f"The stored state of {name}", text, FORMAT)
    return msgspec.json.decode(text, type=shape)


async def remember(source: Source, name: str, state: Stored) -> None:
    await source.remember(name, msgspec.json.encode(state))


async def follow(
    source: Source, destination: str, indices: Collection[str], after: int, *, values: bool
) -> AsyncIterator[list[Output]]:
    """Yields the outputs after the seq `after`.

    Warns once about each unknown index, since a misspelt id would leave the recipient waiting for ever.
    """
    unchecked = set(indices) - {ALL}
    async for messages in source.follow(after, archived=True, values=values):
        if unchecked:
            known = {message.index for message in (await source.latest()).messages}
            for index in sorted(unchecked - known):
                log.warning(
                    "%s lists the index %s, but no index has that id so far. Check the spelling.",
                    destination, index,
                )  # fmt: skip
            unchecked.clear()
        yield messages


class DeliveryError(Exception):
    """A delivery failed and may succeed later. `wait` is the pause in seconds that was asked for."""

    def __init__(self, why: str, wait: float = 0) -> None:
        super().__init__(why)
        self.wait = wait


async def deliver_with_retries(
    destination: str, what: str, attempt: Callable[[], Awaitable[None]], pause: float
) -> None:
    """Retries a delivery until it succeeds, doubling the pause each time. Nothing is ever skipped."""
    failures = 0
    try:
        while True:
            try:
                await attempt()
                break
            except DeliveryError as error:
                failures += 1
                FAILURES.labels(destination).inc()
                FAILING.labels(destination).set(1)
                wait = max(pause, min(error.wait, 3600))
                log.warning("%s did not take %s: %s. Trying again in %g s.", destination, what, error, wait)
            await asyncio.sleep(wait)
            pause = min(2 * pause, LONGEST_PAUSE)
    finally:
        FAILING.labels(destination).set(0)
    DELIVERED.labels(destination).inc()
    if failures:
        log.info("%s works again, and has taken %s.", destination, what)
