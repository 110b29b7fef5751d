"""Starting a log in a Redis that has none."""

import secrets
from collections.abc import Iterable, Sequence
from itertools import chain

from engine.basics.times import MILLISECOND
from engine.entries import inputs
from engine.entries.inputs import NEWEST_CALCULATION, Entry
from publishers.source import LOG_ID
from tickdex.log import pages, scripts
from tickdex.log.connection import Argument
from tickdex.log.records import ORIGIN, Recovered
from tickdex.log.streams import Log


async def create_log(
    log: Log,
    simulated: bool,
    *,
    history: Iterable[Entry] = (),
    recovered: Recovered | None = None,
    calculation: int = NEWEST_CALCULATION,
) -> bool:
    """Creates the log unless it exists: empty, with a `history`, or continuing from the archive."""
    position, seq = recovered.checkpoint[:2] if recovered else (ORIGIN, 0)
    start = inputs.Start(simulated, recovered.calculation if recovered else calculation)
    state: list[Argument] = ["format", inputs.format_of(start), "simulated", int(simulated)]
    state += ["position", str(position), "archived", str(position), "seq", seq, "trimmed", seq]
    parts: list[Sequence[Argument]] = [state, [], [], []]
    entries: list[Argument]
    if recovered:
        log.seen.note(position, seq)
        state += "rebuilt", 1
        memory = [part for name, value in recovered.memory.items() for part in (name.encode(), value)]
        parts[1:] = recovered.checkpoint.fields(), pages.newest(recovered.latest), memory
        entries = [str(position), "archive", inputs.encode(inputs.Tick()), "*", "lost", log.seen.loss_entry()]
    else:
        parts[3], past = [LOG_ID, secrets.token_hex(8)], list(history)
        first = f"{past[0].time // MILLISECOND}-*" if past else "*"
        entries = [first, "start", inputs.encode(start)]
        for entry in past:
            entries += f"{entry.time // MILLISECOND}-*", "history", entry.payload
    lists = chain.from_iterable((len(part), *part) for part in parts)
    created = await log.namespace.run(scripts.CREATE, *log.clock.expected(), *lists, *entries)
    await log.identify()
    log.expect(simulated)
    return bool(created)
