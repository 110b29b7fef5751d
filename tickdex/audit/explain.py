"""How a value or a close arose, found by calculating it again."""

import asyncio
from bisect import bisect_left
from typing import Literal
from weakref import WeakKeyDictionary

from engine.basics.errors import InputError
from engine.basics.times import DAY, format_time, parse_time, span, to_datetime, to_micros
from engine.messages.outputs import Close, Correction, Value
from engine.messages.views import Explanation
from tickdex.archive.archive import Archive
from tickdex.archive.history import History
from tickdex.audit.amendments import AmendedLog, Amendment, Basis, accepted
from tickdex.audit.record import Record, fold
from tickdex.log import Log

Of = Literal["value", "close"]

# Explanations take turns, so that a burst of requests holds one copy of the recent log and takes one thread.
_turns: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakKeyDictionary()
_MOST_REVISIONS = 10_000


async def explain(log: Log | None, archive: Archive, index: str, time: int, of: Of) -> Explanation:
    async with _turns.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
        record = await Record.load(log, archive, time + (DAY if of == "close" else 0))
        return await asyncio.to_thread(explain_from, record, index, time, of)


def explain_from(record: Record, index: str, time: int, of: Of, revision: int = 0) -> Explanation:
    """Explains a value or a close as it was first published, or one of its revisions."""
    found = published(record, of, index, time, time) + published(record, "correction", index, time, time)
    revisions = [item for item in found if isinstance(item, Correction) and item.of == of]
    wanted = [item for item in found if not isinstance(item, Correction) or item in revisions]
    wanted = [item for item in wanted if getattr(item, "revision", 0) == revision]
    if revision and not wanted:
        raise InputError(f"That {of} has no revision {revision}. It has {len(revisions) or 'none'}.")
    if not wanted:
        raise InputError(_why_missing(record, index, time, of, revisions, f"at {format_time(time)}"))

    # Start early enough to see every trade that was left out of the interval, or of the close window.
    definition = record.calculator(record.before(time)).definitions().get(index)
    window = span(definition.close.window if of == "close" else definition.interval) if definition else 0
    number = record.before(time - window)
    if isinstance(wanted[0], Correction) and (amendment := _amendment(record, wanted[0])):
        amended_log = AmendedLog(record, amendment)
        number, steps = amended_log.origin, amended_log.steps()
    else:
        # Official prices that complete a close come as an entry, which may be the last.
        through = time if of == "value" else record.end.time + 1
        steps = record.steps(number, through, text_ids=True)
    calculator = record.calculator(number, explain=(index, time, of), detail=False)
    for step in steps:
        fold(calculator, step)
        for explanation in calculator.explanations:
            if (explanation.level, explanation.flags) == (wanted[0].level, wanted[0].flags):
                explanation.revisions = revisions
                return explanation
        if calculator.explanations and not revision:
            break
    gives = calculator.explanations[-1].level if calculator.explanations else "none"
    raise InputError(
        f"The {of} of {index} at {format_time(time)} was published as {wanted[0].level}, but the log "
        f"gives {gives}. Run tickdex verify."
    )


def _amendment(record: Record, revision: Correction) -> Amendment | None:
    """Returns the amendment behind a revision, or None if the calculator made the revision itself.

    `who` alone cannot tell the two apart, since an operator's login may be tickdex.
    """
    number = bisect_left(range(record.count + 1), revision.seq, key=lambda at: record.span(at).end.seq)
    # A correction was worked out after every one before it, so it is the last with an earlier `seq`.
    earlier = [item for _, item, taken in accepted(record.span(number)) if taken and item.seq < revision.seq]
    if not earlier or (earlier[-1].who, earlier[-1].why) != (revision.who, revision.why):
        return None
    item = earlier[-1]
    if (basis := Basis.of(item)) is None:
        raise InputError(
            "That revision was worked out elsewhere, and the log does not say how, so it cannot be explained."
        )
    return Amendment(basis, item.reference, basis.through)


def locate(record: Record, index: str, at: str, close: bool) -> tuple[int, Of]:
    """Returns the time and the kind of the number that `at` names.

    A date means its close. A time means the value, or the close if there is only that.
    """
    time = parse_time(at)
    if len(at) > len("2023-03-11"):
        only_close = not published(record, "value", index, time, time) and published(
            record, "close", index, time, time
        )
        return time, "close" if close or only_close else "value"
    day, around = to_datetime(time).date(), (time - DAY, time + 2 * DAY)
    for item in published(record, "close", index, *around) + published(record, "correction", index, *around):
        if not isinstance(item, Value) and item.date == day:
            return to_micros(item.time), "close"
    raise InputError(_why_missing(record, index, time, "close", [], f"for {day}"))


def published(
    record: Record, kind: Of | Literal["correction"], index: str | None, start: int, end: int
) -> list[Value | Close | Correction]:
    found = History(record.archive).find(kind, index, start, end, 0, _MOST_REVISIONS)
    sealed = record.span(record.sealed).end.seq
    messages = [message for message in found if message.seq <= sealed]
    for recent in record.recent:
        messages += recent.outputs((kind + "s",))
    return [
        message
        for message in messages
        if isinstance(message, Value | Close | Correction)
        and index in (None, message.index)
        and start <= to_micros(message.time) <= end
    ]


def _why_missing(
    record: Record, index: str, time: int, of: Of, revisions: list[Correction], when: str
) -> str:
    missing = f"{index} has no {of} {when}"
    if revisions:
        last = revisions[-1]
        return (
            f"{missing} from the live calculation. {last.who} supplied {last.level} as a correction, "
            f"which tickdex explain shows with --revision {last.revision}."
        )
    record.require_entries()
    definitions = record.calculator(record.before(record.end.time + 1)).definitions()
    if index not in definitions:
        return f"There is no index {index}. There are: {', '.join(definitions) or 'none'}."
    reach = 7 * DAY if of == "close" else 100 * span(definitions[index].interval)
    centre = min(time, record.end.time)
    times = [to_micros(item.time) for item in published(record, of, index, centre - reach, centre + reach)]
    if not times:
        return f"{missing}, nor near it. The log ends at {format_time(record.end.time)}."
    return f"{missing}. The nearest is at {format_time(min(times, key=lambda other: abs(other - time)))}."
