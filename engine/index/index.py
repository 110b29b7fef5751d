"""The `Index` class, through which the calculator and the backtest drive one index."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from engine.basics.decimals import in_decimal_context
from engine.basics.errors import FAILURES, InputError, UnavailableError, cause
from engine.basics.wording import facts
from engine.data.doubts import Doubt
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.index.actions import NOTICE
from engine.index.basket import LATE, Prices, Quotes
from engine.index.compositions import Kind, announced_composition, composition_of, indicative_composition
from engine.index.days import NoCloseDueError, has_close
from engine.index.layers import Layers
from engine.index.levels import published, shown, wiped_out
from engine.index.notice_periods import note_short_notice
from engine.index.redefinition import continued, same_holdings
from engine.index.starts import bucket_count, likely_components
from engine.index.state import IndexState
from engine.index.warm_up import member_past, started, warmed_up
from engine.messages.outputs import Composition, Notice, Output
from engine.rules.calendar import DAY
from engine.rules.returns import DISTRIBUTIONS
from engine.rules.review import ReviewRecord

_CATCH_UP_ADVICE = "Load the missing daily data. The index catches up by itself, and has no level until then."


class Index:
    """One index from day to day, as the calculator and the backtest drive it.

    In every method, `day` is the date in the time zone of the close, and `time` is only a timestamp for
    messages. With `close.lag`, the prices that are passed for `day` are those of `definition.price_day(day)`.
    """

    layers_type = Layers

    def __init__(
        self, definition: Definition, reference: ReferenceData, state: IndexState | None = None
    ) -> None:
        shape = bucket_count(definition), len(definition.layers) - 1, set(definition.layers[0].indices)
        if state and state.started and (len(state.buckets), len(state.overlays), set(state.members)) != shape:
            raise InputError(
                f"The state of {state.index} does not fit the definition of {definition.id}: they differ in "
                "their buckets, overlays or member indices."
            )
        self.layers = self.layers_type(definition, reference, state.copy() if state else None)
        self._warm: tuple[object, Layers | str | None] | None = None
        self._likely: tuple[object, set[str]] | None = None

    @property
    def definition(self) -> Definition:
        return self.layers.definition

    @property
    def state(self) -> IndexState:
        """A copy of the index's state."""
        return self.layers.state.copy()

    @property
    def started(self) -> bool:
        return self.layers.state.started is not None

    @property
    def closed(self) -> dt.date | None:
        return self.layers.state.closed

    @property
    def ended(self) -> bool:
        """Whether the index has closed at zero, which ends it."""
        return self.layers.ended is not None

    @property
    def reviews(self) -> list[ReviewRecord]:
        """The reviews that were held since this object was created."""
        return self.layers.reviews

    def same_complaint(self, said: str, new: str) -> bool:
        """Says whether a reason for having no level has been published already.

        Only its dates, numbers and symbols are compared, so that rewording it adds no notice.
        """
        return bool(said) and facts(said) == facts(new)

    def assets(self) -> Sequence[str]:
        """Returns the assets whose prices make the level now, looking through any member indices."""
        return self.layers.assets(self.layers.state.opened if self.started else None)

    def priced_since(self, asset: str) -> dt.date | None:
        """Returns the asset's last ex-date, before which its trades must not price it."""
        return self.layers.state.ex_dates.get(asset)

    def went_ex(self, day: dt.date) -> dict[str, dt.date]:
        """Returns the recent ex-dates of all assets. This works before the index starts or opens the day."""
        priced = self.definition.price_day(day)
        events = self.layers.basket.market.events(priced - LATE, priced)
        return {event.asset: event.date for event in events if event.kind in DISTRIBUTIONS}

    @in_decimal_context
    def old_rates(self, assets: Collection[str], day: dt.date) -> dict[str, dt.date | None]:
        """Returns the date of each exchange rate that these assets need on `day`, if it is old or missing."""
        market = self.layers.basket.market
        currencies = {market.row_currency(asset, day) for asset in assets} - {market.currency}
        rates = {
            f"{c}/{market.currency}": market.reference.fx(c, market.currency, day) for c in sorted(currencies)
        }
        return {pair: rate and rate[0] for pair, rate in rates.items() if not rate or rate[0] < day}

    @contextmanager
    def atomically(self) -> Iterator[None]:
        """Returns a context in which a failure leaves the index unchanged."""
        before = self.state
        try:
            yield
        except FAILURES:
            self.layers = self.layers_type(self.definition, self.layers.reference, before)
            raise

    @in_decimal_context
    def wanted(self, day: dt.date) -> set[str]:
        """Returns the assets that need prices: present components, announced ones and likely candidates."""
        basket, state = self.layers.basket, self.layers.state
        key = day, self.layers.reference.version, state.closed, set(basket.units()), dict(state.successors)
        if not self._likely or self._likely[0] != key:
            try:
                likely = likely_components(basket, day)
            except FAILURES:  # The review or the start will fail in the same way, and say why.
                likely = set(basket.rules.named_assets)
            if (
                not self.started
                and self.layers.overlays
                and isinstance(warm := self._warmed_up(day, True), Layers)
            ):
                likely.update(warm.assets())
            likely.update(*(member.wanted(day) for member in self._members(day)))
            self._likely = key, likely
        wanted = self._likely[1].union(basket.units(), *(plan.weights for plan in state.plans))
        for event in basket.market.events(self.definition.price_day(day), day + NOTICE):
            if event.kind == "addition":
                wanted.add(event.asset)
            elif event.other and event.asset in wanted:
                wanted.add(event.other)
        return wanted - state.members.keys() if state.members else wanted

    @in_decimal_context
    def start(self, day: dt.date, time: dt.datetime, prices: Prices, *, live: bool = True) -> list[Output]:
        """Starts the index at its base level. A backtest is not `live`, and takes prices from daily rows."""
        layers = self._started(day, prices, live, None)
        if live:
            self._require_current_prices(layers, day)
        self.layers = layers
        return [*self._notices(time), composition_of(layers, "opening", day, time, layers.state.quotes)]

    @in_decimal_context
    def open(self, day: dt.date, time: dt.datetime) -> list[Output]:
        """Catches up any missed closes and applies the day's events. Returns what is to be published."""
        state, priced = self.layers.state, self.definition.price_day(day)
        if not state.started or priced < state.opened or self.ended:
            return []
        if missed := self.layers.missed(day):
            self._catch_up(missed)
        if self.layers.state.waiting:
            return self._notices(time)
        note_short_notice(self.layers.basket, day)
        self.layers.open(day)
        self.layers.announce(day)
        changed = any(kind in ("event", "late-event", "caught-up") for kind, _ in self.layers.state.notes)
        outputs = self._notices(time)
        if changed:
            outputs += indicative_composition(self.layers, "opening", day, time)
        return outputs

    @in_decimal_context
    def level(self, day: dt.date, prices: Prices) -> Decimal:
        return self._shown(self.layers.levels(day, self._quotes(day, prices)))

    @in_decimal_context
    def doubts(self, day: dt.date, prices: Prices, *, closing: bool = False) -> list[Doubt]:
        """Returns the doubts that daily data and events raise about the level at these prices."""
        if closing or not self.layers.checks.idle:
            self._require_running(day)
        return self.layers.doubts_at(day, prices, closing=closing)

    @in_decimal_context
    def with_member_levels(self, day: dt.date, prices: Prices) -> Prices:
        return self.layers.members.priced(day, prices)

    @in_decimal_context
    def weights(self, day: dt.date, prices: Prices) -> dict[str, Decimal]:
        self._require_running(day)
        return self.layers.weights(day, prices)

    @in_decimal_context
    def composition(self, day: dt.date, time: dt.datetime, prices: Prices) -> Composition:
        return composition_of(self.layers, "closing", day, time, self._quotes(day, prices))

    @in_decimal_context
    def close(
        self,
        day: dt.date,
        time: dt.datetime,
        prices: Prices,
        kinds: Collection[Kind] = ("closing", "opening", "announced"),
        *,
        carried: Collection[str] = (),
        doubts: Collection[Doubt] = (),
    ) -> tuple[Decimal, list[Output]]:
        """Closes the day. Returns the level, and the compositions of these `kinds` followed by notices.

        The prices of `carried` assets are from an earlier day, and do not become price history. `doubts` are
        the caller's doubts about the prices. They outlast the close if later levels rest on those prices.
        """
        if self.closed and day <= self.closed:
            raise UnavailableError(f"{self.definition.id} has been closed up to {self.closed} already.")
        if self.definition.calculates_on(day) and not has_close(self.definition, self.layers.reference, day):
            raise NoCloseDueError(f"The data has no close for {day}.")
        priced = self.definition.price_day(day)
        if self.started and priced > self.layers.state.opened:
            if missed := self.layers.missed(day):
                self._catch_up(missed)
            if not self.layers.state.waiting:
                self.layers.open(day)
        layers, quotes = self.layers, self._quotes(day, prices, closing=True)
        outputs: list[Output] = []
        if "closing" in kinds:
            outputs.append(composition_of(layers, "closing", day, time, quotes))
        levels = layers.levels(day, quotes)
        level = self._shown(levels)
        layers.close(day, quotes, prices, carried, levels, doubts)
        if "opening" in kinds:
            following, opened = self.definition.shift(day, 1), layers
            events = layers.basket.market.events(priced + DAY, self.definition.price_day(following))
            if events or layers.basket.rules.followed_list:
                opened = layers.copy()
                opened.open(following)
            outputs += indicative_composition(opened, "opening", following, time)
        if "announced" in kinds and layers.state.plans:
            outputs += announced_composition(
                layers, day, time, layers.members.priced(day, prices, closing=True)
            )
        return level, outputs + self._notices(time)

    @in_decimal_context
    def redefine(
        self, definition: Definition, day: dt.date, time: dt.datetime, prices: Prices
    ) -> list[Output]:
        """Changes the definition.

        New rules for the same kind of basket apply from the next review, and any other basket is bought now.
        The level is kept, unless the new definition states units without a base, which gives a level of its
        own.
        """
        # Apply the day's events first, since the prices may reflect them already.
        opening = self.open(day, time)
        old, reference = self.layers, self.layers.reference
        self._warm = self._likely = None
        own_level = definition.units and not definition.base
        if not self.started or (own_level and not same_holdings(old.definition, definition)):
            self.layers = self.layers_type(definition, reference)  # It starts as soon as it has its prices.
            return opening
        was, now = old.basket.market.pricing_currency, definition.pricing.currency or definition.currency
        known = {asset: quote.price for asset, quote in old.state.quotes.items() if quote.currency == was}
        latest = {
            a: old.basket.market.convert(price, was, now, day) for a, price in {**known, **prices}.items()
        }
        if same_holdings(old.definition, definition):
            layers = continued(old, definition, day)
            if [overlay.rule for overlay in layers.overlays] != [overlay.rule for overlay in old.overlays]:
                levels = old.levels(day, self._quotes(day, prices))
                for number, overlay in enumerate(layers.overlays):
                    overlay.start(day, levels[number], levels[number + 1])
        else:
            level = old.levels(day, self._quotes(day, prices))[-1]
            layers = type(self)(definition, reference)._started(day, latest, True, level)
            layers.checks.inherit(old.checks, old.definition.price_day(day))
            if old.state.closed == day:
                layers.close(day, layers.state.quotes, {})
        layers.reviews = old.reviews + layers.reviews
        self.layers = layers
        dated = day if self.definition.calculates_on(day) and self.closed != day else definition.shift(day, 1)
        return opening + self._notices(time) + indicative_composition(layers, "opening", dated, time, latest)

    def _shown(self, levels: list[Decimal]) -> Decimal:
        return shown(self.definition, levels) if wiped_out(levels) else self._published(levels[-1])

    def _published(self, level: Decimal) -> Decimal:
        return published(self.definition, level)

    def _require_current_prices(self, layers: Layers, day: dt.date) -> None:
        """Refuses to start on old prices, from which the level would jump with the first trade."""
        old = [asset for asset, quote in layers.state.quotes.items() if quote.date < day]
        if old and self.definition.intraday:
            raise layers.basket.no_price(
                old, "yet: the index starts with a trade in each component, or else at a close"
            )

    def _started(self, day: dt.date, prices: Prices, live: bool, level: Decimal | None) -> Layers:
        warm = self._warmed_up(day, live)
        if isinstance(warm, str):
            raise UnavailableError(warm)
        return started(self.layers, warm, day, prices, live=live, level=level)

    def _warmed_up(self, day: dt.date, live: bool) -> Layers | str | None:
        """Returns the warmed-up layers, or a sentence on what is missing.

        The result is cached, since a start is tried again at every boundary.
        """
        key = day, self.layers.reference.version, live
        if not self._warm or self._warm[0] != key:
            try:
                self._warm = key, warmed_up(self.layers, day, live=live)
            except FAILURES as error:
                self._warm = key, cause(error)
        return self._warm[1]

    def _catch_up(self, missed: list[dt.date]) -> None:
        """Closes all the missed days or, if one of them fails, none."""
        old, trial = self.layers, self.layers.copy()
        try:
            trial.catch_up(missed)
        except FAILURES as error:
            waiting = f"{self.definition.id} cannot catch up the closes it missed from {missed[0]} on. "
            waiting += cause(error)
            if not self.same_complaint(old.state.waiting or "", waiting):
                old.basket.note("waiting", f"{waiting} {_CATCH_UP_ADVICE}")
            old.state.waiting = waiting
            return
        trial.state.waiting = None
        trial.reviews = old.reviews + trial.reviews
        trial.state.notes = list(dict.fromkeys(trial.state.notes))
        # An index that started after its day's close always catches up that day, which needs no notice.
        if old.state.closed or len(missed) > 1:
            trial.basket.note(
                "caught-up",
                f"The missed closes from {missed[0]} to {missed[-1]} were caught up from daily data.",
            )
        self.layers = trial

    def _quotes(self, day: dt.date, prices: Prices, *, closing: bool = False) -> Quotes:
        self._require_running(day)
        return self.layers.quotes(day, prices, closing=closing)

    def _members(self, day: dt.date) -> "Iterator[Index]":
        """Yields a copy of each member index, as it is or as it would start."""
        for name, member in self.layers.members.layers.items():
            past = None if self.started else member_past(self.layers, name, day, live=True)
            yield type(self)(member.definition, member.reference, (past or member).state)

    def _require_running(self, day: dt.date) -> None:
        state = self.layers.state
        if state.waiting:
            raise UnavailableError(state.waiting, advice=_CATCH_UP_ADVICE)
        if not state.started:
            raise UnavailableError(f"{self.definition.id} has not started.")
        if state.closed and day < state.closed:
            raise UnavailableError(f"{self.definition.id} continues from the close of {state.closed}.")

    def _notices(self, time: dt.datetime) -> list[Output]:
        notes, self.layers.state.notes = self.layers.state.notes, []
        return [Notice(time=time, kind=kind, text=text, index=self.definition.id) for kind, text in notes]
