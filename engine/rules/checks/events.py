"""Finds events that the price contradicts, and events that are listed twice."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from engine.basics.decimals import ONE, ZERO, from_float
from engine.basics.errors import UnavailableError
from engine.data.records import SPLITS, Event
from engine.rules.calendar import DAY
from engine.rules.checks.limits import Checks
from engine.rules.checks.suspicion import Suspicion, much_smaller, shown, size
from engine.rules.market_data import MarketData, Quote
from engine.rules.returns import DISTRIBUTIONS, DIVIDENDS, OFFERS, offer_factor, split_factor

# A move is large if it is several times the asset's usual one. A move of 20% is large for any asset.
_TIMES_USUAL, _ALWAYS_LARGE, _LARGE_WITHOUT_HISTORY, _USUAL_OF_ROWS = 6, 0.2, 0.1, 20
_LARGE_DIVIDEND = Decimal("1.1")  # A smaller dividend cannot be blamed for a crash on its ex-date.
_ROUNDING = Decimal("1.05")  # The most by which rounding may change a dividend that is listed twice.
# Regular dividends are within this factor of each other, and at most this far apart.
_ALIKE, _YEAR = 3, 400 * DAY

Children = Mapping[str, Quote]  # Prices of spun-off assets that are newer than the market data's.


class _Terms(NamedTuple):
    """An event with its terms as given, or with other terms that may have been meant."""

    event: Event
    value: Decimal
    price: Decimal
    child: Quote | None


def distributions(market: MarketData, asset: str, after: dt.date, until: dt.date) -> list[Event]:
    """Returns the events that move the asset's price between its prices of `after` and `until`."""
    return [event for event in market.events_of(asset, after + DAY, until) if event.kind in DISTRIBUTIONS]


def move_with(
    market: MarketData, events: Sequence[Event], cum: Quote, ex: Quote, children: Children | None = None
) -> Decimal | None:
    """Returns the factor by which a holder's worth changes from `cum` to `ex`, given these events.

    It is None if the events do not determine what the price should become.
    """
    return _move(market, _as_given(market, events, ex, children), cum, ex)


def contradicted(
    market: MarketData,
    limits: Checks,
    events: Sequence[Event],
    cum: Quote,
    ex: Quote,
    children: Children | None = None,
) -> Suspicion | None:
    """Checks one asset's events against `cum`, the last price before them all, and `ex`, the first after."""
    given = _as_given(market, events, ex, children)
    # A hard fork need not lower the price of the old coin.
    costly = [terms for terms in given if terms.event.kind != "hard_fork"]
    return _misread(market, limits, costly, cum, ex) or _unexplained(market, limits, given, cum, ex)


def usual_move(market: MarketData, asset: str, before: dt.date) -> float | None:
    """Returns the median of the asset's recent daily moves as a fraction, or None with too few rows."""
    series = market.reference.prices.get(asset)
    end = bisect_left(series.days, before.toordinal()) if series else 0
    if not series or end <= 5:
        return None
    prices = series.values[max(0, end - _USUAL_OF_ROWS - 1) : end]
    return median(abs(later / earlier - 1) for earlier, later in pairwise(prices))


def repeated(market: MarketData, limits: Checks, event: Event, cum: Quote) -> Suspicion | None:
    """Checks whether the event repeats one of the last few days. `cum` is the last price before it."""
    if not limits.repeat_days or event.kind not in DISTRIBUTIONS:
        return None
    for earlier in market.events_of(event.asset, event.date - limits.repeat_days * DAY, event.date):
        if earlier.key == event.key:
            break
        if _effect(earlier) == _effect(event) or _same_but_rounded(earlier, event):
            reason = (
                f"{event} has the same terms as the {earlier.kind.replace('_', ' ')} of {earlier.date}, "
                "so one event may be listed twice."
            )
            factor = move_with(market, [event], cum, cum) or ONE
            return Suspicion("event", event.asset, event.date, reason, factor)
    return None


