"""The market data for one close: what a close method reads, and how complete it is."""

from collections.abc import Mapping
from copy import copy
from datetime import date
from decimal import Decimal
from functools import cached_property

from engine.basics.decimals import to_decimal
from engine.basics.times import span
from engine.calculator.live_index import LiveIndex
from engine.calculator.split_timing import doubt_of, splits_near
from engine.calculator.window_gaps import WindowGaps, awaited_venues
from engine.data.doubts import Doubt
from engine.pricing.close_window import CloseWindow
from engine.pricing.compiled import Array
from engine.pricing.price_doubts import FLAGS_AND_REASONS, NOTABLE_SHIFT, OFF_MARKET, SOUND, price_doubt
from engine.pricing.settings import LivePrice
from engine.pricing.splits import conversions
from engine.pricing.table_view import TableView
from engine.pricing.tape import Tape

_NOTABLE_SHARE = 0.1  # Doubted trades flag a close if they are over this share of its window's volume.


class MarketSoFar:
    """The trades that counted when they arrived, without late ones. The indicative close uses this."""

    def __init__(self, live: LiveIndex, day: date, close: int, now: int) -> None:
        self._live, self._composites, self._rule = live, live.composites, live.definition.close
        self._day, self._close, self._now = day, close, now
        self.start, self.end = self._rule.period(close)
        self.since = 0  # The time from which the window has its trades, as far as a method has read it.
        self.last: dict[str, Decimal] = {}

    @property
    def prices_time(self) -> int:
        """The time of `live_prices`, which decides whether they are from before or after a split."""
        return self._close

    def warming(self) -> bool:
        return self._live.warming(self._close)

    def factors(self, time: int) -> dict[str, Decimal]:
        return conversions(self._composites.splits, self._day, time)

    @property
    def live_prices(self) -> Mapping[str, LivePrice]:
        return self._composites.held(self._close)

    def last_prices(self) -> dict[str, Decimal]:
        return self.last

    def vwaps(self) -> dict[str, Decimal]:
        self.since = self._composites.covered_since(self.start, self._now)
        return self._composites.vwaps(self.start, self.end)

    def twaps(self) -> dict[str, Decimal]:
        window = self._composites.open_window(self.start, self.end, self._now)
        samples = window.samples(span(self._live.definition.interval), as_taken=self._now <= self._close)
        return {asset: to_decimal(_vwap(sums)) for asset, sums in samples.items()}

    def tape(self, asset: str) -> Tape:
        tape = self._composites.kept.tape(asset, self.start, self.end, self._now)
        self.since = max(self.since, tape.since)
        return tape

    def official_price(self, asset: str) -> Decimal | None:
        return self._live.shared.reference.price_on(asset, self._live.definition.price_day(self._day))

    def doubts(self, assets: list[str]) -> list[Doubt]:
        return []


class MarketAtClose(MarketSoFar):
    """Every trade of the window that is in the log, however late it came."""

    _sound_only = False

    @cached_property
    def window(self) -> CloseWindow:
        return self._composites.open_window(self.start, self.end, self._now)

    @cached_property
    def _recounted(self) -> bool:
        """Whether the closing prices are recalculated from the window's trades.

        The held prices take in trades that were in flight, but by then later trades have moved them too.
        """
        if self._rule.official or not self.window.recountable:
            return False
        return bool(self.window.late or (self.window.after_end and not self._rule.windowed))

    @property
    def prices_time(self) -> int:
        return self.end if self._recounted else self._close

    @cached_property
    def live_prices(self) -> Mapping[str, LivePrice]:
        if not self._recounted:
            return super().live_prices
        return self._composites.settings.prices(TableView(self.window.recount().table), self.end)

    @cached_property
    def _tapes(self) -> dict[str, Tape]:
        return {}

    @cached_property
    def _sums(self) -> dict[str, Array]:
        interval = span(self._live.definition.interval)
        return self.window.samples(interval) if self._rule.sampled else self.window.sums()

    def vwaps(self) -> dict[str, Decimal]:
        return {asset: to_decimal(_vwap(sums)) for asset, sums in self._sums.items()}

    def tape(self, asset: str) -> Tape:
        if asset not in self._tapes:
            self._tapes[asset] = self._composites.kept.whole_tape(asset, self.window, self._now)
        return self._tapes[asset].without_doubted() if self._sound_only else self._tapes[asset]

    def _moved_by_doubted_trades(self, asset: str) -> Doubt | None:
        """Doubts a close from raw trades if leaving out the doubted trades would change its price."""
        if not self.tape(asset).doubted:
            return None
        sound = copy(self)
        sound._sound_only = True
        price, other = (self._rule.prices(source, [asset]).prices.get(asset) for source in (self, sound))
        moved = price and (not other or abs(float(price) / float(other) - 1) > NOTABLE_SHIFT)
        return price_doubt(asset, OFF_MARKET) if moved else None

    def warming(self) -> bool:
        """Asks as of now, since a warm start that arrived while the close waited is in its weights."""
        return self._live.warming(self._now)

    def completeness(self) -> str:
        """Returns a fingerprint of the close's trades, which changes whenever the close may have changed."""
        lacking = self._live.shared.coverage.with_gaps(self.start, self.end)
        return ",".join([str(self.window.late), str(self.window.after_end), *sorted(lacking)])

    def awaited_venues(self, assets: list[str]) -> set[str]:
        return awaited_venues(self._live, self.end, assets)

    def doubts(self, assets: list[str]) -> list[Doubt]:
        if self._rule.official:
            return []
        gaps, splits = WindowGaps(self._live, self.window, assets), self._composites.splits
        near = splits_near(splits, self._live.index, self._close)
        found: list[Doubt | None] = []
        for asset in assets:
            if self._rule.windowed:
                found += [
                    self._doubted_average(asset),
                    doubt_of(near[asset], self.window.spread(asset)) if asset in near else None,
                ]
            traded = asset in self._sums and self._rule.windowed
            samples = int(self._sums[asset][:, 1].sum()) if traded and self._rule.sampled else None
            found.append(
                gaps.doubt(asset, traded, self.tape(asset) if self._rule.raw_trades else None, samples)
            )
        return list(filter(None, found))

    def _doubted_average(self, asset: str) -> Doubt | None:
        """Doubts an average if doubted trades are a notable share of its volume, or move it notably."""
        if self._rule.raw_trades and (doubt := self._moved_by_doubted_trades(asset)):
            return doubt
        if (sums := self._sums.get(asset)) is None or not (sizes := sums[:, 1])[SOUND + 1 :].any():
            return None
        share = 1 - sizes[SOUND] / sizes.sum()
        if share <= _NOTABLE_SHARE and (
            self._rule.raw_trades or abs(_vwap(sums) / _vwap(sums[[SOUND]]) - 1) <= NOTABLE_SHIFT
        ):
            return None
        flag = FLAGS_AND_REASONS[max(FLAGS_AND_REASONS, key=lambda doubt: sizes[doubt])][0]
        return Doubt(flag, asset, f"The price of {asset} was in doubt for {share:.1%} of the close window.")


def _vwap(sums: Array) -> float:
    total, size = sums.sum(axis=0).tolist()
    return float(total / size)
