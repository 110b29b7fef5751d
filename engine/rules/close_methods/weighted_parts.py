"""The close on weighted parts, in the style of Kaiko's fixings."""

from collections.abc import Collection

from engine.basics.decimals import to_decimal
from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices, window_of
from engine.rules.part_medians import EmptyParts, HalfLife, weighted_parts


class WeightedPartsClose(CloseRule, frozen=True, kw_only=True, tag="weighted-parts"):
    """Closes each asset at a weighted mean of the volume-weighted medians of the window's `parts`.

    Later parts count more: in proportion to their number or, with `half_life`, twice as much as the part that
    many parts earlier. A part without trades is skipped, or with `empty = "previous"` repeats the one before.
    """

    windowed = raw_trades = True

    half_life: HalfLife | None = None
    empty: EmptyParts = "skip"

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        closing = ClosingPrices(f"weighted mean of the medians of {self.parts} parts {window_of(source)}", {})
        for asset in sorted(assets):
            if price := weighted_parts(source.tape(asset), self.parts, self.half_life, self.empty):
                closing.prices[asset] = to_decimal(price)
        return closing
