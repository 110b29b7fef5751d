"""An index as part of a live family: what its values and its closes have in common."""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct, field

from engine.basics.errors import UnavailableError
from engine.basics.times import MINUTE, local_day, span, to_datetime
from engine.basics.wording import some_names
from engine.calculator.coverage import FeedCoverage
from engine.calculator.progress import Progress
from engine.calculator.split_timing import doubt_of, splits_near
from engine.calculator.valuation import Basis, Valuation
from engine.data.doubts import Doubt, Flag, Status, flags_of, status_of
from engine.data.reference import ReferenceData
from engine.index import Index
from engine.messages.outputs import Notice, Output
from engine.pricing.composite_prices import CompositePrices
from engine.pricing.price_doubts import FLAGS_AND_REASONS
from engine.pricing.settings import LivePrice
from engine.pricing.splits import conversions


class Standing(NamedTuple):
    """How far a level can be relied on."""

    status: Status
    flags: tuple[Flag, ...] = ()
    doubts: tuple[Doubt, ...] = ()


class Shared(Struct):
    """What all indices of a calculator have in common."""

    reference: ReferenceData
    overrides: dict[str, dict[str, Decimal]]  # By pricing currency, then asset.
    coverage: FeedCoverage = field(default_factory=FeedCoverage)
    live: bool = False  # Whether the log is live. Only a live log has warm starts, so only it can lack one.
    detail: bool = True
    observe: Callable[["LiveIndex", str, Valuation, Basis, Standing], None] | None = None


_OK = Standing("ok")
_WRONG = {state for state, (flag, _) in FLAGS_AND_REASONS.items() if flag != "stale"}


class LiveIndex:
    """An index, the prices that it reads, and where it stands in log time."""

    def __init__(self, index: Index, composites: CompositePrices, shared: Shared, progress: Progress) -> None:
        self.index, self.composites, self.shared, self.progress = index, composites, shared, progress
        self.overrides = shared.overrides.setdefault(composites.settings.currency or "", {})
        self.definition = index.definition
        self.changes = 0  # A counter that rises whenever the holdings may have changed.

    def day(self, now: int) -> date:
        """Returns the calculation day at `now`. A day lasts until its close is sealed, even past midnight."""
        minute = now - now % MINUTE  # All boundaries of one minute then share a cached look-up.
        return min(local_day(minute, self.definition.close.zone), self.progress.close_day)

    def notice(self, now: int, kind: str, text: str) -> Notice:
        return Notice(to_datetime(now), kind, text, self.definition.id)

    def valuation(self, day: date, time: int, live: Mapping[str, LivePrice]) -> Valuation:
        composites = self.composites
        factors = conversions(composites.splits, day, time) if composites.splits else {}
        return Valuation(
            self.index, composites.settings, day, time, live, factors, self.overrides, self.progress.official
        )

    def current_prices(self, now: int) -> dict[str, Decimal]:
        return (
            self.valuation(self.day(now), now, self.composites.prices(now)).dealing_prices() | self.overrides
        )

    def require_undoubted(self, index: Index, live: Mapping[str, LivePrice]) -> None:
        """Refuses to set holdings at a doubted price, which would put every later level in doubt."""
        doubted = [asset for asset in index.assets() if asset in live and live[asset].doubt in _WRONG]
        if doubted := [asset for asset in doubted if asset not in self.overrides]:
            raise UnavailableError(f"The price of {some_names(doubted)} is in doubt.")

    def note_lone_trades(self, now: int) -> None:
        """Records the starting prices that rest on a single trade, so that later trades can check them."""
        live, lone = self.composites.prices(now), self.composites.table.rests_on_one_trade
        self.progress.lone_trades = {a: live[a][:2] for a in self.index.assets() if a in live and lone(a)}

    def restart_if_contradicted(self, now: int) -> list[Output]:
        """Restarts the index if later trades soon contradict a single trade that it started on."""
        live, settings, wrong = self.composites.prices(now), self.composites.settings, []
        for asset, (price, time) in list(self.progress.lone_trades.items()):
            if self.index.closed or asset not in live or now > time + span(settings.confirm_after):
                del self.progress.lone_trades[asset]
            elif not settings.agree(float(live[asset].price), float(price)):
                wrong.append(asset)
        if not wrong:
            return []
        self.index = type(self.index)(self.definition, self.shared.reference)
        self.progress.opened, self.progress.lone_trades = None, {}
        text = (
            f"It started at the first trade of {some_names(wrong)}, and the following trades contradict "
            "that price."
        )
        return [self.notice(now, "restarted", f"{self.definition.id} starts again at its base level. {text}")]

    def open(self, day: date, now: int, prices: Callable[[], dict[str, Decimal]]) -> list[Output]:
        """Starts the index if necessary, and applies the day's events."""
        self.changes += 1
        outputs: list[Output] = []
        if not self.index.started:
            with self.index.atomically():
                outputs = self.index.start(day, to_datetime(now), prices())
                if self.definition.base or not self.definition.units:
                    self.require_undoubted(self.index, self.composites.prices(now))
                    self.note_lone_trades(now)
        if self.progress.opened != day:
            with self.index.atomically():
                outputs += self.index.open(day, to_datetime(now))
            self.progress.opened = day
        return outputs

    def standing(self, valuation: Valuation, basis: Basis, *, closing: bool = False) -> Standing:
        if self.composites.splits and not (closing and self.definition.close.official):
            basis = basis._replace(doubts=[*basis.doubts, *self._leaps_at_splits(valuation, basis)])
        doubts = [*valuation.weighed(basis), *self.index.doubts(valuation.day, basis.prices, closing=closing)]
        return Standing(status_of(doubts), flags_of(doubts), tuple(doubts)) if doubts else _OK

    def _leaps_at_splits(self, valuation: Valuation, basis: Basis) -> list[Doubt]:
        """Checks prices near a split against the last closing price, which is adjusted for applied events."""
        known, doubts = self.index.layers.state.quotes, []
        doubted = {doubt.asset for doubt in basis.doubts if doubt.flag in ("suspect", "override")}
        for asset, split in splits_near(self.composites.splits, self.index, valuation.time).items():
            last = known.get(asset) if asset in basis.prices and asset not in doubted else None
            if last and last.price and last.currency == valuation.pricing.currency:
                doubts.append(doubt_of(split, float(basis.prices[asset]) / float(last.price)))
        return list(filter(None, doubts))

    def warming(self, now: int) -> bool:
        return self.shared.live and self.composites.warming(self.index.assets(), now)
