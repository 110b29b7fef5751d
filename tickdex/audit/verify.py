"""Recalculates what was published, and checks that the record of it is whole.

The chain of trust: the log holds the hash of the newest manifest entry, each entry that of the one before,
and of its files. Beyond the hashes, every message must come out again from the inputs, and every checkpoint
from the one before, so even a forgery with all hashes redone has to be consistent to pass.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from engine.basics.errors import InputError, NewerFormatError
from engine.basics.times import format_time, to_micros
from engine.basics.wording import without_wording
from engine.calculator import Calculator
from engine.definition.meaning import say_the_same
from engine.entries.inputs import Correct
from engine.messages.outputs import Close, Output, Value, encode
from tickdex.archive.archive import Archive
from tickdex.archive.archiver import ArchiveStatus
from tickdex.archive.input_tables import Trades
from tickdex.archive.manifest import DamagedError, File, Link, Manifest, digest, entry_name
from tickdex.archive.sealing import checkpoint_name
from tickdex.archive.store import Store
from tickdex.audit import inventory
from tickdex.audit.amendments import Amendment, Basis, accepted
from tickdex.audit.record import Record, SealedSpan, Span, fold
from tickdex.audit.revisions import plan
from tickdex.log import Log

MOST_DIFFERENCES = 100


@dataclass
class Report:
    """What a verification covered and found.

    `faults` are about files and checkpoints. `differences` lists the first of `differing` messages.
    """

    start: int | None = None
    end: int = 0
    trades: int = 0
    values: int = 0
    closes: int = 0
    messages: int = 0
    checkpoints: int = 0
    corrections: int = 0
    unproved_corrections: int = 0
    sha256: str = ""
    faults: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    differing: int = 0

    @property
    def passed(self) -> bool:
        return not self.faults and not self.differing

    def fault(self, text: object) -> None:
        if str(text) not in self.faults:
            self.faults.append(str(text))

    def difference(self, text: str) -> None:
        self.differing += 1
        if len(self.differences) < MOST_DIFFERENCES:
            self.differences.append(text)


class _HashCheckedManifest(Manifest):
    """Tells an altered entry from one of a newer format, by the hash that vouches for it."""

    def __init__(self, store: Store, archive_status: ArchiveStatus | None) -> None:
        super().__init__(store)
        self._archive_status = archive_status

    def read(self, number: int) -> Link:
        try:
            return super().read(number)
        except NewerFormatError:
            name, vouched = entry_name(number), None
            if self._archive_status and self._archive_status.number == number:
                vouched = self._archive_status.sha256
            with suppress(InputError):
                vouched = super().read(number + 1).segment.previous
            if vouched in (None, digest(self._store.read(name))):
                raise
            raise DamagedError(f"{name} was altered: the hash chain is broken there.") from None


class _FaultReportingArchive(Archive):
    """Reports an altered file and reads it all the same, so that what was changed in it can be named too."""

    def __init__(self, archive: Archive, report: Report, archive_status: ArchiveStatus | None) -> None:
        super().__init__(archive.store)
        self.manifest = _HashCheckedManifest(archive.store, archive_status)
        self._report = report

    def checked(self, file: File) -> bytes:
        try:
            return super().checked(file)
        except DamagedError as error:
            self._report.fault(error)
            try:
                return self.store.read(file.name)
            except FileNotFoundError:
                raise error from None


@dataclass
class Evidence:
    """All that a verification needs from Redis, so that a long one does not keep Redis busy."""

    record: Record
    report: Report
    archive_status: ArchiveStatus | None
    files: set[str]

    @classmethod
    async def gather(cls, log: Log | None, archive: Archive, *, whole: bool = True) -> "Evidence":
        # The status and the list of files are read before the record, so that the record has all that they
        # name.
        archive_status = await ArchiveStatus.of(log) if log else None
        archive = _FaultReportingArchive(archive, report := Report(), archive_status)
        files = await asyncio.to_thread(inventory.files, archive) if whole else set()
        try:
            record = await Record.load(log, archive)
        except DamagedError as error:
            report.fault(error)
            record = await asyncio.to_thread(inventory.readable, archive)
        return cls(record, report, archive_status, files)


def verify(
    evidence: Evidence,
    start: int | None = None,
    end: int | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Report:
    """Verifies the log from the checkpoint before `start` to the one after `end`."""
    record, report, first = evidence.record, evidence.report, 0
    with suppress(DamagedError):  # The check of the chain reports the damage.
        first = 0 if start is None else record.before(start)
    for fault in inventory.faults(record, first, evidence.archive_status, evidence.files):
        report.fault(fault)
    if report.passed:
        record.require_entries()
    _Verifier(record, report, progress).spans(first, end)
    outside = report.start is None or report.end < (start or 0) or (end is not None and end < report.start)
    if report.passed and outside:
        raise InputError(
            f"Nothing was published in that span. The log ends at {format_time(record.end.time)}."
        )
    return report


class _Verifier:
    """Calculates the log again span by span, and notes in the report whatever differs from the record."""

    def __init__(self, record: Record, report: Report, progress: Callable[[float], None]) -> None:
        self._record, self._report, self._progress = record, report, progress

    def spans(self, first: int, end: int | None) -> None:
        record, calculator = self._record, None
        last = record.count
        for number in range(first + 1, last + 1):
            try:
                part = record.span(number)
                calculator = calculator or record.calculator(number - 1)
                self._compare(calculator, part, number)
                enough = end is not None and part.end.time > end and _all_sealed(calculator, end)
                if not self._checkpoint_agrees(calculator, part, number):
                    # Continuing from the stored checkpoint keeps one fault from spoiling the rest.
                    calculator = None
                self._corrections(part)
            except (InputError, TypeError, ValueError) as error:
                inexplicable = isinstance(error, NewerFormatError) or not isinstance(error, InputError)
                if inexplicable and not self._report.faults:
                    raise  # Such an error is expected only if a file was altered.
                self._give_up(number, error)
                calculator, enough = None, False
            self._progress((number - first) / (last - first))
            if enough:
                break
        if record.sealed and self._report.passed:
            self._report.sha256 = record.archive.manifest.link(record.sealed).sha256

    def _give_up(self, number: int, error: Exception) -> None:
        """Reports a span that cannot be calculated, and checks the hashes of its files."""
        known = isinstance(error, InputError)
        self._report.fault(error if known else f"Segment {number} cannot be calculated.")
        try:
            part = self._record.span(number)
        except DamagedError:
            return
        for file in part.segment.files if isinstance(part, SealedSpan) else ():
            try:
                self._record.archive.checked(file)
            except DamagedError as other:
                self._report.fault(other)

    def _calculated(self, calculator: Calculator, part: Span) -> Iterator[Output]:
        report = self._report
        for step in part.steps():
            if report.start is None:
                report.start = calculator.time or int(
                    step.received[0] if isinstance(step, Trades) else step.time
                )
            report.trades += len(step.received) if isinstance(step, Trades) else 0
            yield from fold(calculator, step)
        report.end = part.end.time

    def _compare(self, calculator: Calculator, part: Span, number: int) -> None:
        report, published = self._report, part.outputs()
        theirs = next(published, None)
        for ours in self._calculated(calculator, part):
            while theirs and theirs.seq < ours.seq:
                report.difference(f"{_name(theirs)} is on record, but does not follow from the log.")
                theirs = next(published, None)
            if theirs and theirs.seq == ours.seq:
                ours.delayed = theirs.delayed
                if not say_the_same(ours, theirs):
                    report.difference(_difference(theirs, ours))
                report.messages += 1
                report.values += isinstance(ours, Value)
                report.closes += isinstance(ours, Close)
                theirs = next(published, None)
            # The tail's copy of the outputs may stop short of its inputs.
            elif ours.seq <= part.end.seq or number <= self._record.sealed:
                report.difference(f"{_name(ours)} follows from the log, but is not on record.")
        while theirs:
            report.difference(f"{_name(theirs)} is on record, but does not follow from the log.")
            theirs = next(published, None)

    def _checkpoint_agrees(self, calculator: Calculator, part: Span, number: int) -> bool:
        if (stored := part.checkpoint()) is None:
            return True
        self._report.checkpoints += 1
        if calculator.is_in_state(stored):
            return True
        name = checkpoint_name(number) if isinstance(part, SealedSpan) else "The checkpoint in the log"
        self._report.fault(f"{name} is not the state that the log gives at {format_time(part.end.time)}.")
        return False

    def _corrections(self, part: Span) -> None:
        for time, item, taken in accepted(part):
            if not taken:
                continue
            if (basis := Basis.of(item)) is None:
                self._report.unproved_corrections += 1
                continue
            self._report.corrections += 1
            again = plan(
                self._record, Amendment(basis, item.reference, basis.through), item.who, item.why
            ).correct
            if _effect(again) != _effect(item):
                text = f"The correction of {format_time(time)} by {item.who} does not follow from its basis."
                self._report.difference(text)


def _effect(correct: Correct) -> object:
    states = {name: state.meaning() for name, state in correct.states.items()}
    return without_wording(correct.revisions), states


def _all_sealed(calculator: Calculator, time: int) -> bool:
    """Says whether every close up to this time has been published."""
    return all(to_micros(view.next_close) > time for view in calculator.snapshot().indices.values())


def _name(message: Output) -> str:
    index = f" of {message.index}" if message.index else ""
    time = format_time(to_micros(message.time))
    return f"The {message.__struct_config__.tag}{index} at {time} (seq {message.seq})"


def _difference(published: Output, calculated: Output) -> str:
    theirs, ours = msgspec.structs.asdict(published), msgspec.structs.asdict(calculated)
    if type(published) is not type(calculated):
        return (
            f"{_name(published)} is on record, but the log gives a {calculated.__struct_config__.tag} there."
        )
    changes = [
        f"{name} is {_short(theirs[name])} on record, but {_short(ours[name])} from the log"
        for name in theirs
        if without_wording({name: theirs[name]}) != without_wording({name: ours[name]})
    ]
    return f"{_name(published)}: {'; '.join(changes)}."


def _short(value: object) -> str:
    text = encode(value).decode().strip('"')
    return text if len(text) <= 200 else text[:200] + "..."
