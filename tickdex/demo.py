"""Makes up the past of a new simulated log, for `serve --simulate --history`.

Only inputs are made up here. The real calculator turns them into values and closes.
"""

import dataclasses
import logging
from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta

import numpy as np
from msgspec.structs import replace

from engine.basics.errors import FAILURES, InputError
from engine.basics.times import DAY, HOUR, MINUTE, SECOND, local_day, span, to_datetime, wall_clock
from engine.data.records import Membership
from engine.data.reference import ReferenceData
from engine.data.trades import NO_ID, TradeBatch, market_name
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries import inputs
from engine.entries.inputs import Entry, Reference
from engine.index import Index
from engine.rules.screens.listed import Listed
from feeds.live.pacing import now
from feeds.simulated import market, reference
from tickdex.service.compiling import compile_loops
from tickdex.service.log_setup import StartupInputs

logger = logging.getLogger(__name__)

VENUES = ("bitstamp", "coinbase", "gemini", "kraken")
# Up to each age, past values are this far apart. A month at the live rate takes minutes to calculate.
_SPACINGS = {HOUR: MINUTE, 3 * HOUR: 5 * MINUTE, DAY: 15 * MINUTE, 7 * DAY: 2 * HOUR, 31 * DAY: 4 * HOUR}
_RECENT = 11 * MINUTE  # This much is at the live interval. It covers the dashboard's chart of venues.
_RECENT_SPACING = 5 * SECOND  # The time between recent trades.
_CLOSE_SPACING = 5 * MINUTE  # A longer pause in the trades of its window would make a close partial.
_USD_PER_SECOND = 600  # What each market trades, which is about the same as on the simulated exchanges.
_NEW_YORK = "America/New_York"
_Span = tuple[int, int, int]  # Its first time, its end, and the step between its times.


def with_history(given: StartupInputs, length: str, seed: int | None) -> StartupInputs:
    if seed is None:
        raise InputError("--history makes up past trades, so it needs --simulate.")
    if not HOUR <= span(length) <= 30 * DAY:
        raise InputError(f"--history {length} must be between 1h and 30d.")
    definitions = [
        replace(each, interval=given.interval or each.interval)
        for each in given.definitions or given.defaults
    ]
    given_lists = {row.list for rows in given.references for row in rows.lists}

    def older() -> list[Entry]:
        logger.info(
            "Calculating %s of simulated history. The first start also compiles the calculator.", length
        )
        # Compiling comes first, or the time that it takes would be a gap between the past and the present.
        compile_loops(inputs.NEWEST_CALCULATION)
        return history(definitions, seed, span(length) - _RECENT, now() - _RECENT, given_lists)

    return dataclasses.replace(
        given, history=older, recent_history=lambda after: recent_history(definitions, seed, after, now())
    )


def history(
    definitions: Sequence[Definition], seed: int, length: int, present: int, given_lists: Collection[str] = ()
) -> list[Entry]:
    """Returns the log's entries for the span `length` before `present`. It makes up none of `given_lists`."""
    start, end = (present - length) // HOUR * HOUR, present // SECOND * SECOND - SECOND
    needed = [needs(definition) for definition in definitions]
    first = local_day(start, "UTC") - timedelta(days=max(each.history_days for each in needed) + 10)
    releases = _releases(reference.sample(seed, needed, first, local_day(end, "UTC")), start, end)
    lists = _lists(definitions, releases[start], local_day(start - HOUR - DAY, "UTC"))
    releases[start].lists = [row for row in lists if row.list not in given_lists]

    spans = [(end - age, end, spacing) for age, spacing in _SPACINGS.items()]
    spans += _close_windows(definitions, start, end, sampled=True)
    values = _times(spans, start, end)
    trades = _times(spans + _close_windows(definitions, start, end, sampled=False), start, end)
    items: list[tuple[int, inputs.Input]] = [
        *releases.items(),
        *((start, inputs.Define(definition)) for definition in definitions),
        *zip([start, *values], map(inputs.SkipValues, [*values, end]), strict=True),
    ]
    entries = [Entry(time, inputs.encode(item)) for time, item in items]
    entries += _trades(seed, definitions, start, [*(time - SECOND for time in trades), end])
    return sorted(entries, key=lambda entry: entry.time)


def recent_history(definitions: Sequence[Definition], seed: int, after: int, present: int) -> list[Entry]:
    """Returns trades from the log time `after` to `present`. No values are skipped in this span."""
    end = present // SECOND * SECOND - SECOND
    return list(_trades(seed, definitions, after, [*range(after + SECOND, end, _RECENT_SPACING), end]))


