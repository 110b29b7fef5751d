"""The calculator: a state machine over the log.

Invariants:
- Whatever falls due at time T runs before any entry with log time T or later, and after all earlier ones.
- At any one time, decisions come first, then the indices in the order in which they were defined.
- Outputs depend only on the entries: not on how they are batched, nor on checkpoints in between.
- No entry can stop the fold. One that cannot be applied becomes a notice. The exception is an entry of a
  newer format, since this release would then calculate something other than the release that wrote it.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from engine.basics.errors import FAILURES, InputError, NewerFormatError, cause
from engine.basics.times import format_time, to_datetime
from engine.calculator import checkpoint
from engine.calculator.advice import advise
from engine.calculator.calculations import NEWEST
from engine.calculator.checkpoint import Checkpoint
from engine.calculator.effects import take_effect, take_up_new_rules
from engine.calculator.explainer import Explainer
from engine.calculator.family import Family, effective
from engine.calculator.progress import NEVER
from engine.calculator.snapshot import asset_views, take_snapshot
from engine.data.reference import ReferenceData
from engine.data.trades import MAGIC, TradeBatch, unpack
from engine.definition import Definition
from engine.entries import inputs
from engine.index import IndexState
from engine.messages.outputs import Close, Correction, Defined, Notice, Output
from engine.messages.views import AssetView, Explanation, Snapshot
from engine.pricing import layout
from engine.pricing.compiled import Array

Subject = tuple[str, int, Literal["value", "close"]]

# Trade entries are joined up to this size: enough to spread the cost of a call, and small enough for the CPU
# cache.
_JOINED_BYTES = 1 << 19


class Calculator:
    """Folds log entries into published messages."""

    def __init__(self, *, explain: Subject | None = None, detail: bool = True) -> None:
        """`explain` names a value or close to fill `explanations` for.

        `detail` turns `Prices` messages on.
        """
        self.time = 0
        self.seq = 0
        self._outputs: list[Output] = []
        self._explainer = Explainer(*explain) if explain else None
        self._detail = detail
        self._adopt(Family(NEWEST))

    @classmethod
    def restore(cls, data: bytes, *, explain: Subject | None = None, detail: bool = True) -> "Calculator":
        self, saved = cls(explain=explain, detail=detail), checkpoint.decode(data)
        self.time, self.seq = saved.time, saved.seq
        self._adopt(checkpoint.load(saved))
        return self

    def checkpoint(self) -> bytes:
        """Returns the state as bytes. Equal logs give equal bytes."""
        return checkpoint.encode(self._saved())

    def is_in_state(self, data: bytes) -> bool:
        """Says whether a checkpoint holds this state, whichever release wrote and worded it."""
        if checkpoint.is_encoding_of(self._saved(), data):
            return True
        return checkpoint.meaning(self._saved()) == checkpoint.meaning(Calculator.restore(data)._saved())

    @property
    def calculation(self) -> int:
        return self._family.calculation.number

    @property
    def due(self) -> int | None:
        """The log time at which something next falls due, even if nothing trades."""
        return None if self._family.due == NEVER else self._family.due

    @property
    def reference(self) -> ReferenceData:
        return self._family.shared.reference

    @property
    def explanations(self) -> list[Explanation]:
        return self._explainer.explanations if self._explainer else []

    def definitions(self) -> dict[str, Definition]:
        return {name: runner.definition for name, runner in self._family.runners.items()}

    def states(self) -> dict[str, IndexState]:
        return {name: runner.index.state for name, runner in self._family.runners.items()}

    def snapshot(self) -> Snapshot:
        return take_snapshot(self._family, self.time)

    def asset_view(self, index: str, asset: str) -> AssetView | None:
        """Returns a component's composite and markets, or None if the index has no such composite now."""
        runner = self._family.runners.get(index)
        if runner is None or asset not in runner.index.assets():
            return None
        return asset_views(runner.composites.table, [asset]).get(asset)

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
        """Applies trades that each have their own log time, as in a replay."""
        self._apply_trades(batch, log_times)
        return self._drain()

    def _saved(self) -> Checkpoint:
        return checkpoint.save(self._family, self.time, self.seq)

    def _adopt(self, family: Family) -> None:
        self._family = family
        family.shared.detail = self._detail
        family.shared.observe = self._explainer.observe if self._explainer else None
        if self._explainer:
            self._explainer.calculation = family.calculation.number

    def _switch_calculation(self, number: int) -> None:
        """Switches by way of a checkpoint, so that each part is created again under the other calculation."""
        saved = checkpoint.decode(self.checkpoint())
        saved.calculation = number
        self._adopt(checkpoint.load(saved))

    def _drain(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

    def _emit(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            self.seq += 1
            output.seq, output.simulated = self.seq, self._family.simulated
        self._outputs += outputs

    def _say(self, kind: str, text: str) -> None:
        self._emit([Notice(to_datetime(self.time), kind, text)])

    def _refuse(self, error: Exception) -> None:
        if isinstance(error, NewerFormatError):
            raise error
        self._say("input-refused", f"An entry of the log was not applied. {cause(error)}")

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
        outcomes = np.empty(len(batch), layout.OUTCOME)
        columns = {}
        start = 0
        while start < len(batch):
            self._advance(int(now[start]))
            stop = int(now.searchsorted(self._family.due))
            for composites in self._family.composites.values():
                if composites not in columns:
                    columns[composites] = composites.table.columns(batch, now)
                composites.apply(columns[composites], start, stop, outcomes)
                if self._explainer and (runner := self._family.runners.get(self._explainer.index)):
                    rows = slice(start, stop)
                    self._explainer.note(
                        runner, composites, batch.take(rows), now[rows], outcomes["verdict"][rows]
                    )
            self.time, start = int(now[stop - 1]), stop

    def _advance(self, time: int) -> None:
        family = self._family
        while family.due <= time:
            self.time = max(self.time, family.due)
            while family.pending and effective(family.pending[0]) <= self.time:
                self._apply_input(family.pending.pop(0))
            self._emit(family.run(self.time))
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
        if self._family.calculation.advises:
            self._emit(advise(self._family, item, self.time))
        if effective(item) > self.time:
            self._family.postpone(item)
        else:
            self._apply_input(item)
        self._advance(self.time)

    def _skip_lost(self, lost: inputs.Lost, time: int) -> None:
        """Skips a lost span of the log. Its closes still run, for their rebalances, but are not published."""
        since, before, seq = self.time, self._drain(), max(self.seq, lost.seq)
        self._advance(time)
        closes = [f"{output.index} {output.date}" for output in self._outputs if isinstance(output, Close)]
        kept = [output for output in self._outputs if isinstance(output, Notice | Defined | Correction)]
        self._outputs, self.seq = before, seq
        text = (
            f"The log from {format_time(since)} to {format_time(self.time)} was lost, and no values are "
            "published for that span."
        )
        if closes:
            text += f" These closes, and any rebalance at them, need a correction: {', '.join(closes)}."
        self._say("lost", text)
        self._emit(kept)
        for composites in self._family.composites.values():
            composites.interrupted(since, self.time)
        for runner in self._family.runners.values():
            runner.closer.note_loss(self.time)

    def _apply_input(self, item: inputs.Input) -> None:
        if isinstance(item, inputs.Start) and not self._family.shared.live:
            self._switch_calculation(item.calculation)
        elif isinstance(item, inputs.Upgrade) and item.calculation > (was := self.calculation):
            self._switch_calculation(item.calculation)
            take_up_new_rules(self._family, self.time)
            self._say(
                "upgrade",
                f"From now on calculation {item.calculation} applies, in place of calculation {was}.",
            )
        try:
            self._emit(take_effect(self._family, item, self.time, self.seq))
        except FAILURES as error:
            self._refuse(error)
