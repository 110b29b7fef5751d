"""The median fixing, in the style of the BRR and BBR reference rates."""

import math
import statistics
from collections.abc import Collection

from engine.basics.decimals import to_decimal
from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices, window_of


class MedianClose(CloseRule, frozen=True, tag="median"):
    """Closes each asset at a median fixing, in the style of the BRR and BBR reference rates.

    The `window` is split into equal `parts`, and the price is the mean of their volume-weighted medians. A
    venue is left out if its median is more than `venue_tolerance` (a fraction) from the median of the other
    venues' medians.
    """

    windowed = raw_trades = True

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        closing = ClosingPrices(f"median fixing in {self.parts} parts {window_of(source)}", {})
        for asset in sorted(assets):
            tape = source.tape(asset)
            if dropped := self._far_off(tape.venue_medians()):
                closing.dropped[asset] = dropped
            if medians := tape.part_medians(self.parts, without=dropped).values():
                closing.prices[asset] = to_decimal(math.fsum(medians) / len(medians))
        return closing

    def _far_off(self, medians: dict[str, float]) -> list[str]:
        dropped = []
        for venue, median in medians.items():
            if others := [other for name, other in medians.items() if name != venue]:
                middle = statistics.median(others)
                if abs(median - middle) > self.venue_tolerance * middle:
                    dropped.append(venue)
        return dropped
