"""The HTTP port's own requests and responses, which the Python clients use too."""

import datetime as dt
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from engine.messages import outputs
from engine.messages.views import IndexView

Type = Literal["value", "prices", "close", "composition", "correction", "notice", "definition"]
USUAL_TYPES: frozenset[Type] = frozenset(["value", "close", "composition", "correction", "notice"])
Seq = Annotated[int, Meta(ge=0, le=2**53)]

STATUS = {
    "bad_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "not_yet": 404,
    "unknown_index": 404,
    "method": 405,
    "timeout": 408,
    "ahead": 409,
    "busy": 409,
    "too_old": 410,
    "too_large": 413,
    "limit": 422,
    "rate": 429,
    "internal": 500,
    "unavailable": 503,
}


class Labelled(Struct, kw_only=True):
    """The base of JSON responses. `Call.json` sets `simulated` when it sends one."""

    simulated: bool = False


class Heartbeat(Labelled, tag_field="type", tag="heartbeat", omit_defaults=True):
    """Says that the subscriber has been sent every message up to `seq`. `log` is the name of the log."""

    time: dt.datetime
    seq: int
    log: str | None = None


class Error(Labelled, tag_field="type", tag="error", omit_defaults=True):
    """A refusal. Programs should read `code`, since the wording of `message` may change.

    If a stream could not be resumed, `history` is the path from which to read the missed messages.
    """

    code: str
    message: str
    history: str | None = None


class RefusedError(Exception):
    """Tickdex refused a request. `code` is stable, and the text says why and what to do."""

    def __init__(self, code: str, message: str, history: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.history = history

    def as_message(self, simulated: bool) -> Error:
        return Error(self.code, str(self), self.history, simulated=simulated)


class Value(outputs.Value, tag="value"):
    """An index level. In history, `revision` is 0 unless it was corrected.

    `flags` names each kind of doubt once; `doubts` says for which asset, and why.
    """

    revision: int = 0


class Close(outputs.Close, tag="close"):
    """The closing level of `date`. In history, `revision` is 0 unless it was corrected."""

    revision: int = 0


class Composition(outputs.Composition, tag="composition"):
    """What an index holds. The basket's level is `(sum of the components' worth - adjustment) / divisor`."""

    revision: int = 0


class Change(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A websocket client's request to subscribe or unsubscribe. A single index, or "*", needs no list."""

    op: Literal["subscribe", "unsubscribe"]
    indices: Annotated[list[str], Meta(min_length=1)] | str
    types: Annotated[frozenset[Type], Meta(min_length=1)] | None = None
    after: Seq | None = None
    log: str | None = None


class Index(Labelled):
    """An index's definition and its latest numbers, with any corrections applied."""

    id: str
    name: str
    currency: str
    definition: dict[str, Any]
    value: Value | None
    prices: outputs.Prices | None
    close: Close | None
    compositions: dict[str, Composition]


class Timetables(Labelled):
    """When each index's values and next close are due, as of `time`. A terminated index has no timetable."""

    time: dt.datetime
    indices: dict[str, IndexView]
    suspended: list[str]
    terminated: list[str]
