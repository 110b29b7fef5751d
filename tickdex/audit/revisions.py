"""What a correction changes: the amended log is calculated, and compared with what has been published.

The basis limits which inputs are amended, not which levels are revised. Everything from its start to the
present is compared, so a close whose window holds an amended trade, and every level after a rebalance at
that close, follow without being asked for. It stops sooner only once the amendment has left no trace.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import msgspec

from engine.basics.errors import InputError
from engine.basics.times import DAY, format_time, to_micros
from engine.calculator import Calculator
from engine.entries.inputs import Correct, Entry
from engine.index import IndexState
from engine.messages.outputs import SELF, Close, Composition, Correction, Output, Value
from engine.messages.views import IndexView
from tickdex.archive.input_tables import Trades
from tickdex.audit.amendments import AmendedLog, Amendment, insert
from tickdex.audit.record import TICK, Record, fold
from tickdex.audit.taking_back import left_to_do

Level = Value | Close | Correction
Key = tuple[int, str, str]  # Time, index, and "value" or "close".


@dataclass
class Plan:
    """A correction that has been worked out, and what the operator should know before publishing it."""

    correct: Correct
    moved: int
    excluded: dict[str, int]  # How many trades each exclusion took out.
    unpriced: list[Level]  # Published levels that the amended log does not give. They stand.
    open_closes: list[str]  # Indices whose coming close has amended trades in its window.
    left_to_do: list[str]  # Commands that end what is taken back, if it is still in force.

    @property
    def is_empty(self) -> bool:
        return not (self.correct.revisions or self.correct.states or self.correct.reference)


def plan(
    record: Record,
    amendment: Amendment,
    who: str,
    why: str,
    supplied: Trades | None = None,
    progress: Callable[[int], None] = lambda time: None,
) -> Plan:
    """Works out a correction. `supplied` are late trades that the log does not have yet."""
    basis = amendment.basis
    live, amended_log = record.live_at(basis.through), AmendedLog(record, amendment, supplied)
    comparison = _Comparison(record, amended_log.origin, live.seq, who, why)
    calculator = record.calculator(amended_log.origin, detail=False)
    looks = {time: Entry(time, TICK) for time in _times_to_compare(amended_log.amendments, basis.through)}
    until = basis.through
    for step in insert(amended_log.steps(), list(looks.values())):
        comparison.add(fold(calculator, step), calculator.time)
        progress(calculator.time)
        if looks.get(calculator.time) is step and _agree(calculator, record, amended_log):
            until, calculator = calculator.time - DAY, live  # A close is published within a day of its time.
            break
    comparison.finish()

    revisions = comparison.revisions
    suppliers = [
        basis for basis, reference, _ in amended_log.amendments if reference or basis.late is not None
    ]
    timetables = live.snapshot().indices if comparison.new else {}
    for key, level in comparison.new.items():
        if isinstance(level, Close):
            _refuse_if_awaited(level, timetables.get(level.index))
        if any(supplier.start <= key[0] <= supplier.end for supplier in suppliers) or (
            # Taking a decision back restores no lost trades, so it supplies no level for their span.
            amended_log.taken_back and not any(since < key[0] <= end for since, end in amended_log.lost)
        ):
            revisions[key] = comparison.revision(key, level, None)

    states = live.states()
    changed = _changed(calculator.states(), states)
    replaces: dict[str, IndexState] = {name: states[name] for name in changed}
    correct = Correct(
        revisions=[revisions[key] for key in sorted(revisions)],
        states=changed,
        reference=amendment.reference,
        basis=basis.stored(),
        seq=live.seq,
        replaces=replaces,
        who=who,
        why=why,
    )
    amends_trades = amended_log.moved or any(amended_log.excluded.values())
    amends_trades = amends_trades or any(each.kind in ("exclude", "restore") for each in basis.taken_back)
    windows = _open_windows(live, basis.end) if amends_trades else []
    unpriced = [level for key, level in comparison.old.items() if key[0] <= until]
    to_do = left_to_do(basis.taken_back, calculator, live) if basis.taken_back else []
    return Plan(correct, amended_log.moved, amended_log.excluded, unpriced, windows, to_do)


def _times_to_compare(amendments: list[Amendment], through: int) -> Iterator[int]:
    """Yields times at which to check whether the amendment has left any trace.

    By then the amended trades have left every window, and no earlier correction is half way through.
    """
    if any(item.reference for item in amendments):
        return  # Reference data can matter at any later review.
    *earlier, newest = amendments
    wait = 2 * DAY
    while (time := newest.basis.end + wait) < through:
        if all(time < item.basis.earliest or item.logged + 2 * DAY <= time for item in earlier):
            yield time
        wait *= 2


def _agree(amended: Calculator, record: Record, amended_log: AmendedLog) -> bool:
    """Says whether the amended calculator has the live one's state, so that later levels will be equal."""
    live = record.live_at(amended.time)
    if left_to_do(amended_log.taken_back, amended, live):
        return False
    ours, theirs = amended.states(), live.states()
    same_states = ours.keys() == theirs.keys() and not _changed(ours, theirs)
    return same_states and amended.snapshot().pricings == live.snapshot().pricings


