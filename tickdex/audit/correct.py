"""Publishing a correction while the calculator goes on.

A plan is worked out as of one moment. The calculator takes it only if the states that it replaces have not
moved since and no other correction came between; if it refuses, the plan is worked out again. Levels that
came out between that moment and the correction rest on the old state, so a further round revises them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import SECOND, format_time, span
from engine.entries.inputs import Correct, Reference
from engine.messages.outputs import Close, Notice, Value
from publishers.source import TooOldError
from tickdex.archive.archive import Archive
from tickdex.archive.input_tables import Trades, join
from tickdex.audit import late, taking_back
from tickdex.audit.amendments import Amendment, Basis
from tickdex.audit.record import Record
from tickdex.audit.revisions import Plan, plan
from tickdex.audit.submit import submit
from tickdex.log import Log, UpgradeFirstError

_ROUNDS = 10
_BATCH = 10_000
Progress = Callable[[float], None]


@dataclass(kw_only=True)
class Request:
    """The correction that an operator asks for.

    `supplied` are trades from files. They count as late trades, so they imply `late`.
    """

    who: str
    why: str
    start: int
    end: int | None = None
    late: bool = False
    venues: Sequence[str] = ()
    trades: Sequence[tuple[str, str, str]] = ()
    decisions: Sequence[tuple[str, str]] = ()  # The decisions to take back, each as its kind and subject.
    instead: str | None = None  # The price that the override among them should have had.
    reference: Reference | None = None
    supplied: list[Trades] = field(default_factory=list)


class Corrector:
    """Works out one correction, and publishes it.

    It calculates on the event loop's thread, so it is for a command and not for the service.
    """

    def __init__(self, log: Log, archive: Archive, request: Request) -> None:
        self._log, self._archive, self._request = log, archive, request
        self.taken_back: list[taking_back.LoggedDecision] = []
        self._basis: Basis | None = None
        self._unlogged: Trades | None = None

    async def preview(self, progress: Progress = lambda done: None) -> Plan:
        """Returns what would be published. The log gains only a tick."""
        await submit(self._log, [])
        return self._plan(await Record.load(self._log, self._archive), progress)

    async def publish(self, shown: Plan, progress: Progress = lambda done: None) -> list[Correct]:
        """Publishes the plan, and returns the corrections that the calculator accepted.

        The plan is worked out again if events have overtaken it, and further rounds may follow.
        """
        taken: list[Correct] = []
        current = shown
        if self._unlogged:
            batch, self._unlogged = self._unlogged.batch, None
            batches = [batch.take(slice(at, at + _BATCH)) for at in range(0, len(batch), _BATCH)]
            for part in batches:
                part.text_ids = {
                    key: batch.text_ids[key] for key in part.id.tolist() if key in batch.text_ids
                }
            await submit(self._log, batches)
            current = await self.preview(progress)
        for _ in range(_ROUNDS):
            correct = current.correct
            if current.is_empty or (taken and not correct.revisions and not correct.states):
                return taken
            correct.basis["made"] = format_time((await self._log.progress()).now)
            notices = await submit(self._log, [correct])
            if accepted := [notice for notice in notices if notice.kind == "correction"]:
                taken.append(correct)
                if not await self._overtaken(correct, accepted[0]):
                    return taken
            current = await self.preview(progress)
        raise InputError(
            f"New closes or corrections overtook this correction {_ROUNDS} times. Run the same command again."
        )

    async def _overtaken(self, correct: Correct, accepted: Notice) -> bool:
        """Says whether a level that the correction may affect was published while it was on its way."""
        seq = correct.seq
        try:
            while page := await self._log.outputs(seq, accepted.seq):
                for message in page:
                    if isinstance(message, Close) or (
                        isinstance(message, Value) and message.index in correct.states
                    ):
                        return True
                seq = page[-1].seq
        except TooOldError:
            return True
        return False

    def _plan(self, record: Record, progress: Progress) -> Plan:
        request, through = self._request, record.end.time
        first = self._basis is None
        self._basis = basis = replace(self._basis or self._first_basis(record), through=through)
        if first and request.supplied:
            self._unlogged = _unlogged(record, basis, join(request.supplied))

        def reached(time: int) -> None:
            progress(max(0, time - basis.start) / max(1, through - basis.start))

        amendment = Amendment(basis, request.reference, through)
        found = plan(record, amendment, request.who, request.why, self._unlogged, reached)
        if found.left_to_do:
            raise InputError(
                "The decision is still in force, and a correction changes only the past. "
                f"First run {' and '.join(found.left_to_do)}."
            )
        for name, count in found.excluded.items():
            if not count and name not in request.venues:
                between = f"between {format_time(basis.start)} and {format_time(basis.end)}"
                raise InputError(f"There is no trade {name} {between}. Check its id, --from and --to.")
        return found

    def _first_basis(self, record: Record) -> Basis:
        request, now = self._request, record.end.time
        if request.start > now:
            raise InputError(f"--from is after the end of the log, {format_time(now)}.")
        live = record.live_at(now)
        known = {*live.snapshot().venues}
        known.update(name.partition(" ")[0] for part in request.supplied for name in part.batch.markets)
        for venue in set(request.venues) - known:
            raise InputError(f"There is no venue {venue}. There are: {', '.join(sorted(known)) or 'none'}.")
        # A trade that takes longer than a close waits may have missed that close, though values counted it.
        patience = [
            min(span(item.close.settle), span(item.pricing.max_late)) for item in live.definitions().values()
        ]
        end = now if request.end is None else min(request.end, now)
        if request.decisions:
            if live.calculation == 1:  # Release 0.1.0 may still be running, and cannot read such a basis.
                raise UpgradeFirstError
            self.taken_back = taking_back.find(record, request.decisions, request.start, end)
        return Basis(
            start=request.start,
            end=end,
            through=now,
            late=max(SECOND, min(patience, default=0)) if request.late or request.supplied else None,
            venues=tuple(request.venues),
            trades=tuple(request.trades),
            taken_back=tuple(
                replace(name, instead=request.instead) if name.kind == "override" else name
                for name, _ in self.taken_back
            ),
        )


def _unlogged(record: Record, basis: Basis, supplied: Trades) -> Trades | None:
    """Returns the supplied trades of the span that the log lacks, as if they arrived now."""
    inside = supplied.take((supplied.batch.time >= basis.start) & (supplied.batch.time <= basis.end))
    if not len(inside.received):
        between = f"between {format_time(basis.start)} and {format_time(basis.end)}"
        raise InputError(f"The files have no trade {between}. Check --from and --to.")
    inside.received[:] = basis.through
    steps = record.steps(record.before(basis.start), basis.through)
    new = late.not_among(inside, (step for step in steps if isinstance(step, Trades)))
    return new if len(new.received) else None
