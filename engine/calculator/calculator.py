"""The calculator: a state machine over the log.

Invariants:
- What falls due at time T runs before any entry with log time T or later, and after all earlier ones.
- At one time, decisions come first, then the indices in the order in which they were defined.
- Outputs depend on the entries alone: not on how they are handed over, nor on checkpoints between.
- No entry can stop the fold. One that cannot be applied becomes a notice, unless it is of a newer
  format: then this release would calculate something else than the one that wrote it.
"""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import msgspec
import numpy as np

from engine import inputs
from engine.calculator import checkpoint
from engine.calculator.explainer import Explainer
from engine.calculator.snapshot import take_snapshot
from engine.calculator.track import FAILURES, Progress, Shared, Track, next_boundary, plan_close
from engine.definition import Definition
from engine.errors import InputError, NewerFormatError
from engine.index import Index, IndexState
from engine.outputs import Close, Correction, Defined, Notice, Output
from engine.pricing import loop
from engine.pricing.book import Book
from engine.pricing.compiled import Array
from engine.pricing.settings import Pricing
from engine.reference import ReferenceData
from engine.times import format_time, local_day, span, to_datetime, to_micros
from engine.trades import MAGIC, TradeBatch, unpack
from engine.views import Explanation, Snapshot

Subject = tuple[str, int, Literal["value", "close"]]

_NEVER = 2**63 - 1
_JOINED_BYTES = 1 << 19  # Enough to spread the cost of a call, and little enough to stay in cache.


