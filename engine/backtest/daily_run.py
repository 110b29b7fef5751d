"""Runs an index over daily data, from its start to the last day that has prices."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import starmap

from msgspec import Struct

from engine.backtest.holdings import HoldingPeriod, Holdings, Position
from engine.backtest.uneventful_days import UneventfulDays
from engine.basics.decimals import plain, rounded
from engine.basics.errors import InputError, UnavailableError
from engine.basics.times import to_datetime, wall_clock
from engine.data.doubts import Doubt, Status, status_of
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.index import ROUTINE, Index, IndexState
from engine.index.basket import Prices, Quotes
from engine.index.checked_caps import CheckedCaps
from engine.index.compositions import Kind
from engine.index.days import closes_between
from engine.index.layers import Layers
from engine.index.levels import places
from engine.index.warm_up import returns_needed
from engine.messages.outputs import Composition, Notice, Output
from engine.rules.review import ReviewRecord


class DailyClose(Struct, frozen=True, gc=False):
    """One day's close. `exposure` and `underlying` are given only for an index over an underlying.

    `exposure` is the one that is set at this close.
    """

    date: dt.date
    level: Decimal
    doubts: tuple[Doubt, ...] = ()
    exposure: Decimal | None = None
    underlying: Decimal | None = None

    @property
    def status(self) -> Status:
        return status_of(self.doubts)


@dataclass(frozen=True)
class Backtest:
    """The result of a run over daily rows."""

    definition: Definition
    reference: ReferenceData
    started: dt.date  # The day on which the index had its base level. `closes` may begin later.
    closes: list[DailyClose]
    reviews: list[ReviewRecord]
    notices: list[Notice]  # The warnings, each once.
    log: list[Notice]  # Events, reviews and rebalances, as they happened.
    state: IndexState
    holdings: list[HoldingPeriod]  # The holdings that made `closes`.

    def divisors(self) -> list[tuple[dt.date, Decimal]]:
        """Returns the date and the divisor of each close."""
        divisors = ((period.dates, Decimal(plain(period.position.divisor))) for period in self.holdings)
        return [(date, divisor) for dates, divisor in divisors for date in dates]

    def compositions(
        self, kinds: Sequence[Kind] = ("closing",), since: dt.date | None = None
    ) -> Iterator[Composition]:
        """Yields the compositions as the live index would publish them.

        This closes every day again, and so is slow. `holdings` has the units and weights without that.
        """
        index = Index(self.definition, self.reference)
        index.start(self.started, close_time(self.definition, self.started), {}, live=False)
        for day in closes_between(self.definition, self.reference, self.started, self.closes[-1].date):
            shown = day >= (since or self.closes[0].date)
            outputs = index.close(day, close_time(self.definition, day), {}, kinds if shown else [])[1]
            yield from (output for output in outputs if isinstance(output, Composition))


class _RecordingLayers(Layers):
    """Notes the holdings that make each close, before a rebalance at that close replaces them."""

    closed_with: tuple[Position, dict[str, Decimal]]  # The position, and what each asset was worth.

    def __init__(
        self, definition: Definition, reference: ReferenceData, state: IndexState | None = None
    ) -> None:
        super().__init__(definition, reference, state)
        self.checks.checked_caps = CheckedCaps(self.basket.market, definition.checks)

    def close(
        self,
        day: dt.date,
        quotes: Quotes,
        prices: Prices,
        carried: Collection[str] = (),
        levels: list[Decimal] | None = None,
        doubts: Collection[Doubt] = (),
    ) -> None:
        basket, state, priced = self.basket, self.state, self.definition.price_day(day)
        units = dict(basket.units())
        if state.receivable:  # A dividend that is reinvested at this close counts as units already.
            units = {part.asset: Decimal(part.units) for part in basket.components(priced, quotes)}
        self.closed_with = (
            Position(units, dict(state.cap_factors), state.divisor),
            basket.worth(priced, quotes),
        )
        super().close(day, quotes, prices, carried, levels, doubts)


class _RecordingIndex(Index):
    layers_type = _RecordingLayers
    layers: _RecordingLayers


def run(
    definition: Definition, reference: ReferenceData, start: dt.date | None = None, end: dt.date | None = None
) -> Backtest:
    """Calculates the index from its base date if the data reaches it.

    `start` then only chooses what is shown.
    """
    if not reference.prices:
        raise InputError("There are no daily prices. Give a file with the columns date, asset and price.")
    if start and end and end < start:
        raise InputError(f"The backtest would end on {end}, before it starts on {start}.")
    index = _RecordingIndex(definition, reference)
    first, outputs = _start(index, reference, start, end)
    days = closes_between(
        definition, reference, first, min(end or dt.date.max, _last_day(index, reference.prices))
    )
    holdings = Holdings(start or first, index.layers.basket.rules.rounding.prices)
    uneventful = UneventfulDays(index.layers, days, holdings)
    closes: list[DailyClose] = []
    while len(closes) < len(days) and not index.ended:
        day = days[len(closes)]
        if (
            closes
            and day > _last_day(index, index.layers.assets())
            and not _ends_by_event(index, day, days[-1])
        ):
            break
        closes.append(_close(index, day, outputs))
        holdings.add_close(day, *index.layers.closed_with)
        closes += starmap(DailyClose, uneventful.skip(len(closes), _last_day(index, index.layers.assets())))
    shown = [close for close in closes if close.date >= (start or first)]
    if not shown and index.ended:
        raise InputError(f"{definition.id} ends with a level of 0 on {closes[-1].date}, before {start}.")
    if not shown:
        raise InputError(
            f"There is no calculation day with data from {start or first} to {end or 'the end'}."
        )
    last = shown[-1].date
    notices = [output for output in outputs if isinstance(output, Notice)]
    warnings: dict[str, Notice] = {}
    for notice in notices:
        if notice.kind not in ROUTINE:
            warnings.setdefault(notice.text, notice)
    if last < days[-1] and not index.ended:
        text = f"The prices of its components end on {last}, so the backtest does."
        warnings[text] = Notice(time=close_time(definition, last), kind="early-end", text=text)
    in_force = max((r.rebalance for r in index.reviews if r.rebalance <= shown[0].date), default=dt.date.min)
    return Backtest(
        definition=definition,
        reference=reference,
        started=first,
        closes=shown,
        reviews=[review for review in index.reviews if review.rebalance >= in_force],
        notices=list(warnings.values()),
        log=[n for n in notices if n.kind in ROUTINE and n.time >= close_time(definition, shown[0].date)],
        state=index.state,
        holdings=holdings.periods,
    )


def _start(
    index: Index, reference: ReferenceData, start: dt.date | None, end: dt.date | None
) -> tuple[dt.date, list[Output]]:
    """Starts the index on its base date if possible, or else on the first day that it can."""
    definition = index.definition
    first = dt.date.fromordinal(min(series.days[0] for series in reference.prices.values()))
    last = min(end or dt.date.max, _last_day(index, reference.prices))
    base = definition.base.date if definition.base else None
    newest = dt.date.fromordinal(max(series.days[-1] for series in reference.prices.values()))
    problem = f"The daily prices run from {first} to {newest}."
    first = definition.shift(first, definition.close.lag)
    if base and first <= base <= last:
        try:
            return base, index.start(base, close_time(definition, base), {}, live=False)
        except UnavailableError as error:
            if not start or start == base:
                raise InputError(
                    f"{definition.id} cannot start on its base date, {base}. {error} "
                    "Add the data, or choose a later first day (--from)."
                ) from None
    basket = definition.layers[0].base
    if definition.underlying and not start and basket and basket.date and first <= basket.date:
        returns = returns_needed(definition)
        earliest = definition.shift(basket.date, returns + 1 if returns else 0)
        first = earliest if earliest <= last else first  # So that the underlying has its own levels.
    for day in closes_between(definition, reference, max(first, start or first), last):
        time = close_time(definition, day)
        try:
            outputs = index.start(day, time, {}, live=False)
        except UnavailableError as error:
            problem = str(error)
            continue
        if base:
            text = (
                f"The data does not allow a start on the base date, {base}: the base level is that of {day}."
            )
            outputs.append(Notice(time=time, kind="other-start", text=text, index=definition.id))
        return day, outputs
    raise InputError(
        f"{definition.id} cannot start on any day from {start or first} to {end or last}. {problem}"
    )


def _close(index: Index, day: dt.date, outputs: list[Output]) -> DailyClose:
    try:
        level, messages = index.close(day, close_time(index.definition, day), {}, ())
    except UnavailableError as error:
        raise InputError(f"{index.definition.id} has no close on {day}. {error}") from None
    for message in messages:
        if isinstance(message, Notice) and message.kind == "rebalance-postponed":
            raise InputError(f"{message.text} Add the data, or end the backtest before {day} (--to).")
    outputs += messages
    doubts = tuple(index.layers.doubts)
    if not index.layers.overlays:
        return DailyClose(day, level, doubts)
    overlay, underlying = index.layers.overlays[-1].state, index.definition.layers[-2]
    below = rounded(overlay.underlying, places(underlying, overlay.underlying))
    return DailyClose(day, level, doubts, rounded(overlay.exposure, 10), below)


def _last_day(index: Index, assets: Iterable[str]) -> dt.date:
    """Returns the last day that a price of any of these assets can value."""
    prices, definition = index.layers.reference.prices, index.definition
    days = [prices[asset].days[-1] for asset in assets if asset in prices]
    return definition.shift(dt.date.fromordinal(max(days)), definition.close.lag) if days else dt.date.min


def _ends_by_event(index: Index, day: dt.date, last: dt.date) -> bool:
    """Says whether the components' prices end because the components are about to be replaced."""
    held, priced = set(index.layers.assets()), index.definition.price_day(day)
    return any(e.other and e.asset in held for e in index.layers.basket.market.events(priced, last))


def close_time(definition: Definition, day: dt.date) -> dt.datetime:
    return to_datetime(wall_clock(day, definition.close.time, definition.close.zone))
