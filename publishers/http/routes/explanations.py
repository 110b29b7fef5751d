"""The routes that show what lies behind a number: the markets of its components, and its explanation."""

import asyncio
import datetime as dt
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Literal, TypeVar

from msgspec import Meta
from msgspec.structs import asdict

from engine.basics.errors import InputError
from engine.basics.times import MINUTE, SECOND, format_time, to_micros
from engine.messages import views
from publishers.http.messages import Labelled, RefusedError
from publishers.http.port import Call, Query
from publishers.http.routes.history import find_close
from publishers.http.routes.paging import parse_moment
from publishers.source import MarketSample

T = TypeVar("T")

_SAMPLED_SPAN, _SAMPLE_EVERY = 10 * MINUTE, 5 * SECOND


class ExplainQuery(Query):
    at: Annotated[str, Meta(description="The time of a value or a close, or the date of a close.")]
    of: Annotated[
        Literal["value", "close"], Meta(description="What to explain, if a value and a close share the time.")
    ] = "value"


class SamplesQuery(Query):
    to: Annotated[str, Meta(description="The time at which the samples end. The default is now.")] | None = (
        None
    )


class Markets(Labelled):
    """The composite price of each component of the index at `time`, and the markets that it is made of."""

    index: str
    time: dt.datetime
    assets: dict[str, views.AssetView]


class MarketSamples(Labelled):
    """A component's composite price and its markets over ten minutes, every five seconds, oldest first."""

    index: str
    asset: str
    items: list[MarketSample]


class Explanation(views.Explanation, kw_only=True):
    """How a value or a close was calculated. `pricing` says for each asset how its price was reached."""

    simulated: bool = False


async def markets(call: Call, query: Query) -> Markets:
    newest, snapshot = call.latest(), await call.snapshot()
    # Composites are shared with other indices, whose assets this caller may have no right to see.
    held = set(newest.prices.prices if newest.prices else newest.defined.definition.get("units", ()))
    if opening := newest.compositions.get("opening"):
        held |= {component.asset for component in opening.components}
    name = newest.defined.index
    shared = [pricing.assets for pricing in snapshot.pricings if name in pricing.indices]
    assets = {asset: view for each in shared for asset, view in each.items() if asset in held}
    return Markets(name, snapshot.time, assets)


async def market_samples(call: Call, query: SamplesQuery) -> MarketSamples:
    name, asset = call.latest().defined.index, call.request.match_info["asset"]
    end = parse_moment(query.to)[0] if query.to else to_micros((await call.snapshot()).time)
    end -= end % _SAMPLE_EVERY
    times = range(max(0, end - _SAMPLED_SPAN), end + 1, _SAMPLE_EVERY)
    samples = await _recalculate(call, lambda: call.port.source.market_samples(name, asset, times))
    if not samples:
        raise RefusedError(
            "not_found",
            f'{name} had no composite price for "{asset[:80]}" in the ten minutes up to {format_time(end)}.',
        )
    return MarketSamples(name, asset, samples)


async def explain(call: Call, query: ExplainQuery) -> Explanation:
    name, (time, day) = call.latest().defined.index, parse_moment(query.at)
    of = "close" if day else query.of
    if day:
        close = await find_close(call, day, original=True)
        if close is None:
            raise RefusedError("not_found", f"{name} has no close for {day}.")
        time = to_micros(close.time)
    found = await _recalculate(call, lambda: call.port.source.explain(name, time, of))
    return Explanation(**asdict(found), simulated=call.port.source.simulated)


async def _recalculate(call: Call, start: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Runs one recalculation at a time. The next waits for this one to end, even if its caller has gone."""
    await call.port.recalculating.acquire()
    work = asyncio.create_task(start())
    work.add_done_callback(lambda _: call.port.recalculating.release())
    try:
        return await asyncio.shield(work)
    except InputError as error:
        raise RefusedError("not_found", str(error)) from None
