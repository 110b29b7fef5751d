"""Watches a recalculation for one value or close, and records how it was calculated."""

from collections import Counter

import numpy as np

from engine.basics.times import span, to_datetime
from engine.calculator.index_runner import IndexRunner
from engine.calculator.live_index import LiveIndex, Standing
from engine.calculator.snapshot import asset_views
from engine.calculator.valuation import Basis, Valuation
from engine.data.trades import TradeBatch
from engine.messages.views import Explanation, LeftOut
from engine.pricing import layout
from engine.pricing.compiled import Array
from engine.pricing.composite_prices import CompositePrices

MOST_LISTED = 1000


class Explainer:
    """Fills `explanations` when the calculator reaches the value or close that it was made for."""

    def __init__(self, index: str, time: int, of: str) -> None:
        self.index, self._time, self._of = index, time, of
        self.explanations: list[Explanation] = []  # The original calculation, then each revision.
        self.calculation = 0
        self._left_out: list[LeftOut] = []
        self._counts: Counter[str] = Counter()

    def note(
        self, runner: IndexRunner, composites: CompositePrices, batch: TradeBatch, now: Array, verdicts: Array
    ) -> None:
        """Records the trades that were left out since the previous boundary, or since the close window
        opened.
        """
        if self.explanations or composites is not runner.composites:
            return
        rule = runner.definition.close
        windowed = self._of == "close" and rule.windowed
        since = self._time - span(rule.window if windowed else runner.definition.interval)
        until = self._time + (span(rule.settle) if self._of == "close" else 0)
        rows = (now >= since) & (now < until) & (verdicts != layout.ACCEPTED) & (verdicts != layout.UNUSED)
        if self._of == "close" and composites.kept.windows:  # A close counts the late trades of its window.
            rows &= (verdicts != layout.LATE) | (batch.time < since)
        if not rows.any():
            return
        assets = {*runner.index.wanted(runner.day(self._time)), *composites.settings.quotes}
        for row, trade in zip(np.flatnonzero(rows), batch.take(rows).rows(), strict=True):
            if trade.symbol.rpartition("-")[0] in assets:
                reason = layout.VERDICTS[verdicts[row]]
                self._counts[reason] += 1
                if len(self._left_out) < MOST_LISTED:
                    self._left_out.append(LeftOut(to_datetime(int(now[row])), *trade, reason))

    def observe(
        self, runner: LiveIndex, of: str, valuation: Valuation, basis: Basis, standing: Standing
    ) -> None:
        time = valuation.time
        if (runner.definition.id, time, of) != (self.index, self._time, self._of):
            return
        index, day = runner.index, valuation.day
        explanation = Explanation(
            self.index,
            to_datetime(time),
            of,
            f"{index.level(day, basis.prices):f}",
            standing.status,
            index.composition(day, to_datetime(time), basis.prices),
            {asset: basis.notes.get(asset, valuation.pricing.describe()) for asset in index.assets()}
            | dict.fromkeys(index.definition.layers[0].indices, "the level of that index at these prices"),
            asset_views(runner.composites.table, index.assets()),
            self._left_out,
            dict(self._counts),
            flags=standing.flags,
            doubts=standing.doubts,
            calculation=self.calculation,
        )
        self.explanations.append(explanation)