def doubted_events(
    market: MarketData, limits: Checks, asset: str, after: dt.date, until: dt.date
) -> list[Suspicion]:
    """Checks an asset's events against its daily rows. This works for assets that are not held, too."""
    found, rows = [], market.reference.prices.get(asset)

    def costly(after: dt.date, until: dt.date) -> list[Event]:
        return [event for event in distributions(market, asset, after, until) if event.kind != "hard_fork"]

    events = costly(after, until)
    for date in dict.fromkeys(event.date for event in events):
        first = next(rows.between(date, until), None) if rows else None
        cum, ex = market.quote(asset, date - DAY), market.quote(asset, first[0] if first else date)
        if cum:
            found += [repeated(market, limits, event, cum) for event in events if event.date == date]
        if cum and ex and ex.date >= date:
            found.append(contradicted(market, limits, costly(cum.date, ex.date), cum, ex))
    return list(filter(None, found))


def _as_given(
    market: MarketData, events: Sequence[Event], ex: Quote, children: Children | None
) -> list[_Terms]:
    def child(asset: str | None) -> Quote | None:
        return (children or {}).get(asset) or market.quote(asset, ex.date) if asset else None

    return [_Terms(event, event.value or ZERO, event.price or ZERO, child(event.other)) for event in events]


def _misread(
    market: MarketData, limits: Checks, given: list[_Terms], cum: Quote, ex: Quote
) -> Suspicion | None:
    """Doubts an event if the move is large and a common mistake in its terms would explain it."""
    move = _move(market, given, cum, ex) if given else None
    if move is None or size(move) <= 1 + limits.event_move:
        return None
    usual = usual_move(market, given[0].event.asset, given[0].event.date)
    large = _LARGE_WITHOUT_HISTORY if usual is None else min(_TIMES_USUAL * usual, _ALWAYS_LARGE)
    if size(move) <= 1 + from_float(large):
        return None
    explained = [
        (other, terms, how)
        for at, terms in enumerate(given)
        for meant, how in _other_readings(market, terms, given)
        if (other := _move(market, [*given[:at], *meant, *given[at + 1 :]], cum, ex))
        and much_smaller(other, move)
    ]
    if not explained:
        return None
    good = min(size(reading[0]) for reading in explained) * (1 + limits.event_move / 8)
    # Of the readings that explain the move about equally well, take the simplest.
    other, terms, how = next(reading for reading in explained if size(reading[0]) <= good)
    reason = f"{_evidence(terms, cum, ex, move)}, but {other - 1:+.1%} {how}."
    return Suspicion("event", terms.event.asset, terms.event.date, reason, move / other)


def _unexplained(
    market: MarketData, limits: Checks, given: list[_Terms], cum: Quote, ex: Quote
) -> Suspicion | None:
    """Doubts an event if the move is so large that wrong terms are likelier than a real move on that day."""
    move = _move(market, given, cum, ex) if given else None
    if move is None or size(move) <= limits.event_factor:
        return None
    for terms in given:
        event = terms.event
        if event.kind in DIVIDENDS and (_move(market, [terms], cum, cum) or ONE) <= _LARGE_DIVIDEND:
            continue
        if event.kind == "hard_fork" and move < 1:
            continue  # No terms can make a holder poorer than without the fork.
        if size(move) <= 1 + from_float(_TIMES_USUAL * (usual_move(market, event.asset, event.date) or 0.0)):
            return None
        return Suspicion("event", event.asset, event.date, f"{_evidence(terms, cum, ex, move)}.", move)
    return None


def _evidence(terms: _Terms, cum: Quote, ex: Quote, move: Decimal) -> str:
    event = terms.event
    child = f", with {event.other} at {shown(terms.child.price)}" if terms.child else ""
    return (
        f"{event} is contradicted by the price, which was {shown(cum.price)} before and {shown(ex.price)} "
        f"after{child}: that is a move of {move - 1:+.1%} with the event as given"
    )


def _same_but_rounded(one: Event, other: Event) -> bool:
    """Says whether two dividends differ only by rounding, as when two sources report the same one."""
    if not (one.kind in DIVIDENDS and other.kind in DIVIDENDS and one.value and other.value):
        return False
    last_place = max(int(value.normalize().as_tuple().exponent) for value in (one.value, other.value))
    return (
        2 * abs(one.value - other.value) <= ONE.scaleb(last_place)
        and size(one.value / other.value) < _ROUNDING
    )


