"""How much of the log Redis holds, for the archiver."""

from tickdex.log import scripts
from tickdex.log.records import ORIGIN, Position
from tickdex.log.streams import Log


async def oldest_entry(log: Log) -> Position:
    return await _outermost(log, "XRANGE", "-", "+")


async def newest_entry(log: Log) -> Position:
    """Returns the position of the newest entry, whether or not the calculator has committed it."""
    return await _outermost(log, "XREVRANGE", "+", "-")


async def trim(log: Log, position: Position, seq: int) -> None:
    """Drops what is both archived, up to `position` and `seq`, and behind the checkpoint."""
    await log.namespace.run(scripts.TRIM, str(position), seq)


async def _outermost(log: Log, command: str, *bounds: str) -> Position:
    rows = await log.namespace.primary.call(command, log.namespace.keys["inputs"], *bounds, "COUNT", 1)
    return Position.parse(rows[0][0]) if rows else ORIGIN
