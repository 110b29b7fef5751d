"""Runs one index along log time: a value at each boundary, and the steps of its closes."""

from datetime import date, timedelta
from decimal import Decimal

from engine.basics.errors import FAILURES, cause, with_advice
from engine.basics.times import local_day, span, to_datetime, wall_clock
from engine.calculator import revising
from engine.calculator.close_calculation import closing_basis, closing_prices
from engine.calculator.closer import Closer
from engine.calculator.frozen_prices import frozen_prices
from engine.calculator.live_index import LiveIndex, Shared, Standing
from engine.calculator.market_at_close import MarketSoFar
from engine.calculator.progress import NEVER, Progress, next_boundary
from engine.calculator.valuation import Basis, Valuation
from engine.index import Index
from engine.messages.outputs import Output, Prices, Value
from engine.messages.views import IndexView
from engine.pricing.composite_prices import CompositePrices


class IndexRunner(LiveIndex):
    """Publishes one index. `due` is the log time of its next step, and nothing happens to it before then."""

    closer_type = Closer

    def __init__(self, index: Index, composites: CompositePrices, shared: Shared, progress: Progress) -> None:
        super().__init__(index, composites, shared, progress)
        self.closer = self.closer_type(self)
        self._has_boundaries = self.definition.intraday or self.definition.close.sampled
        # The last value: what it was calculated from, its level and its standing.
        self._last: tuple[tuple[int, Basis], str, Standing] | None = None

    @property
    def due(self) -> int:
        progress = self.progress
        return min(progress.step_at, progress.revise_at, progress.boundary if self._has_boundaries else NEVER)

    def run(self, now: int) -> list[Output]:
        outputs: list[Output] = []
        progress = self.progress
        if progress.revise_at <= now:
            outputs += revising.revise_if_changed(self, now)
        if self._has_boundaries and progress.boundary <= now:
            progress.boundary = next_boundary(self.definition, now)
            day = self.day(now)
            if self.definition.close.sampled:
                self._sample(now)
            if self.definition.intraday and not progress.suspended and self._is_open(day, now):
                try:
                    self._value(day, now, outputs)
                    progress.complaint = ""
                except FAILURES as error:
                    said, progress.complaint = progress.complaint, f"No level: {cause(error)}"
                    if not self.index.same_complaint(said, progress.complaint):
                        outputs.append(self.notice(now, "no-level", with_advice(progress.complaint, error)))
        while progress.step_at <= now:
            self.closer.step(now, outputs)
        return outputs

    def closing_times(self) -> list[int]:
        """Returns the closing times whose prices must be kept, and the ends of their windows."""
        closes = [self.progress.close, *(sealed.close for sealed in self.progress.revisable)]
        return closes + [self.definition.close.period(close)[1] for close in closes]

    def reference_arrived(self, now: int) -> None:
        progress, rule = self.progress, self.definition.close
        progress.opened = None
        if progress.step == "seal" and now >= rule.period(progress.close)[1] + span(rule.settle):
            progress.step_at = min(progress.step_at, now)  # Official prices may be complete now.
        if progress.revisable:
            # Providers deliver prices, rates and events one after another.
            progress.reference_changed = True
            progress.revise_at = min(progress.revise_at, revising.next_look(self, now))

    def timetable(self, now: int) -> IndexView:
        definition, progress, rule = self.definition, self.progress, self.definition.close
        start, end = rule.period(progress.close)
        view = IndexView(
            progress.close_day, to_datetime(progress.close), to_datetime(end + rule.longest_wait)
        )
        if not rule.official:
            view.window_start = to_datetime(start)
        if definition.intraday:
            day = local_day(now, rule.zone)
            while not definition.calculates_on(day) or self._session(day)[1] < now:
                day += timedelta(days=1)
            view.values_from, view.values_until = map(to_datetime, self._session(day))
            if not definition.hours and definition.calculation_days != "business":
                view.values_from, view.values_until = to_datetime(0), None
        return view

    def _session(self, day: date) -> tuple[int, int]:
        """Returns the first and the last moment at which a calculation day has values."""
        hours, zone = self.definition.hours, self.definition.close.zone
        start, end = (hours.start, hours.end) if hours else ("00:00", "23:59:59")
        return wall_clock(day, start, zone), wall_clock(day, end, zone)

    def _is_open(self, day: date, now: int) -> bool:
        if not self.definition.calculates_on(day):
            return False
        return not self.definition.hours or self._session(day)[0] <= now <= self._session(day)[1]

    def _sample(self, now: int) -> None:
        start, end = self.definition.close.period(self.progress.close)
        if start < now <= end:
            window = self.composites.open_window(start, end, now)
            window.sample(span(self.definition.interval), self.composites.prices(now), now)

    def _value(self, day: date, now: int, outputs: list[Output]) -> None:
        if self.progress.lone_trades:
            outputs += self.restart_if_contradicted(now)
        if self.progress.opened != day:
            outputs += self.open(day, now, lambda: self.current_prices(now))
        valuation = self.valuation(day, now, self.composites.prices(now))
        basis = valuation.basis()
        if self.shared.coverage.venues:
            basis.doubts.extend(frozen_prices(self.shared.coverage, self.composites.table, valuation, basis))
        if not self._last or self._last[0] != (self.changes, basis) or self.composites.splits:
            level = f"{self.index.level(day, basis.prices):f}"
            self._last = (self.changes, basis), level, self.standing(valuation, basis)
        _, level, standing = self._last
        status, flags, doubts = standing
        time, warming = to_datetime(now), self.warming(now)
        outputs.append(Value(self.definition.id, time, level, status, warming, flags=flags, doubts=doubts))
        if self.shared.observe:
            self.shared.observe(self, "value", valuation, basis, standing)
        if self.shared.detail:
            outputs.append(self._detail(valuation, basis))

    def _detail(self, valuation: Valuation, basis: Basis) -> Prices:
        assets, now, rule, close = (
            self.index.assets(),
            valuation.time,
            self.definition.close,
            self.progress.close,
        )
        vwaps = {}
        for window in self.composites.settings.vwap_windows:
            texts = self.composites.written_vwaps(now - span(window), now)
            vwaps[window] = {asset: texts[asset] for asset in assets if asset in texts}
            for asset in valuation.factors.keys() & vwaps[window].keys():
                vwaps[window][asset] = f"{valuation.converted(asset, Decimal(texts[asset])):f}"
        indicative = None
        if rule.windowed and rule.period(close)[0] < now <= close:
            closing = closing_prices(valuation, MarketSoFar(self, valuation.day, close, now), set(assets))
            indicative = (
                f"{self.index.level(valuation.day, closing_basis(valuation, basis, closing).prices):f}"
            )
        prices = self.index.with_member_levels(valuation.day, basis.prices)
        shown = {asset: f"{price:f}" for asset, price in prices.items()}
        upcoming = to_datetime(close)
        return Prices(self.definition.id, to_datetime(now), shown, vwaps, basis.stale, upcoming, indicative)