def _regular(market: MarketData, dividend: Event) -> bool:
    """Says whether a dividend resembles the previous one, and the price showed that one's unit was right."""
    asset, eve = dividend.asset, dividend.date - DAY
    earlier = [event for event in market.events_of(asset, eve - _YEAR, eve) if event.kind in DIVIDENDS]
    if not (earlier and (value := earlier[-1].value) and dividend.value):
        return False
    cum, ex = market.quote(asset, earlier[-1].date - DAY), market.quote(asset, earlier[-1].date)
    if not cum or not ex or cum.date == ex.date or size(dividend.value / value) > _ALIKE:
        return False
    return cum.price - ex.price < 50 * value


def _effect(event: Event) -> tuple[object, ...]:
    """Returns a key that is equal for events with the same effect.

    Examples are a split of 2 and a stock dividend of 1, or an ordinary and a special dividend of one amount.
    """
    if event.kind in SPLITS:
        return SPLITS, split_factor(event.kind, event.value or ONE)
    return DIVIDENDS if event.kind in DIVIDENDS else event.kind, event.value, event.price, event.other


def _other_readings(
    market: MarketData, terms: _Terms, all_terms: list[_Terms]
) -> Iterator[tuple[list[_Terms], str]]:
    """Yields each set of terms that may have been meant instead, with the words that describe it."""
    kind, value = terms.event.kind, terms.value
    yield [], "without it"
    if not value:
        return
    if kind not in DIVIDENDS and kind != "repurchase":
        inverted = 1 / (1 + value) - 1 if kind == "stock_dividend" else 1 / value
        yield [terms._replace(value=inverted)], "with its terms inverted"
    if kind == "stock_dividend":
        yield [terms._replace(value=value - 1)], "if its value counts the old shares too"
    elif kind in SPLITS:
        yield [terms._replace(value=value + 1)], "if its value counts only the new shares"
    if kind in (*DIVIDENDS, *OFFERS, "stock_dividend"):
        yield [terms._replace(value=value / 100)], "if its value is in hundredths, such as pence or per cent"
    if kind in DIVIDENDS and not _regular(market, terms.event):
        yield [terms._replace(value=value * 100)], "if the prices are in hundredths of its currency"
    if kind in OFFERS:
        yield [terms._replace(price=terms.price / 100)], "if its price is in hundredths, such as pence"
        yield [terms._replace(price=terms.price * 100)], "if the prices are in hundredths of its currency"
    for split in all_terms:
        if split.event.kind in SPLITS and kind not in SPLITS:
            factor = split_factor(split.event.kind, split.value)
            meant = terms._replace(
                value=value if kind in OFFERS else value / factor, price=terms.price / factor
            )
            yield [meant], "if its terms are per share before the split"


def _move(market: MarketData, all_terms: list[_Terms], cum: Quote, ex: Quote) -> Decimal | None:
    try:
        return _move_in_worth(market, all_terms, cum, ex) if cum.price and ex.price else None
    except UnavailableError:
        return None  # No check may fail for a missing exchange rate. Whatever needs the rate reports it.


def _move_in_worth(market: MarketData, all_terms: list[_Terms], cum: Quote, ex: Quote) -> Decimal | None:
    """Compares `ex`, plus what was spun off, with the price that these events alone would leave."""
    price, spun_off = cum.price, ZERO
    for event, value, offered, child in all_terms:
        if event.kind in SPLITS and (factor := split_factor(event.kind, value)) > 0:
            price, spun_off = price / factor, spun_off / factor
        elif event.kind in DIVIDENDS:
            price -= market.amount(value, event.asset, cum.currency, event.date - DAY)
        elif event.kind in OFFERS:
            offer = market.amount(offered, event.asset, cum.currency, event.date - DAY)
            price /= offer_factor(event.kind, value, offer, price) or ONE
        elif child:
            spun_off += value * market.convert(child.price, child.currency, ex.currency, ex.date)
        else:
            return None
        if price <= 0:
            return None
    return (ex.price + spun_off) / market.convert(price, cum.currency, ex.currency, ex.date)
