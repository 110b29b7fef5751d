"""What an empty Redis is rebuilt from: the tail, sealed into a segment, and the calculator at its end."""

import sys
from contextlib import suppress
from itertools import chain

from engine.basics.times import DAY
from engine.calculator import Calculator
from engine.calculator.checkpoint import decode
from engine.entries.inputs import Entry
from engine.messages.outputs import Output, Prices, Value
from tickdex.archive.archive import Archive
from tickdex.archive.history import History
from tickdex.archive.manifest import Link
from tickdex.archive.sealing import seal
from tickdex.archive.tail import BrokenTailError
from tickdex.log import Checkpoint, Recovered

_LONGEST_BREAK = 14 * DAY  # The longest time between two values or closes of an index that is not suspended.


def recover(archive: Archive) -> Recovered | None:
    """Returns what an empty Redis continues from, or None if the archive is empty.

    Several processes may call it at once.
    """
    pieces, head = archive.tail.pieces(), archive.manifest.head()
    checkpoint = complete_tail(archive, head)
    while checkpoint.position > head.segment.end.position:
        head = seal(archive, head, checkpoint)
    if (data := archive.checkpoint(head.segment)) is None:
        return None
    end = head.segment.end
    archive.tail.drop(end)
    archive.tail.set_aside(pieces)
    calculator = Calculator.restore(data)
    intraday = {name for name, item in calculator.definitions().items() if item.intraday}
    latest = _latest(archive, head, intraday)
    return Recovered(
        Checkpoint(end.position, end.seq, data),
        latest,
        decode(data).simulated,
        archive.memory(),
        calculator.calculation,
    )


def complete_tail(archive: Archive, head: Link) -> Checkpoint:
    """Calculates the outputs that the tail lacks and adds them. Returns a checkpoint at the tail's end."""
    data = archive.checkpoint(head.segment)
    calculator = Calculator.restore(data) if data else Calculator()
    reached, uncopied = head.segment.end, []
    with suppress(BrokenTailError):  # What lies beyond the break is part of the lost span.
        for piece in archive.tail.read(reached, archive.tail.end(reached)):
            reached = piece.end
            uncopied += calculator.apply([Entry(*entry) for entry in piece.entries])
            uncopied = [output for output in uncopied if output.seq > reached.seq]
    if uncopied:
        reached = archive.tail.add(reached, [], [], uncopied)
    return Checkpoint(reached.position, reached.seq, calculator.checkpoint())


def _latest(archive: Archive, head: Link, intraday: set[str]) -> list[Output]:
    """Returns recent messages, among which is each index's newest of each type."""
    found = History(archive).find("definition", None, None, None, 0, sys.maxsize)
    for number in range(head.segment.number, 0, -1):
        segment = archive.manifest.link(number).segment
        if segment.end.time < head.segment.end.time - _LONGEST_BREAK:
            break
        tables = ("closes", "compositions", "corrections", *(("values", "prices") if intraday else ()))
        newest: dict[tuple[type, str | None], Output] = {}
        for message in chain.from_iterable(archive.outputs(segment, tables)):
            if isinstance(message, Value | Prices):
                newest[type(message), message.index] = message
            else:
                found.append(message)
        found += [message for message in newest.values() if message.index in intraday]
        intraday -= {index for _, index in newest}
    return sorted(found, key=lambda message: message.seq)
