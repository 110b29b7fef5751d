"""Reads a MarketDataRequest, and builds the messages that answer it. Nothing here does I/O."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from engine.messages.outputs import Correction
from publishers.access import ALL, Grant
from publishers.fix.levels import CLOSE, VALUE, Level, Levels, NewestLevels, entry, entry_type
from publishers.fix.wire import WRONG_COUNT, FieldError, Fields, Message, MessageType, Tag

# Values of MDReqRejReason.
UNKNOWN, DUPLICATE, TOO_MANY, NOT_PERMITTED, BAD_REQUEST_TYPE, BAD_UPDATE_TYPE, BAD_ENTRY_TYPE = "0123468"

_CODES = {"4": "isin", "5": "ric", "A": "bloomberg", "8": "id"}  # By SecurityIDSource.
_INSTRUMENT = Tag.Symbol, Tag.SecurityID, Tag.SecurityIDSource

Instrument = dict[Tag, str]
Answer = tuple[MessageType, Fields]


class RequestError(Exception):
    """The request is refused with a MarketDataRequestReject."""

    def __init__(self, reason: str | None, text: str) -> None:
        super().__init__(text)
        self.reason = reason


@dataclass
class Subscription:
    """One open request. It has been sent all its messages up to the seq `after`.

    `named` maps each index to the fields by which the request named it, so that answers can repeat them.
    """

    id: str
    types: set[str]
    named: dict[str, Instrument]
    incremental: bool
    after: int
    grant: Grant
    levels: Levels
    _shown: dict[str, NewestLevels] = field(default_factory=dict)

    def snapshots(self) -> list[Answer]:
        for index, listing in sorted(self.levels.listings.items()):
            if self._covers(index):
                self._shown[index] = NewestLevels(
                    {k: v for k, v in listing.newest.items() if k in self.types}
                )
        return [self._snapshot(index) for index in self._shown]

    def wants(self, level: Level) -> bool:
        return self._covers(level.index) and level.seq > self.after and entry_type(level) in self.types

    def update(self, level: Level) -> Answer | None:
        index, kind = level.index, entry_type(level)
        self.after = level.seq
        if not self.incremental:
            return (
                self._snapshot(index) if self._shown.setdefault(index, NewestLevels()).take(level) else None
            )
        # A correction is always sent as a change, even if no level had been published for that time.
        # A vendor would take a new entry for the newest level.
        return MessageType.Incremental, [
            (Tag.MDReqID, self.id),
            (Tag.NoMDEntries, 1),
            (Tag.MDUpdateAction, int(isinstance(level, Correction))),
            (Tag.MDEntryType, kind),
            (Tag.MDEntryID, f"{index}/{kind}/{level.time:%Y%m%d-%H:%M:%S}"),
            *self._instrument(index),
            *self._entry(level),
        ]

    def _covers(self, index: str) -> bool:
        return index in self.named or (ALL in self.named and self.grant.may_read(index))

    def _snapshot(self, index: str) -> Answer:
        shown = self._shown[index]
        fields: Fields = [(Tag.MDReqID, self.id), *self._instrument(index), (Tag.NoMDEntries, len(shown))]
        for kind in sorted(shown):
            fields += (Tag.MDEntryType, kind), *self._entry(shown[kind])
        return MessageType.Snapshot, fields

    def _instrument(self, index: str) -> Fields:
        named = self.named.get(index, {})
        return [
            (Tag.Symbol, named.get(Tag.Symbol) or index),
            *((tag, named.get(tag)) for tag in _INSTRUMENT[1:]),
        ]

    def _entry(self, level: Level) -> Fields:
        listing = self.levels.listings.get(level.index)
        return entry(level, listing.currency if listing else "")


def subscription(request: Message, grant: Grant, levels: Levels, room: int) -> Subscription:
    """Checks a request and returns its subscription. The request may name at most `room` instruments."""
    types = [value for tag, value in request.pairs if tag == Tag.MDEntryType]
    instruments = list(_instruments(request))
    for count, group in (Tag.NoMDEntryTypes, types), (Tag.NoRelatedSym, instruments):
        if request.number(count) != len(group) or not group:
            raise FieldError(
                count, WRONG_COUNT, f"must be at least 1 and match its group, which has {len(group)}"
            )
    if not set(types) <= {VALUE, CLOSE}:
        raise RequestError(BAD_ENTRY_TYPE, "MDEntryType (269) may be 3 for index values or 5 for closes.")
    if (updates := request.get(Tag.MDUpdateType) or "1") not in ("0", "1"):
        raise RequestError(BAD_UPDATE_TYPE, "MDUpdateType (265) may be 0 or 1.")
    if len(instruments) > room:
        raise RequestError(
            TOO_MANY, f"The session has room for {room} more instruments. The symbol * counts as one."
        )
    named = {_resolve(instrument, grant, levels): instrument for instrument in instruments}
    return Subscription(
        request.text(Tag.MDReqID), set(types), named, updates == "1", levels.seq, grant, levels
    )


def _instruments(request: Message) -> Iterator[Instrument]:
    """Splits the repeating group. A repeated tag begins the next instrument, so Symbol may be left out."""
    instrument: Instrument = {}
    for tag, value in request.pairs:
        if tag in _INSTRUMENT:
            if tag in instrument or (tag == Tag.Symbol and instrument):
                yield instrument
                instrument = {}
            instrument[Tag(tag)] = value
    if instrument:
        yield instrument


def _resolve(instrument: Instrument, grant: Grant, levels: Levels) -> str:
    """Returns the id of the index that is meant.

    An index that the key may not read is refused in the same words whether or not it exists.
    """
    code = instrument.get(Tag.SecurityID) or instrument.get(Tag.Symbol, "")
    kinds = list(_CODES.values())
    if instrument.get(Tag.SecurityID) and (source := instrument.get(Tag.SecurityIDSource)):
        if source not in _CODES:
            raise RequestError(
                UNKNOWN, "SecurityIDSource (22) may be 4 (ISIN), 5 (RIC), A (Bloomberg) or 8 (id)."
            )
        kinds = [_CODES[source]]
    if code == ALL or ("id" in kinds and code in levels.listings and grant.may_read(code)):
        return code
    found = [
        index
        for index, listing in sorted(levels.listings.items())
        if grant.may_read(index) and any(listing.codes.get(kind) == code for kind in kinds)
    ]
    if len(found) > 1:
        raise RequestError(UNKNOWN, f'"{code}" could be {" or ".join(found)}. Ask by id.')
    if found:
        return found[0]
    if grant.may_read(ALL) or grant.may_read(code):
        raise RequestError(UNKNOWN, f'There is no index "{code[:100]}". The symbol * gives them all.')
    raise RequestError(NOT_PERMITTED, f'This key may not read an index named "{code[:100]}".')
