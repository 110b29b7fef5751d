"""The routes for the indices as they are now: their definitions, latest numbers and timetables."""

import heapq
from typing import Annotated, Any

from msgspec import Meta

from publishers.http.latest_values import LatestOfIndex
from publishers.http.messages import Index, Labelled, Timetables
from publishers.http.port import Call, Query
from publishers.http.routes.paging import CURSOR_HELP, Limit


class IndexQuery(Query):
    short: Annotated[
        bool, Meta(description="Leave the long lists of holidays and half days out of each definition.")
    ] = False


class IndicesQuery(IndexQuery):
    limit: Limit = 1000
    cursor: Annotated[str, Meta(description=CURSOR_HELP)] = ""


class Indices(Labelled):
    """A page of indices, as they stood after the message `seq`. `next` is the path of the next page."""

    items: list[Index]
    seq: int
    next: str | None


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
    snapshot, may_read = await call.snapshot(), call.grant.may_read
    return Timetables(
        snapshot.time,
        {index: view for index, view in snapshot.indices.items() if may_read(index)},
        list(filter(may_read, snapshot.suspended)),
        list(filter(may_read, snapshot.terminated)),
    )