def _changed(states: dict[str, IndexState], live: dict[str, IndexState]) -> dict[str, IndexState]:
    return {name: state for name, state in states.items() if not state.means_the_same(live.get(name, state))}


def _open_windows(live: Calculator, time: int) -> list[str]:
    """Returns the indices whose coming close has trades of this time, or earlier ones, in its window."""
    definitions = live.definitions()
    return [
        name
        for name, timetable in live.snapshot().indices.items()
        if definitions[name].close.windowed
        and timetable.window_start
        and to_micros(timetable.window_start) <= time
    ]


def _refuse_if_awaited(close: Close, timetable: IndexView | None) -> None:
    """Refuses to supply a close that the live calculator still waits for, and would seal a second time."""
    if timetable and timetable.next_close <= close.time:
        waits = f"The close of {close.index} for {close.date} waits for"
        until = f"until {format_time(to_micros(timetable.close_due))}"
        if timetable.window_start:
            raise InputError(f"{waits} trades, {until} at the latest. Run the same command again after it.")
        raise InputError(
            f"{waits} official prices {until}. "
            "Give them with tickdex load, and correct anything else afterwards."
        )


class _Comparison:
    """Pairs recalculated and published levels as both go by, so memory does not grow with the values."""

    def __init__(self, record: Record, origin: int, seq: int, who: str, why: str) -> None:
        self._who, self._why, self._seq = who, why, seq
        self._spans, self._read_to = record.after(origin), -1
        self.new: dict[Key, Value | Close] = {}
        self.old: dict[Key, Level] = {}
        self.revisions: dict[Key, Correction] = {}
        self._new_compositions: dict[Key, list[Composition]] = {}
        self._old_compositions: dict[Key, list[Composition]] = {}
        self._revised: dict[Key, Correction] = {}
        for part in record.after(origin):
            for message in part.outputs(("corrections",)):
                if isinstance(message, Correction) and message.seq <= seq:
                    self._revised[_key(message)] = message
            if part.end.seq >= seq:
                break

    def add(self, outputs: Iterable[Output], time: int) -> None:
        self._read_published(time)
        for output in outputs:
            if isinstance(output, Composition):
                self._new_compositions.setdefault(_key(output), []).append(
                    msgspec.structs.replace(output, seq=0)
                )
            elif isinstance(output, Value | Close):
                self.new[key := _key(output)] = output
                if isinstance(output, Value):
                    self._pair(key)
            elif isinstance(output, Correction) and output.who == SELF and output.date:
                # The amended log revised a close by itself, so that is the close that it gives.
                fields = output.index, output.time, output.date, output.level, output.status
                self.new[_key(output)] = Close(*fields, flags=output.flags, doubts=output.doubts)
                self._new_compositions[_key(output)] = output.compositions

    def finish(self) -> None:
        for key in list(self.new):
            self._pair(key)

    def _read_published(self, time: int) -> None:
        while self._read_to <= time and (part := next(self._spans, None)):
            self._read_to = part.end.time
            for message in part.outputs(("values", "closes", "compositions")):
                if message.seq > self._seq:
                    break
                if isinstance(message, Composition):
                    self._old_compositions.setdefault(_key(message), []).append(message)
                elif isinstance(message, Value | Close):
                    self.old[_key(message)] = message

    def _pair(self, key: Key) -> None:
        original = self.old.pop(key, None)
        if (current := self._revised.get(key, original)) is None:
            return
        level = self.new.pop(key)
        shown = (
            current.compositions if isinstance(current, Correction) else self._old_compositions.get(key, [])
        )
        same_terms = _terms(shown) == _terms(self._new_compositions.get(key, []))
        if _verdict(level) != _verdict(current) or not same_terms:
            self.revisions[key] = self.revision(key, level, current.level)

    def revision(self, key: Key, level: Value | Close, previous: str | None) -> Correction:
        revision = Correction(
            level.index, level.time, "value", level.level, level.status, previous, self._who, self._why
        )
        revision.flags, revision.doubts = level.flags, level.doubts
        if isinstance(level, Close):
            revision.of, revision.date = "close", level.date
            revision.compositions = self._new_compositions.get(key, [])
        return revision


def _key(message: Level | Composition) -> Key:
    of = message.of if isinstance(message, Correction) else "value" if isinstance(message, Value) else "close"
    return to_micros(message.time), message.index, of


def _verdict(level: Level) -> object:
    return level.level, level.status, level.flags


def _terms(compositions: list[Composition]) -> list[object]:
    """Returns the parts of compositions that later levels depend on.

    Prices are not among them: one that moved too little to move the level is no reason for a revision.
    """
    return [
        (item.kind, item.date, item.divisor, item.adjustment, part.asset, part.units, part.cap_factor)
        for item in compositions
        for part in item.components
    ]
