"""Applies corrections to published values, closes and compositions."""

from typing import Any

from msgspec.structs import asdict

from engine.messages import outputs
from engine.messages.outputs import Correction, Output
from publishers.http.messages import Close, Composition, Value

Revisable = Value | Close | Composition


def unrevised(message: Output) -> Revisable:
    fields = asdict(message)
    if isinstance(message, outputs.Value):
        return Value(**fields)
    return Close(**fields) if isinstance(message, outputs.Close) else Composition(**fields)


def revised(correction: Correction) -> list[Revisable]:
    """Returns the value, or the close and its compositions, as a correction states them."""
    stamp: dict[str, Any] = {
        "seq": correction.seq,
        "simulated": correction.simulated,
        "revision": correction.revision,
    }
    index, time, level, status = correction.index, correction.time, correction.level, correction.status
    marks: dict[str, Any] = stamp | {"flags": correction.flags, "doubts": correction.doubts}
    if correction.of == "value":
        return [Value(index, time, level, status, **marks)]
    close = Close(index, time, correction.date or time.date(), level, status, **marks)
    return [close, *(Composition(**asdict(each) | stamp) for each in correction.compositions)]


def identity(item: Revisable) -> tuple[object, ...]:
    """Returns a key that is the same for an original and all its revisions."""
    if isinstance(item, Composition):  # An event or a new definition gives a day a second opening.
        return item.date, item.kind, item.time
    return (item.date,) if isinstance(item, Close) else (item.time,)
