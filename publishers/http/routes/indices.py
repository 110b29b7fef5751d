"""The indices as they are now, and how a number arose."""

import asyncio
import datetime as dt
import heapq
from typing import Annotated, Any, Literal

from msgspec import Meta
from msgspec.structs import asdict

from engine.basics.errors import InputError
from engine.basics.times import to_micros
from engine.messages import views
from publishers.http.latest_values import LatestOfIndex
from publishers.http.messages import Index, Labelled, RefusedError, Timetables
from publishers.http.port import Call, Query
from publishers.http.routes.history import find_close
from publishers.http.routes.paging import Limit, parse_moment


class IndexQuery(Query):
    short: Annotated[
        bool, Meta(description="Leave the long lists of holidays and half days out of each definition.")
    ] = False


class IndicesQuery(IndexQuery):
    limit: Limit = 1000
    cursor: Annotated[str, Meta(description="Set by `next`")] = ""


class ExplainQuery(Query):
    at: Annotated[str, Meta(description="The time of a value or a close, or the date of a close")]
    of: Literal["value", "close"] = "value"


class Indices(Labelled):
    """As of `seq`."""

    items: list[Index]
    seq: int
    next: str | None


class Markets(Labelled):
    """The composites that the index is priced with."""

    index: str
    time: dt.datetime
    assets: dict[str, views.AssetView]


class Explanation(views.Explanation, kw_only=True):
    """How a value or a close arose. `pricing` says for each asset how its price was reached."""

    simulated: bool = False


async def indices(call: Call, query: IndicesQuery) -> Indices:
    hub = call.port.hub
    if not hub.loaded:
        raise ConnectionError
    rest = (index for index in hub.latest if index > query.cursor and call.grant.may_read(index))
    ids = heapq.nsmallest(query.limit + 1, rest)
    following = call.request.rel_url.update_query(cursor=ids[-2]) if len(ids) > query.limit else None
    items = [_describe(hub.latest[index], query) for index in ids[: query.limit]]
    return Indices(items, hub.seq, str(following) if following else None)


async def index(call: Call, query: IndexQuery) -> Index:
    return _describe(call.latest(), query)


def _describe(latest: LatestOfIndex, query: IndexQuery) -> Index:
    described = latest.as_revised()
    if query.short:
        described.definition = _without_listed_days(described.definition)
    return described


def _without_listed_days(definition: dict[str, Any]) -> dict[str, Any]:
    """Copies a definition, and those inside it, without their lists of holidays and half days."""
    short = dict(definition)
    for table, listed in ("calendar", "holidays"), ("close", "half_days"):
        if isinstance(short.get(table, {}).get(listed), list | tuple):
            short[table] = {key: value for key, value in short[table].items() if key != listed}
    for key in "underlying", "parent":
        if short.get(key):
            short[key] = _without_listed_days(short[key])
    if members := short.get("indices"):
        short["indices"] = {name: _without_listed_days(member) for name, member in members.items()}
    return short


async def timetables(call: Call, query: Query) -> Timetables:
    snapshot, may_read = await _snapshot(call), call.grant.may_read
    return Timetables(
        snapshot.time,
        {index: view for index, view in snapshot.indices.items() if may_read(index)},
        list(filter(may_read, snapshot.suspended)),
        list(filter(may_read, snapshot.terminated)),
    )


async def _snapshot(call: Call) -> views.Snapshot:
    if (snapshot := await call.port.source.snapshot()) is None:
        raise RefusedError("unavailable", "The calculator has not reported yet. Try again shortly.")
    return snapshot


async def markets(call: Call, query: Query) -> Markets:
    newest, snapshot = call.latest(), await _snapshot(call)
    # Composites are shared with other indices, whose assets are not this caller's to see.
    held = set(newest.prices.prices if newest.prices else newest.defined.definition.get("units", ()))
    if opening := newest.compositions.get("opening"):
        held |= {component.asset for component in opening.components}
    name = newest.defined.index
    shared = [pricing.assets for pricing in snapshot.pricings if name in pricing.indices]
    assets = {asset: view for each in shared for asset, view in each.items() if asset in held}
    return Markets(name, snapshot.time, assets)


async def explain(call: Call, query: ExplainQuery) -> Explanation:
    name, (time, day) = call.latest().defined.index, parse_moment(query.at)
    of = "close" if day else query.of
    if day:
        close = await find_close(call, day, original=True)
        if close is None:
            raise RefusedError("not_found", f"{name} has no close for {day}.")
        time = to_micros(close.time)
    # One at a time, and the turn lasts until the work ends, even if the caller has gone.
    await call.port.explaining.acquire()
    work = asyncio.create_task(call.port.source.explain(name, time, of))
    work.add_done_callback(lambda _: call.port.explaining.release())
    try:
        found = await asyncio.shield(work)
    except InputError as error:
        raise RefusedError("not_found", str(error)) from None
    return Explanation(**asdict(found), simulated=call.port.source.simulated)
