"""The close on 61 weighted minutes, in the style of Coin Metrics' reference rates."""

from collections.abc import Collection

from engine.basics.decimals import to_decimal
from engine.basics.times import HOUR, MINUTE, span
from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices, window_of
from engine.rules.part_medians import weighted_mean

_MINUTES = 61
# The weights rise evenly from zero, and the last two minutes weigh 5% each.
_WEIGHTS = {minute: 0.9 * minute / 1711 if minute < 59 else 0.05 for minute in range(_MINUTES)}


class WeightedMinutesClose(CloseRule, frozen=True, tag="weighted-minutes"):
    """Closes each asset at a weighted mean of 61 one-minute medians, like Coin Metrics' reference rates.

    The minutes run from an hour before the close to a minute after it, and each gives the volume-weighted
    median of its trades. Their weights rise evenly from zero, and the last two weigh 5% each.
    """

    windowed = raw_trades = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if span(self.window) != HOUR:
            raise ValueError("weighted-minutes always has a window of 1h; leave that key out")

    def period(self, close: int) -> tuple[int, int]:
        return close - HOUR, close + MINUTE

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        closing = ClosingPrices(f"mean of 61 weighted one-minute medians {window_of(source)}", {})
        for asset in sorted(assets):
            if medians := source.tape(asset).part_medians(_MINUTES, midway=False):
                # An empty minute takes the next minute's median. At the end it takes the last one there is.
                following = medians[max(medians)]
                for minute in reversed(range(_MINUTES)):
                    following = medians.setdefault(minute, following)
                closing.prices[asset] = to_decimal(weighted_mean(medians, _WEIGHTS))
        return closing
