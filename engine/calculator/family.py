"""The indices of one log, the prices that they share, and the decisions in force."""

from functools import partial

import msgspec

from engine.basics.errors import InputError
from engine.basics.times import to_datetime, to_micros
from engine.calculator.calculations import Calculation
from engine.calculator.coming_splits import ComingSplits
from engine.calculator.index_runner import IndexRunner
from engine.calculator.live_index import Shared
from engine.calculator.progress import NEVER
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.entries import inputs
from engine.index import Index, IndexState
from engine.messages.outputs import Correction, Notice, Output
from engine.pricing.composite_prices import CompositePrices
from engine.pricing.settings import Pricing


class Family:
    """The state of a calculator. `due` is never later than the next time at which it has work to do."""

    def __init__(self, calculation: Calculation) -> None:
        self.calculation = calculation
        self.shared = Shared(ReferenceData(), {})
        self.composites: dict[Pricing, CompositePrices] = {}
        self.runners: dict[str, IndexRunner] = {}
        self.simulated = False
        self.excluded: set[str] = set()
        self.pending: list[inputs.Input] = []  # Decisions that are not effective yet, the earliest first.
        self.revisions: dict[str, int] = {}
        self.corrected_at = 0  # The seq of the last correction.
        self.due = NEVER
        self._coming_splits: ComingSplits | None = None

    def runner(self, index: str) -> IndexRunner:
        if index not in self.runners:
            raise InputError(f"There is no index {index}.")
        return self.runners[index]

    def currencies(self, asset: str | None = None, now: int = 0) -> set[str]:
        """Returns the pricing currencies of all indices, or of those that hold or expect an asset."""
        runners = (t for t in self.runners.values() if asset is None or asset in t.index.wanted(t.day(now)))
        return {runner.composites.settings.currency or "" for runner in runners}

    def run(self, now: int) -> list[Output]:
        self.forget_wanted_assets()
        outputs: list[Output] = []
        read: set[CompositePrices] = set()
        for runner in self.runners.values():
            if runner.due <= now:
                outputs += self.numbered(runner.run(now)) if runner.progress.may_revise else runner.run(now)
                read.add(runner.composites)
        for composites in self.composites.values():
            if composites.splits:
                composites.apply_splits(now)
            if composites.kept:
                composites.kept.release(
                    {time for r in self.readers(composites) for time in r.closing_times()}
                )
            if composites in read and composites.may_have_troubles:
                for kind, text in composites.troubles(partial(self._wanted, composites, now), now):
                    outputs.append(Notice(to_datetime(now), kind, text))
        self.plan()
        return outputs

    def expect_splits(self, now: int, added: IndexRunner | None = None) -> None:
        """Tells the composites of coming splits. `added` is a new index, if that is all that has changed."""
        if added and self._coming_splits and self._coming_splits.holds_at(now):
            self._coming_splits.add([added], now)
            self.due = min(self.due, added.composites.next_split() or NEVER)
        else:
            self._coming_splits = ComingSplits(self.shared.reference, now)
            self._coming_splits.add(self.runners.values(), now)
            self.plan()

    def forget_wanted_assets(self) -> None:
        """Must be called whenever the assets that an index holds or expects may change."""
        self._coming_splits = None

    def readers(self, composites: CompositePrices) -> list[IndexRunner]:
        return [runner for runner in self.runners.values() if runner.composites is composites]

    def _wanted(self, composites: CompositePrices, now: int) -> set[str]:
        running = (runner for runner in self.readers(composites) if not runner.progress.terminated)
        return {asset for runner in running for asset in runner.index.wanted(runner.day(now))}

    def numbered(self, outputs: list[Output]) -> list[Output]:
        """Gives each correction among the outputs the next revision number of its value or close."""
        for output in outputs:
            if isinstance(output, Correction):
                key = f"{output.index} {output.of} {to_micros(output.time)}"
                output.revision = self.revisions[key] = self.revisions.get(key, 0) + 1
                for composition in output.compositions:
                    composition.simulated = self.simulated
        return outputs

    def plan(self) -> None:
        """Sets `due` to the time of the next decision, boundary, close step or split."""
        self.due = effective(self.pending[0]) if self.pending else NEVER
        for runner in self.runners.values():
            if (due := runner.due) < self.due:
                self.due = due
        for composites in self.composites.values():
            if composites.splits:
                self.due = min(self.due, composites.next_split() or NEVER)

    def postpone(self, decision: inputs.Input) -> None:
        self.pending.append(decision)
        self.pending.sort(key=effective)
        self.due = min(self.due, effective(decision))

    def new_index(self, definition: Definition, state: IndexState | None = None) -> Index:
        return self.calculation.index(definition, self.shared.reference, state)


def effective(item: inputs.Input) -> int:
    """Returns the time from which a decision applies, or 0 for an input that applies at once."""
    return to_micros(item.effective) if isinstance(item, inputs.Decision) and item.effective else 0


def pricing_of(definition: Definition) -> Pricing:
    """Returns the pricing settings with all defaults filled in, so that equal settings compare equal."""
    pricing = definition.pricing
    currency = pricing.currency or definition.currency
    return msgspec.structs.replace(pricing, currency=currency, quotes=pricing.quotes or (currency,))