def _releases(rows: Reference, start: int, end: int) -> dict[int, Reference]:
    """Groups the rows by the time at which a provider would deliver them. Older rows come at the start."""
    releases = {start: Reference(events=rows.events, source=rows.source)}
    for field in ("daily", "rates", "fx"):
        for row in getattr(rows, field):
            if field == "daily" and reference.is_fund(row.asset):
                time = wall_clock(row.date, "16:30", _NEW_YORK)
            else:
                time = wall_clock(row.date, "00:45", "UTC") + DAY
            if time < end:
                release = releases.setdefault(max(time, start), Reference(source=rows.source))
                getattr(release, field).append(row)
    return dict(sorted(releases.items()))


def _lists(definitions: Sequence[Definition], rows: Reference, day: date) -> list[Membership]:
    """Makes up the third parties' lists, such that each index starts much as it would without them."""
    known, members = ReferenceData(), set[tuple[str, str]]()
    known.add(rows)
    for definition in definitions:
        for rules in definition.layers[0].lineage:
            if rules.universe.list and rules.universe.otherwise:
                members |= {(rules.universe.list, asset) for asset in _selected(rules, known, day)}
            for screen in rules.screens:
                if isinstance(screen, Listed):
                    members |= {(screen.list, asset) for asset in known.prices}
    return [Membership(name, asset) for name, asset in sorted(members)]


def _selected(rules: Definition, known: ReferenceData, day: date) -> Sequence[str]:
    """Returns the components that the index would start with, on the daily rows up to `day`."""
    index = Index(rules, known)
    try:
        index.start(day, to_datetime(wall_clock(day, "00:00", "UTC")), {}, live=False)
    except FAILURES:  # The list then stays missing, and the calculator says so.
        return []
    return index.assets()


def _close_windows(definitions: Sequence[Definition], start: int, end: int, *, sampled: bool) -> list[_Span]:
    """Returns the windows of the closes that read trades or, with `sampled`, the price at every boundary."""
    windows = []
    for close, interval in {(each.close, each.interval) for each in definitions}:
        if not close.official and close.sampled == sampled:
            step = span(interval) if sampled else _CLOSE_SPACING
            for day in reference.days(
                local_day(start, close.zone), local_day(end, close.zone), weekends=True
            ):
                opens, ends = close.period(close.time_on(day))
                windows.append((opens, ends + step, step))
    return windows


def _times(spans: list[_Span], start: int, end: int) -> list[int]:
    times = {time for first, last, step in spans for time in range(first // step * step, last, step)}
    return sorted(time for time in times if start < time < end)


def _markets(definition: Definition) -> Iterator[tuple[str, str, str]]:
    """Yields the venue, the asset and the quote currency of the markets that the index may need."""
    if definition.close.official and not definition.intraday:
        return
    pricing, needed = definition.pricing, needs(definition)
    currency = pricing.currency or definition.currency
    quotes = pricing.quotes or (currency,)
    quote = currency if currency in quotes else quotes[0]
    assets = {*needed.assets, *needed.initial_assets, *(market.COINS if needed.open_universe else ())}
    pairs = {(asset, quote) for asset in assets - {*quotes}} | {(each, currency) for each in quotes}
    for asset, quoted_in in pairs - {(currency, currency)}:
        for venue in ("alpaca",) if reference.is_fund(asset) else pricing.venues or VENUES:
            yield venue, asset, quoted_in


def _trades(seed: int, definitions: Sequence[Definition], start: int, times: list[int]) -> Iterator[Entry]:
    """Yields one trade on each market at each time. Its size stands for all trades since the time before."""
    markets = sorted({each for definition in definitions for each in _markets(definition)})
    if not markets:
        return
    names = [market_name(venue, f"{asset}-{quote}") for venue, asset, quote in markets]
    assets = {name for _, *pair in markets for name in pair}
    paths = {asset: market.price(seed, asset, np.array(times)) for asset in assets}
    dollars = np.column_stack([paths[asset] for _, asset, _ in markets])
    prices = dollars / np.column_stack([paths[quote] for _, _, quote in markets])
    rng, seconds = np.random.default_rng(seed), np.diff([start, *times])[:, None] / SECOND
    sizes = rng.uniform(0.5, 1.5, prices.shape) * _USD_PER_SECOND * seconds / dollars
    prices *= rng.normal(1, 5e-5, prices.shape)
    slots, ids = np.arange(len(names), dtype=np.uint32), np.full(len(names), NO_ID)
    for row, time in enumerate(times):
        yield Entry(
            time, TradeBatch(names, slots, np.full(len(names), time), prices[row], sizes[row], ids).pack()
        )
