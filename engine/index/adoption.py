"""Continues an index from the holdings that its administrator has published."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct

from engine.basics.decimals import ONE, in_decimal_context
from engine.basics.errors import InputError
from engine.basics.fields import check_positive
from engine.definition import Definition
from engine.definition.size import MOST_COMPONENTS
from engine.index.starts import bucket_count
from engine.index.state import IndexState
from engine.rules.calendar import DAY
from engine.rules.market_data import Quote


class Holding(Struct, frozen=True):
    """One published holding. `price` is in the pricing currency. `bucket` counts from 1, for momentum."""

    asset: str
    units: Decimal
    cap_factor: Decimal = ONE
    price: Decimal | None = None
    bucket: int | None = None


@in_decimal_context
def adopt(
    definition: Definition,
    day: dt.date,
    holdings: Sequence[Holding],
    divisor: Decimal = ONE,
    adjustment: Decimal | None = None,
) -> IndexState:
    """Returns the state of an index that has these holdings after the close of `day`."""
    if definition.underlying:
        raise InputError(
            f"{definition.id} is an index over an underlying, which units and a divisor do not describe. "
            "Continue it from a backtest instead."
        )
    if definition.indices:
        raise InputError(
            f"{definition.id} is an index of indices, and units do not describe its members. "
            "Continue it from a backtest instead."
        )
    count, schedule = bucket_count(definition), definition.schedule
    last = schedule.last(definition.calendar, day) if schedule else None
    state = IndexState(
        index=definition.id,
        started=day + DAY,
        opened=definition.price_day(day),
        closed=day,
        buckets=[{} for _ in range(count)],
        divisor=divisor,
        adjustment=definition.adjustment if adjustment is None else adjustment,
        reviewed=last.review if last else day,
        rebalanced=definition.price_day(day),
    )
    try:
        if len({holding.asset for holding in holdings}) > MOST_COMPONENTS:
            raise ValueError(f"an index may have {MOST_COMPONENTS:,} components at most")
        check_positive("the divisor", divisor)
        for holding in holdings:
            _add_holding(state, holding, definition.pricing.currency or definition.currency, state.opened)
        if definition.one_unit_each and any(h.units != 1 or h.cap_factor != 1 for h in holdings):
            raise ValueError("a price-weighted index holds one unit of each, without cap factors")
        if not all(state.buckets):
            raise ValueError(f"each of its {count} buckets needs a holding" if holdings else "there are none")
    except ValueError as error:
        raise InputError(f"The holdings of {definition.id} cannot be adopted: {error}.") from None
    return state


def _add_holding(state: IndexState, holding: Holding, currency: str, day: dt.date) -> None:
    asset, count = holding.asset, len(state.buckets)
    for name in ("units", "cap_factor", "price"):
        check_positive(f"the {name.replace('_', ' ')} of {asset}", getattr(holding, name))
    if not 1 <= (holding.bucket or (1 if count == 1 else 0)) <= count:
        raise ValueError(f"{asset} needs a bucket from 1 to {count}")
    if count > 1 and holding.cap_factor != 1:
        raise ValueError(f"{asset} has a cap factor, which a holding in a bucket cannot have")
    bucket = state.buckets[(holding.bucket or 1) - 1]
    if asset in bucket:
        raise ValueError(f"{asset} is listed twice")
    bucket[asset] = holding.units
    if holding.cap_factor != 1:
        state.cap_factors[asset] = holding.cap_factor
    if holding.price is not None:
        state.quotes[asset] = Quote(holding.price, currency, day)
