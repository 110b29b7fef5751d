"""The log as it should have been: its entries, changed by what corrections say.

The log itself never changes. A correction's `basis` says how to read it differently, and later corrections
read it that way too, so each builds on those before.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from engine.basics.formats import check_format
from engine.basics.times import MINUTE, to_micros
from engine.data.trades import id_key
from engine.entries import inputs
from engine.entries.inputs import Correct, Entry, Reference
from engine.messages.outputs import Notice
from tickdex.archive.input_tables import Step, Trades
from tickdex.audit import late, taking_back
from tickdex.audit.late import Mask
from tickdex.audit.record import TICK, Record, Span, earlier, readable_input
from tickdex.audit.taking_back import TakenBack

FORMAT = 2  # A basis that takes no decision back is written as format 1, which release 0.1.0 reads.


class Basis(Struct, frozen=True, kw_only=True):
    """What a correction changes: decisions, and trades with `start <= time <= end`, in microseconds."""

    format: int = 1
    start: int
    end: int
    through: int  # The correction was worked out from the entries before this log time.
    late: int | None = None  # Trades that took longer than this to arrive count at their own time.
    venues: tuple[str, ...] = ()
    trades: tuple[tuple[str, str, str], ...] = ()  # Venue, symbol and id.
    taken_back: tuple[TakenBack, ...] = ()

    @property
    def earliest(self) -> int:
        """The log time of the first entry that it can change. A decision may be logged before it applies."""
        return min([self.start, *(each.logged for each in self.taken_back)])

    def stored(self) -> dict[str, object]:
        fields: dict[str, object] = msgspec.to_builtins(self)
        if self.taken_back:
            return fields | {"format": 2}
        del fields["taken_back"]
        return fields

    @classmethod
    def of(cls, correct: Correct) -> "Basis | None":
        found = correct.basis.get("format")
        if isinstance(found, int):
            check_format("A correction", found, FORMAT)
        try:
            return msgspec.convert(correct.basis, cls)
        except msgspec.ValidationError:
            return None  # The correction's revisions were worked out outside Tickdex.

    def is_late(self, trades: Trades) -> Mask:
        time = trades.batch.time
        if self.late is None:
            return np.zeros(len(time), bool)
        return (time >= self.start) & (time <= self.end) & (trades.received - time > self.late)

    def exclusions(self, trades: Trades) -> dict[str, Mask]:
        """Returns the rows that each excluded venue or trade takes out."""
        batch, time = trades.batch, np.minimum(trades.batch.time, trades.received)
        inside, found = (time >= self.start) & (time <= self.end), {}
        if inside.any():
            for venue in self.venues:
                own = np.array([name.startswith(venue + " ") for name in batch.markets])
                found[venue] = inside & own[batch.market]
            for venue, symbol, trade_id in self.trades:
                own = np.array([name == f"{venue} {symbol}" for name in batch.markets])
                found[f"{venue}:{symbol}:{trade_id}"] = (
                    inside & own[batch.market] & (batch.id == id_key(trade_id))
                )
        return found


class Amendment(NamedTuple):
    """What one correction changes in the log: its basis, and its reference data."""

    basis: Basis
    reference: Reference | None
    logged: int  # The log time of its `Correct`. Reference data loaded after that outranks its own.


def accepted(span: Span) -> Iterator[tuple[int, Correct, bool]]:
    """Yields each `Correct` in a span, with its log time and whether the calculator accepted it."""
    found = [
        (entry.time, item) for entry in span.others() if isinstance(item := readable_input(entry), Correct)
    ]
    verdicts: dict[int, deque[bool]] = {}
    for notice in span.outputs(("notices",)) if found else ():
        if isinstance(notice, Notice) and notice.kind in ("correction", "correction-refused"):
            verdicts.setdefault(to_micros(notice.time), deque()).append(notice.kind == "correction")
    for time, item in found:
        yield time, item, bool(verdicts.get(time)) and verdicts[time].popleft()


class AmendedLog:
    """Reads the log with a correction's amendments, and those of the earlier ones that bear on it.

    Calculating begins after the span `origin`, before any amendment that its checkpoint lacks.
    """

    def __init__(self, record: Record, newest: Amendment, supplied: Trades | None = None) -> None:
        self._record, self._newest, self._through = record, newest, newest.basis.through
        self._supplied = [supplied] if supplied else []
        self.amendments = [newest]
        self.origin, number = record.before(newest.basis.earliest), record.before(self._through) + 1
        while number > self.origin:
            for time, item, taken in reversed(list(accepted(record.span(number)))):
                if taken and time < self._through and (basis := Basis.of(item)):
                    self.amendments.insert(0, Amendment(basis, item.reference, time))
                    self.origin = min(self.origin, record.before(basis.earliest))
            number -= 1
        self.taken_back = [each for item in self.amendments for each in item.basis.taken_back]
        self.lost: list[tuple[int, int]] = []  # The spans that the log has lost, among the steps so far.
        self.moved = 0
        self.excluded = dict.fromkeys([*newest.basis.venues, *map(":".join, newest.basis.trades)], 0)

    def steps(self) -> Iterator[Step]:
        steps = self._rewritten(self._logged())
        if timed := [item.basis for item in self.amendments if item.basis.late is not None]:
            end = max(basis.end + (basis.late or 0) for basis in timed)
            arrivals = self._record.steps_with_trades(self.origin, self._through, end)
            punctual = earlier(self._logged(), end + 2 * MINUTE)
            moved = late.collect(chain(arrivals, self._supplied), self._is_late, punctual)
            basis, time = self._newest.basis, moved.received
            self.moved = int(((time >= basis.start) & (time <= basis.end)).sum())
            steps = late.merge(self._without_late(steps), moved)
        return insert(self._without_excluded(steps), self._insertions())

    def _logged(self) -> Iterator[Step]:
        return self._record.steps(self.origin, self._through)

    def _is_late(self, trades: Trades) -> Mask:
        rows: Mask = np.logical_or.reduce([item.basis.is_late(trades) for item in self.amendments])
        return rows

    def _without_late(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            yield from _without(step, self._is_late(step)) if isinstance(step, Trades) else [step]

    def _without_excluded(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            if isinstance(step, Entry):
                yield step
                continue
            out = np.zeros(len(step.received), bool)
            for amendment in self.amendments:
                for name, rows in amendment.basis.exclusions(step).items():
                    out |= rows
                    if amendment is self._newest:
                        self.excluded[name] += int(rows.sum())
            yield from _without(step, out)

    def _rewritten(self, steps: Iterable[Step]) -> Iterator[Step]:
        reached = self._record.span(self.origin).end.time
        for step in steps:
            since, reached = reached, int(step.received[-1]) if isinstance(step, Trades) else step.time
            if isinstance(step, Trades) or step.payload == TICK:
                yield step
                continue
            match item := readable_input(step):
                case inputs.Lost():
                    self.lost.append((since, reached))
                    yield Entry(step.time, TICK)
                case Reference():
                    yield self._with_corrected_rows(step.time, item)
                case Correct():
                    # A correction with a basis is repeated by the amendments, with its reference data.
                    yield Entry(step.time, TICK) if Basis.of(item) else self._as_given(step.time, item)
                case inputs.Decision():
                    yield taking_back.rewritten(step, item, self.taken_back)
                case _:
                    yield step

    def _as_given(self, time: int, item: Correct) -> Entry:
        """Keeps only the states of a correction without a basis, since it cannot be recalculated."""
        span = self._record.span(self._record.before(time) + 1)
        if (time, item, True) not in accepted(span):
            return Entry(time, TICK)
        return Entry(time, inputs.encode(Correct([], item.states, seq=2**62, reference=item.reference)))

    def _with_corrected_rows(self, time: int, loaded: Reference) -> Entry:
        """Joins reference data and its corrected rows in one entry, since a close may follow at once."""
        parts = [loaded]
        for amendment in self.amendments:
            if amendment.reference and amendment.basis.start <= time < amendment.logged:
                parts.append(amendment.reference)
        return Entry(time, inputs.encode(_combined(parts)))

    def _insertions(self) -> list[Entry]:
        """Returns the entries that the amendments add: reference data, and the exclusions of venues.

        An excluded venue thus loses its last price as well as its trades, as if an operator had acted in
        time.
        """
        entries = []
        for basis, reference, _ in self.amendments:
            if reference:
                entries.append(self._with_corrected_rows(basis.start, reference))
            entries += [Entry(basis.start, inputs.encode(inputs.Exclude(venue))) for venue in basis.venues]
            if basis.venues and (after := basis.end + 1) < self._through:
                still = self._excluded_by_operators(after)
                still.update(
                    *(other.venues for other, *_ in self.amendments if other.start <= after <= other.end)
                )
                back = [venue for venue in basis.venues if venue not in still]
                entries += [Entry(after, inputs.encode(inputs.Restore(venue))) for venue in back]
        return sorted(entries, key=lambda entry: entry.time)

    def _excluded_by_operators(self, time: int) -> set[str]:
        if not any(each.kind in ("exclude", "restore") for each in self.taken_back):
            venues = self._record.live_at(time).snapshot().venues
            return {name for name, venue in venues.items() if venue.excluded}
        made = (each.name for each in taking_back.decisions(self._record, time))
        valid = [each for each in made if each.kind in ("exclude", "restore") and each not in self.taken_back]
        last = {each.subject: each.kind for each in sorted(valid, key=lambda each: each.effective)}
        return {venue for venue, kind in last.items() if kind == "exclude"}


def _combined(parts: Sequence[Reference]) -> Reference:
    tables = ("daily", "events", "rates", "fx", "lists")
    rows = {name: [row for part in parts for row in getattr(part, name)] for name in tables}
    return msgspec.structs.replace(parts[0], **rows)


def _without(trades: Trades, rows: Mask) -> list[Step]:
    return [] if rows.all() else [trades.take(~rows) if rows.any() else trades]


def insert(steps: Iterable[Step], entries: Sequence[Entry]) -> Iterator[Step]:
    """Yields the steps with the entries inserted, each before everything else of its time."""
    waiting = deque(entries)
    for step in steps:
        while waiting and waiting[0].time <= (step.received[-1] if isinstance(step, Trades) else step.time):
            if isinstance(step, Trades) and (rows := int(step.received.searchsorted(waiting[0].time))):
                yield step.take(slice(rows))
                step = step.take(slice(rows, None))
            yield waiting.popleft()
        yield step
