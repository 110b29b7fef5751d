"""Loads what a publisher starts from: each index's newest messages, and the corrections to them."""

from collections.abc import Callable

from engine.basics.errors import InputError, UnavailableError
from engine.basics.times import to_micros
from engine.messages.outputs import Close, Defined, Output, Value
from publishers.source import Source

_PAGE = 10_000


async def load_latest(source: Source, take: Callable[[Output], None]) -> int:
    """Passes each message to `take`, definitions first and corrections last. Returns the newest `seq`."""
    latest = await source.latest()
    messages = sorted(latest.messages, key=lambda each: (type(each) is not Defined, each.seq))
    for message in messages:
        take(message)
    # A correction may supply an index's first close. So without a close, the search starts at the definition.
    since = {each.index: each.time for each in messages if isinstance(each, Defined | Close)}
    times = [*since.values(), *(each.time for each in messages if isinstance(each, Value))]
    start, after = to_micros(min(times)) if times else None, 0
    while after < latest.seq:
        try:
            page = await source.history("correction", None, start, None, after=after, limit=_PAGE)
        except UnavailableError as error:  # Without the corrections, a wrong level would look right.
            raise InputError(f"{error} Restore the file; `tickdex verify` lists what is damaged.") from None
        for correction in page:
            if correction.seq <= latest.seq:
                take(correction)
        after = page[-1].seq if len(page) == _PAGE else latest.seq
    return latest.seq
