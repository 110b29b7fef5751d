"""Finds exchange rates that jump, turn into their inverse, or are too old."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice, pairwise

from engine.data.reference import ReferenceData
from engine.rules.calendar import DAY
from engine.rules.checks.limits import Checks
from engine.rules.checks.suspicion import Suspicion, much_smaller, shown, size, undoes
from engine.rules.market_data import Quote

_LEAST_INVERSION = Decimal("1.02")  # Nearer to parity, an ordinary day can take a rate to its inverse.
_RECENT_RATES = 5
# A repeated rate has frozen if it used to move daily. After a quarter of a year it counts as pegged.
_MOVING_RATES, _PEGGED = 10, 92 * DAY


def odd_rate(reference: ReferenceData, limits: Checks, base: str, old: Quote, new: Quote) -> Suspicion | None:
    """Checks the move of an exchange rate. `old` and `new` are prices of the currency `base`."""
    pair, move = f"{base}/{new.currency}", new.price / old.price
    if size(move) <= min(_LEAST_INVERSION, limits.fx_factor):
        return None
    went = f"The {pair} rate went from {shown(old.price)} to {shown(new.price)} on {new.date}"
    if _inverted(old.price, new.price):
        return Suspicion("rate", pair, new.date, f"{went}, which is about its inverse.", move)
    for leg in reference.fx_pairs():  # A cross rate hides which of its two legs was inverted.
        if base in leg or new.currency in leg:
            before, after = reference.fx(*leg, old.date), reference.fx(*leg, new.date)
            if before and after and _inverted(before[1], after[1]) and _explains(after[1] / before[1], move):
                reason = f"{went}, since {'/'.join(leg)} turned into about its inverse."
                return Suspicion("rate", pair, new.date, reason, move)
    if size(move) > limits.fx_factor:
        return Suspicion("rate", pair, new.date, f"{went}, a jump of {move - 1:+.1%}.", move)
    return None


def recent_odd_rate(
    reference: ReferenceData, limits: Checks, base: str, quote: str, day: dt.date
) -> Suspicion | None:
    """Returns the latest recent jump by `day` that was not undone. A return from a wrong rate is no jump."""
    rates = list(islice(_latest_first(reference, base, quote, day), 2 * _RECENT_RATES + 1))[::-1]
    found: list[Suspicion] = []
    for old, new in pairwise(rates):
        if found and undoes(new.price / old.price, found[-1].factor, limits.fx_factor):
            found.pop()
        elif odd := odd_rate(reference, limits, base, old, new):
            found.append(odd)
    return found[-1] if found and found[-1].date >= rates[-_RECENT_RATES:][0].date else None


def last_news(reference: ReferenceData, base: str, rate: Quote) -> dt.date:
    """Returns the date of the rate or, if its source has only been repeating it, its first date."""
    since, earlier = rate.date, _latest_first(reference, base, rate.currency, rate.date - DAY)
    for other in earlier:
        if other.price != rate.price:
            if since == rate.date:
                break
            # A source may repeat Friday's rate over the weekend.
            moving = {other.price, *(one.price for one in islice(earlier, 2 * _MOVING_RATES))}
            return since if len(moving) >= _MOVING_RATES else rate.date
        if rate.date - (since := other.date) > _PEGGED:
            break
    return rate.date


def overdue(limits: Checks, name: str, dated: dt.date, day: dt.date) -> Suspicion | None:
    """Doubts an exchange rate or a funding rate that is too old on `day`."""
    if (day - dated).days <= limits.rate_days:
        return None
    reason = f"There has been no new {name} rate since {dated}, which is over {limits.rate_days} days ago."
    return Suspicion("old-rate", name, dated, reason)


def _latest_first(reference: ReferenceData, base: str, quote: str, day: dt.date) -> Iterator[Quote]:
    while found := reference.fx(base, quote, day):
        yield Quote(found[1], quote, found[0])
        day = found[0] - DAY


def _inverted(old: Decimal, new: Decimal) -> bool:
    return size(new / old) > _LEAST_INVERSION and much_smaller(new * old, new / old)


def _explains(leg_move: Decimal, move: Decimal) -> bool:
    return much_smaller(size(move) / size(leg_move), move)
