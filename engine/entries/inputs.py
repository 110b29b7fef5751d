"""The entries of the input log other than trades. Nothing outside the log may affect a published number."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct, field

from engine.basics.errors import InputError
from engine.basics.formats import check_format
from engine.data.records import DECISIONS, Daily, Event, Fx, MarketHistory, Membership, Rate
from engine.definition import Definition
from engine.definition.stored_form import fits_format_1, stored_form
from engine.index import IndexState
from engine.messages.outputs import Correction

FORMAT = 2
NEWEST_CALCULATION = 2


class Entry(NamedTuple):
    """A log entry: its log time, and a packed trade batch or an encoded input."""

    time: int
    payload: bytes


class _Input(Struct, tag_field="type", kw_only=True):
    """The base of all inputs. Defaults are written out, so that changing one cannot change a stored log."""


class Tick(_Input, tag="tick"):
    """Advances log time when nothing trades."""


class SkipValues(_Input, tag="skip-values"):
    """No values fall due before the log time `until`. It thins out simulated history, and only that."""

    until: int


class Start(_Input, tag="start"):
    """The first entry of a live log. It says which version of the calculation the log starts on."""

    simulated: bool
    calculation: int = 1


class Upgrade(_Input, tag="upgrade"):
    """Switches the log to a later version of the calculation from this entry on."""

    calculation: int


class Lost(_Input, tag="lost"):
    """Records that the entries since the previous one were lost.

    Subscribers may have seen outputs up to `seq`. No level is published for the lost span, since it could
    differ from what they saw.
    """

    seq: int


class Reference(_Input, tag="reference"):
    """Daily rows, events, rates and lists from one source."""

    daily: list[Daily] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rates: list[Rate] = field(default_factory=list)
    fx: list[Fx] = field(default_factory=list)
    lists: list[Membership] = field(default_factory=list)
    source: str = ""
    simulated: bool = False

    def check_for(self, indices: int, simulated: bool) -> None:
        """Refuses data that must not enter a log with this many indices, which is simulated or real."""
        if self.simulated and not simulated:
            raise InputError(
                f"{self.source} is simulated data, and cannot be loaded into a log of real data."
            )
        for event in self.events:
            if event.kind in DECISIONS and not event.index and indices > 1:
                raise InputError(
                    f"{self.source}: the {event.kind} of {event.asset} on {event.date} would apply to "
                    'every index. Add a column "index" that names the index it is meant for.'
                )


class WarmStart(_Input, tag="warmstart"):
    """What each market traded before the feeds connected. It is safe to repeat this entry."""

    markets: list[MarketHistory]


class VenueCoverage(Struct, omit_defaults=True):
    """A feed's statement that the log already has every trade of a venue from before `through`.

    `through` does not advance while the venue is unreachable or a gap is still open. When the feed gives up
    on a gap, it lists the gap's start and end under `lost`, in the entry whose `through` passes it.
    """

    venue: str
    through: int
    refetching: bool = False  # Whether the feed is still fetching the trades after `through`.
    lost: list[tuple[int, int]] = field(default_factory=list)


class Coverage(_Input, tag="coverage"):
    """Reports how complete the log is for each venue.

    A close waits for this, and is partial if it has gaps.
    """

    venues: list[VenueCoverage]
    feed: str = ""  # Tells redundant feeds apart. A feed that restarts takes a new name.


class Report(_Input, tag="report"):
    """A message for subscribers from a feed, a provider or the service. It is published as a notice."""

    kind: str
    text: str
    index: str | None = None


class Decision(_Input, kw_only=True):
    """An operator's decision, with who made it and why. It applies at `effective`, or else at once."""

    who: str = ""
    why: str = ""
    effective: Annotated[datetime, Meta(tz=True)] | None = None


class Define(Decision, tag="define"):
    """Adds an index, or changes its definition while keeping its level.

    With `state`, the index continues from a state that was calculated elsewhere, such as in a backtest.
    """

    definition: Definition
    state: IndexState | None = None


class Suspend(Decision, tag="suspend"):
    """Stops publishing an index's values and closes until it is resumed."""

    index: str


class Resume(Decision, tag="resume"):
    """Publishes a suspended index again."""

    index: str


class Terminate(Decision, tag="terminate"):
    """Ends an index permanently. Its next close is its last."""

    index: str


class Exclude(Decision, tag="exclude"):
    """Leaves a venue's trades out of all prices until it is restored."""

    venue: str


class Restore(Decision, tag="restore"):
    """Counts an excluded venue's trades again."""

    venue: str


class Override(Decision, tag="override"):
    """Sets an asset's price in values and closes. An override without a `price` ends the one in force."""

    asset: str
    price: Decimal | None = None


class Correct(Decision, tag="correct"):
    """Publishes revisions, and replaces the states of indices so that later levels follow from them.

    The correction was calculated as of output `seq` and the states in `replaces`. It is refused if those
    states have changed, or another correction has been made, since then. `basis` says which inputs were
    amended, so that `verify` can calculate it again.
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
    | Upgrade
    | Lost
    | Reference
    | WarmStart
    | Coverage
    | SkipValues
    | Report
    | Define
    | Suspend
    | Resume
    | Terminate
    | Exclude
    | Restore
    | Override
    | Correct
)

_MAGIC = b"TXJ"
_decoder = msgspec.json.Decoder(Input)


def encode(item: Input) -> bytes:
    """Encodes an input in the oldest format that can hold it, so that an older release can read it too."""
    header = _MAGIC + bytes([format_of(item)])
    if isinstance(item, Define):
        item = msgspec.structs.replace(item, definition=stored_form(item.definition))
    return header + msgspec.json.encode(item)


def format_of(item: Input) -> int:
    """Returns the format that an input needs.

    Format 2 is for inputs that release 0.1.0 would misread. They must stay out of a log on calculation 1.
    """
    match item:
        case Start() | Upgrade():
            return min(item.calculation, 2)
        case Define():
            return 1 if fits_format_1(item.definition) else 2
        case Reference() if any(row.weight is not None for row in item.lists):
            return 2
        case Reference():
            return 2 if any(event.kind == "confirm" or event.time is not None for event in item.events) else 1
        case Correct(reference=Reference() as reference):
            return format_of(reference)
        case Coverage() | Terminate() | SkipValues():
            return 2
    return 1


def decode(payload: bytes) -> Input:
    if len(payload) < 4 or not payload.startswith(_MAGIC):
        raise InputError(
            "A log entry is damaged: it is neither a batch of trades nor any other known kind of entry."
        )
    check_format("A log entry", payload[3], FORMAT)
    try:
        item: Input = _decoder.decode(payload[4:])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"A log entry is damaged: {error}") from None
    return item
