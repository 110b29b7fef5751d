"""Noticing that Redis has evicted part of the log, or that another client has trimmed or deleted it."""

from collections.abc import Sequence

from tickdex.log import scripts
from tickdex.log.connection import TroubleError
from tickdex.log.namespace import Namespace

STREAMS = ("inputs", "outputs", "events")
_CONTENTS = {
    "inputs": "trades and other inputs",
    "outputs": "published messages",
    "events": "closes, compositions and notices",
    "latest": "the indices' latest messages",
    "saved": "the checkpoint",
    "memory": "delivery cursors and other records",
}


class RemovedError(TroubleError):
    """Something other than Tickdex has removed part of the log."""

    def __init__(self, namespace: Namespace, keys: Sequence[str]) -> None:
        what = "; ".join(_CONTENTS[key] for key in keys)
        super().__init__(
            f"Redis has evicted part of the log, or another client has removed it ({what}). Set "
            "maxmemory-policy noeviction, and let nothing else change Tickdex's keys. If this lasts over two "
            f"minutes, delete the key {namespace.keys['state']} to have the log rebuilt from the archive"
        )


async def removed_keys(namespace: Namespace) -> list[str]:
    """Returns the short names of the keys from which something other than Tickdex has removed data."""
    return [name.decode() for name in await namespace.run(scripts.REMOVED)]


async def require_whole(namespace: Namespace, *keys: str) -> None:
    """Raises `RemovedError` if something is missing from any of these keys."""
    if removed := [name for name in await removed_keys(namespace) if name in keys]:
        raise RemovedError(namespace, removed)
