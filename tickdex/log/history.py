"""Searching the outputs that are still in Redis.

Values and prices are nearly all of the stream, so the other kinds have a copy in a small stream of their own.
Each page is marked with the latest time of any message so far, which lets a search skip to its start.
"""

from engine.basics.times import to_micros
from engine.messages.outputs import Output
from publishers.source import Kind, TooOldError
from tickdex.log import pages, scripts
from tickdex.log.namespace import Namespace

_PAGES_A_READ = 200


async def search(
    namespace: Namespace,
    kind: Kind,
    index: str | None,
    start: int | None,
    end: int | None,
    *,
    above: int,
    below: int | None,
    limit: int,
    newest_first: bool = False,
    step: int = 0,
) -> list[Output]:
    """Does `Source.history` for `above < seq < below`. Raises `TooOldError` if those have been trimmed."""
    regular = kind in pages.REGULAR
    key = namespace.keys["outputs" if regular else "events"]
    low = max(above, int(await namespace.run(scripts.SEEK, start))) if regular and start else above
    bounds = [f"{low}-1", "+"]
    if newest_first:
        # The page that holds the message before `below` is under a seq that may be greater.
        last = await namespace.primary.call("XRANGE", key, below, "+", "COUNT", 1) if below else None
        bounds = [last[0][0].decode() if last else "+", bounds[0]]
    found: list[Output] = []
    while len(found) < limit:
        rows, trimmed = await namespace.primary.pipeline(
            ("XREVRANGE" if newest_first else "XRANGE", key, *bounds, "COUNT", _PAGES_A_READ),
            ("HGET", namespace.keys["state"], "trimmed"),
        )
        if above < int(trimmed or 0):
            raise TooOldError
        messages = pages.pick(
            [fields[1] for _, fields in (rows[::-1] if newest_first else rows)], kind, index
        )
        for message in reversed(messages) if newest_first else messages:
            time = to_micros(message.time)
            if end is not None and time > end:
                if regular and not newest_first:
                    return found[:limit]
            elif (
                above < message.seq < (below or message.seq + 1)
                and (index is None or message.index in (index, None))
                and (start is None or start <= time)
                and time % (step or 1) == 0
            ):
                found.append(message)
        if len(rows) < _PAGES_A_READ:
            break
        bounds[0] = f"({rows[-1][0].decode()}"
    return found[:limit]
