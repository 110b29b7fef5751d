"""Calculation 1 rounds to two places unless `decimals` is stated, even if that leaves a level of 0.00."""

import datetime as dt
from decimal import Decimal

from engine.basics.decimals import rounded
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.definition.definition import USUAL_DECIMALS
from engine.index import Index, IndexState
from engine.index.basket import Prices
from engine.messages.outputs import Output


class FixedDecimals(Index):
    """An index that writes the two places into its definition, as the checkpoints of
    release 0.1.0 have it.
    """

    def __init__(
        self, definition: Definition, reference: ReferenceData, state: IndexState | None = None
    ) -> None:
        super().__init__(definition.with_decimals(), reference, state)

    def redefine(
        self, definition: Definition, day: dt.date, time: dt.datetime, prices: Prices
    ) -> list[Output]:
        return super().redefine(definition.with_decimals(), day, time, prices)

    def _published(self, level: Decimal) -> Decimal:
        places = self.definition.decimals
        return rounded(level, USUAL_DECIMALS if places is None else places)