class Calculator:
    def __init__(self, *, explain: Subject | None = None, detail: bool = True) -> None:
        """`explain` names a value or close to fill `explanation` for. Without `detail`, no `Prices` follow."""
        self.time = 0
        self.seq = 0
        self._simulated = False
        self._shared = Shared(ReferenceData(), {}, detail=detail)
        self._books: dict[Pricing, Book] = {}
        self._tracks: dict[str, Track] = {}
        self._excluded: set[str] = set()
        self._pending: list[inputs.Input] = []
        self._revisions: dict[str, int] = {}
        self._corrected_at = 0
        self._due = _NEVER
        self._outputs: list[Output] = []
        self._explainer = Explainer(*explain) if explain else None
        if self._explainer:
            self._shared.observe = self._explainer.observe

    @property
    def due(self) -> int | None:
        """The log time at which something next falls due, even if nothing trades."""
        return None if self._due == _NEVER else self._due

    @property
    def reference(self) -> ReferenceData:
        return self._shared.reference

    @property
    def explanation(self) -> Explanation | None:
        return self._explainer.explanation if self._explainer else None

    def definitions(self) -> dict[str, Definition]:
        return {name: track.definition for name, track in self._tracks.items()}

    def states(self) -> dict[str, IndexState]:
        return {name: _copy(track.index.state) for name, track in self._tracks.items()}

    def snapshot(self) -> Snapshot:
        return take_snapshot(self.time, self._tracks, self._excluded, self._shared.overrides)

    def apply(self, entries: Sequence[inputs.Entry]) -> list[Output]:
        first = size = 0
        for at, (time, payload) in enumerate(entries):
            if payload[:3] != MAGIC:
                self._apply_packed(entries[first:at])
                first, size = at + 1, 0
                self._apply_encoded(time, payload)
            elif (size := size + len(payload)) > _JOINED_BYTES:
                self._apply_packed(entries[first : at + 1])
                first, size = at + 1, 0
        self._apply_packed(entries[first:])
        return self._drain()

    def apply_trades(self, batch: TradeBatch, log_times: Array) -> list[Output]:
        """Trades that each have a log time of their own, as in a replay."""
        self._apply_trades(batch, log_times)
        return self._drain()

    def _drain(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

    def _emit(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            self.seq += 1
            output.seq, output.simulated = self.seq, self._simulated
        self._outputs += outputs

    def _say(self, kind: str, text: str, index: str | None = None) -> None:
        self._emit([Notice(to_datetime(self.time), kind, text, index)])

    def _refuse(self, error: Exception) -> None:
        if isinstance(error, NewerFormatError):
            raise error
        self._say("input-refused", f"An entry of the log was not applied. {error}")

    def _apply_packed(self, entries: Sequence[inputs.Entry]) -> None:
        if not entries:
            return
        times, payloads = zip(*entries, strict=True)
        try:
            batch, counts = unpack(payloads)
        except InputError as error:
            if len(entries) > 1:
                for entry in entries:
                    self._apply_packed([entry])
            else:
                self._advance(times[0])
                self._refuse(error)
            return
        rising = np.maximum.accumulate(np.maximum(times, self.time))
        self._apply_trades(batch, rising.repeat(counts))
        self._advance(int(rising[-1]))

    def _apply_trades(self, batch: TradeBatch, now: Array) -> None:
        outcomes = np.empty(len(batch), loop.OUTCOME)
        columns = {}
        start = 0
        while start < len(batch):
            self._advance(int(now[start]))
            stop = int(now.searchsorted(self._due))
            for book in self._books.values():
                if book not in columns:
                    columns[book] = book.composite.columns(batch, now)
                book.apply(columns[book], start, stop, outcomes)
                if self._explainer and (track := self._tracks.get(self._explainer.index)):
                    rows = slice(start, stop)
                    self._explainer.note(track, book, batch.take(rows), now[rows], outcomes["verdict"][rows])
            self.time, start = int(now[stop - 1]), stop

    def _advance(self, time: int) -> None:
        while self._due <= time:
            self.time = now = max(self.time, self._due)
            while self._pending and _effective(self._pending[0]) <= now:
                self._apply_input(self._pending.pop(0))
            awaited: dict[Book, set[int]] = {book: set() for book in self._books.values()}
            due = _effective(self._pending[0]) if self._pending else _NEVER
            for track in self._tracks.values():
                if track.due <= now:
                    self._emit(track.run(now))
                due = min(due, track.due)
                awaited[track.book].add(track.progress.close)
            self._due = due
            for book, closes in awaited.items():
                book.release(closes)
        self.time = max(self.time, time)

    def _apply_encoded(self, time: int, payload: bytes) -> None:
        try:
            item = inputs.decode(payload)
        except InputError as error:
            self._advance(time)
            self._refuse(error)
            return
        if isinstance(item, inputs.Lost):
            self._skip_lost(item, time)
        self._advance(time)
        if _effective(item) > self.time:
            self._pending.append(item)
            self._pending.sort(key=_effective)
            self._due = min(self._due, _effective(item))
        else:
            self._apply_input(item)
        self._advance(self.time)

    def _skip_lost(self, lost: inputs.Lost, time: int) -> None:
        """Closes in the span still run, for the sake of their rebalances, but are not published."""
        since, before, seq = self.time, self._drain(), max(self.seq, lost.seq)
        self._advance(time)
        closes = [f"{output.index} {output.date}" for output in self._outputs if isinstance(output, Close)]
        kept = [output for output in self._outputs if isinstance(output, Notice | Defined | Correction)]
        self._outputs, self.seq = before, seq
        text = f"The log from {format_time(since)} to {format_time(self.time)} was lost, with its values."
        if closes:
            text += f" These closes, and any rebalance at them, need a correction: {', '.join(closes)}."
        self._say("lost", text)
        self._emit(kept)
        for book in self._books.values():
            book.interrupted(self.time)

    def _apply_input(self, item: inputs.Input) -> None:
        try:
            self._dispatch(item)
        except FAILURES as error:
            self._refuse(error)

    def _dispatch(self, item: inputs.Input) -> None:
        match item:
            case inputs.Start():
                self._shared.live, self._simulated = True, self._simulated or item.simulated
            case inputs.Reference():
                self._add_reference(item)
            case inputs.WarmStart():
                for book in self._books.values():
                    book.changed().warm(item.markets, self.time)
            case inputs.Report():
                self._say(item.kind, item.text, item.index)
            case inputs.Define():
                self._define(item)
            case inputs.Suspend() | inputs.Resume():
                suspended = self._track(item.index).progress.suspended = isinstance(item, inputs.Suspend)
                verb = "suspended" if suspended else "resumed"
                self._record(item, verb, f"{item.index} is {verb}", item.index)
            case inputs.Exclude() | inputs.Restore():
                excluded = isinstance(item, inputs.Exclude)
                (self._excluded.add if excluded else self._excluded.discard)(item.venue)
                for book in self._books.values():
                    book.changed().readmit(item.venue, self.time)
                verb = "excluded" if excluded else "restored"
                self._record(item, f"venue-{verb}", f"The venue {item.venue} is {verb}")
            case inputs.Override():
                self._override(item)
            case inputs.Correct():
                self._correct(item)

    def _record(self, decision: inputs.Decision, kind: str, what: str, index: str | None = None) -> None:
        who = f" by {decision.who}" if decision.who else ""
        self._say(kind, f"{what}{who}: {decision.why}" if decision.why else f"{what}{who}.", index)

    def _track(self, index: str) -> Track:
        if index not in self._tracks:
            raise InputError(f"There is no index {index}.")
        return self._tracks[index]

    def _add_reference(self, reference: inputs.Reference) -> None:
        self.reference.add(reference)
        for track in self._tracks.values():
            track.reference_arrived(self.time)
            self._due = min(self._due, track.due)

    def _override(self, item: inputs.Override) -> None:
        if item.price is None:
            self._shared.overrides.pop(item.asset, None)
            self._record(item, "override-ended", f"The override of {item.asset} is ended")
        elif item.price.is_finite() and 0 <= item.price < loop.LARGEST:
            self._shared.overrides[item.asset] = item.price
            self._record(item, "override", f"The price of {item.asset} is set to {item.price:f}")
        else:
            raise InputError(f"{item.price} cannot be the price of {item.asset}.")

    def _correct(self, item: inputs.Correct) -> None:
        tracks = {name: self._track(name) for name in (*item.states, *item.replaces)}
        moved = any(tracks[name].index.state != state for name, state in item.replaces.items())
        if moved or self._corrected_at > item.seq:
            self._record(item, "correction-refused", "A correction that later events overtook is refused")
            return
        self._record(item, "correction", f"{len(item.revisions):,} revisions are published")
        self._corrected_at = self.seq
        if item.reference:
            self._add_reference(item.reference)
        for name, state in item.states.items():
            tracks[name].index = Index(tracks[name].definition, self.reference, state)
            tracks[name].opened = None
        for revision in item.revisions:
            key = f"{revision.index} {revision.of} {to_micros(revision.time)}"
            revision.revision = self._revisions[key] = self._revisions.get(key, 0) + 1
            for composition in revision.compositions:
                composition.simulated = self._simulated
        self._emit(item.revisions)

    def _define(self, item: inputs.Define) -> None:
        definition, now = item.definition, self.time
        old = self._tracks.get(definition.id)
        outputs: list[Output] = []
        if old and item.state is None:
            index = Index(old.definition, self.reference, _copy(old.index.state))
            outputs = index.redefine(definition, old.day(now), to_datetime(now), old.current_prices())
        else:
            index = Index(definition, self.reference, item.state)

        progress = old.progress if old else Progress(0, date.min, 0, "window", 0)
        # A value that falls due at this very moment is still owed, and one already out is not repeated.
        progress.boundary = next_boundary(definition, now - (progress.boundary == now))
        if progress.step != "seal" and progress.close != now:
            today = local_day(now, definition.close.zone)
            plan_close(progress, index, max(today, progress.first_open_day), now)
        track = self._tracks[definition.id] = Track(
            index, self._book(definition, old), self._shared, progress
        )
        if old and old.book is not track.book:
            self._books = {track.book.settings: track.book for track in self._tracks.values()}
        self._due = min(self._due, track.due)

        self._emit([Defined(definition.id, to_datetime(now), msgspec.to_builtins(definition))])
        if old:
            self._record(item, "redefined", f"The definition of {definition.id} is changed", definition.id)
        self._emit(outputs)

    def _book(self, definition: Definition, old: Track | None) -> Book:
        settings = _resolved(definition)
        if settings not in self._books:
            self._books[settings] = Book(settings, self._excluded)
            if old and old.book.settings.currency == settings.currency:
                self._books[settings].inherit(old.book, self.time)
        windows = [span(window) for window in settings.vwap_windows]
        reach = max([*windows, span(definition.close.window) + span(definition.close.settle)])
        self._books[settings].reach_back(reach, self.time)
        return self._books[settings]

    def checkpoint(self) -> bytes:
        """Equal logs give equal bytes."""
        return checkpoint.encode(
            checkpoint.Checkpoint(
                time=self.time,
                seq=self.seq,
                live=self._shared.live,
                simulated=self._simulated,
                reference=self.reference.dump(),
                overrides=self._shared.overrides,
                excluded=sorted(self._excluded),
                pending=[inputs.encode(item) for item in self._pending],
                revisions=self._revisions,
                corrected_at=self._corrected_at,
                books=[book.save(self.time) for book in self._books.values()],
                tracks=[
                    checkpoint.SavedTrack(
                        inputs.encode(inputs.Define(track.definition, track.index.state)), track.progress
                    )
                    for track in self._tracks.values()
                ],
            )
        )

    @classmethod
    def restore(cls, data: bytes, *, explain: Subject | None = None, detail: bool = True) -> "Calculator":
        saved, self = checkpoint.decode(data), cls(explain=explain, detail=detail)
        self.time, self.seq, self._simulated = saved.time, saved.seq, saved.simulated
        self._shared.reference = ReferenceData.load(saved.reference)
        self._shared.live, self._shared.overrides = saved.live, saved.overrides
        self._excluded, self._revisions = set(saved.excluded), saved.revisions
        self._corrected_at = saved.corrected_at
        self._pending = [inputs.decode(payload) for payload in saved.pending]
        for book in saved.books:
            self._books[book.settings] = Book(book.settings, self._excluded)
            self._books[book.settings].load(book)
        for track in saved.tracks:
            define = inputs.decode(track.define)
            assert isinstance(define, inputs.Define)
            index = Index(define.definition, self.reference, define.state)
            shared_book = self._books[_resolved(index.definition)]
            self._tracks[index.definition.id] = Track(index, shared_book, self._shared, track.progress)
        dues = [*map(_effective, self._pending), *(track.due for track in self._tracks.values())]
        self._due = min(dues, default=_NEVER)
        return self


def _effective(item: inputs.Input) -> int:
    return to_micros(item.effective) if isinstance(item, inputs.Decision) and item.effective else 0


def _resolved(definition: Definition) -> Pricing:
    pricing = definition.pricing
    currency = pricing.currency or definition.currency
    return msgspec.structs.replace(pricing, currency=currency, quotes=pricing.quotes or (currency,))


def _copy(state: IndexState) -> IndexState:
    return msgspec.json.decode(msgspec.json.encode(state), type=IndexState)
