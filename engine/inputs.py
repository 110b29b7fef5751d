"""Everything in the input log besides trades. Nothing else may affect a published number."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct, field

from engine.definition import Definition
from engine.errors import InputError, NewerFormatError
from engine.index import IndexState
from engine.outputs import Correction
from engine.records import DECISIONS, Daily, Event, Fx, Membership, Rate

FORMAT = 1


class Entry(NamedTuple):
    """A log entry: its log time, and a packed trade batch or an encoded input."""

    time: int
    payload: bytes


class _Input(Struct, tag_field="type", tag=str.lower, kw_only=True):
    """Defaults are written out, so that a later change of default cannot change a stored log."""


class Tick(_Input):
    """Moves log time when nothing trades."""


class Start(_Input):
    """The first entry of a live log."""

    simulated: bool


class Lost(_Input):
    """The entries since the one before are gone, and subscribers may have seen outputs up to `seq`.

    Nothing is published for that span, since it could differ from what they saw.
    """

    seq: int


class Reference(_Input):
    daily: list[Daily] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rates: list[Rate] = field(default_factory=list)
    fx: list[Fx] = field(default_factory=list)
    lists: list[Membership] = field(default_factory=list)
    source: str = ""
    simulated: bool = False

    def check_for(self, indices: int, simulated: bool) -> None:
        """Before it goes into a log with this many indices."""
        if self.simulated and not simulated:
            raise InputError(f"{self.source} is simulated, and never mixes with real data.")
        for event in self.events:
            if event.kind in DECISIONS and not event.index and indices > 1:
                raise InputError(
                    f"{self.source}: the {event.kind} of {event.asset} on {event.date} would apply to "
                    'every index. Name the one that it is for in a column "index".'
                )


class MarketHistory(Struct):
    """`hours` maps the start of a UTC hour to its base volume; `time` is that of the last trade."""

    venue: str
    symbol: str
    hours: dict[int, float]
    price: float | None = None
    time: int | None = None


class WarmStart(_Input):
    """What traded before the feeds connected. Repeating it does no harm."""

    markets: list[MarketHistory]


class Report(_Input):
    """Something that a feed, a provider or the service has to tell subscribers; it becomes a notice."""

    kind: str
    text: str
    index: str | None = None


class Decision(_Input, kw_only=True):
    """A use of discretion, on record. It applies at `effective`, or else at once."""

    who: str = ""
    why: str = ""
    effective: Annotated[datetime, Meta(tz=True)] | None = None


class Define(Decision):
    """Adds an index, or changes its definition and keeps its level. `state` continues from elsewhere."""

    definition: Definition
    state: IndexState | None = None


class Suspend(Decision):
    index: str


class Resume(Decision):
    index: str


class Exclude(Decision):
    venue: str


class Restore(Decision):
    venue: str


class Override(Decision):
    """Fixes an asset's price in values and closes; no price ends the override."""

    asset: str
    price: Decimal | None = None


class Correct(Decision):
    """Publishes revisions. `states` replaces those indices' states, so that later levels follow from them.

    It was worked out as of output `seq` and the states in `replaces`, and is refused if those have
    moved on. `basis` says what was changed, so that it can be worked out again.
    """

    revisions: list[Correction]
    states: dict[str, IndexState] = field(default_factory=dict)
    replaces: dict[str, IndexState] = field(default_factory=dict)
    seq: int = 0
    reference: Reference | None = None
    basis: dict[str, object] = field(default_factory=dict)


Input = (
    Tick
    | Start
    | Lost
    | Reference
    | WarmStart
    | Report
    | Define
    | Suspend
    | Resume
    | Exclude
    | Restore
    | Override
    | Correct
)

_MAGIC = b"TXJ"
_decoder = msgspec.json.Decoder(Input)


def encode(item: Input) -> bytes:
    return _MAGIC + bytes([FORMAT]) + msgspec.json.encode(item)


def decode(payload: bytes) -> Input:
    if len(payload) < 4 or not payload.startswith(_MAGIC):
        raise InputError("A log entry is damaged: it is neither trades nor an input.")
    if payload[3] != FORMAT:
        raise NewerFormatError("A log entry", payload[3], FORMAT)
    try:
        item: Input = _decoder.decode(payload[4:])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"A log entry is damaged: {error}") from None
    return item
