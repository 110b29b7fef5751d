"""The routes for the history of values, closes, compositions, notices and corrections."""

import asyncio
import datetime as dt
import heapq
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from aiohttp import web
from msgspec import Meta, Struct

from engine.basics.times import DAY, SECOND, Duration, span, time_zone, to_micros
from engine.messages.outputs import Correction, Output
from publishers.http.messages import Composition, RefusedError
from publishers.http.port import Call
from publishers.http.revisions import Revisable, identity, revised, unrevised
from publishers.http.routes import csv_tables
from publishers.http.routes.paging import (
    Cursor,
    FormatQuery,
    HistoryQuery,
    Range,
    is_download,
    parse_moment,
    respond,
)
from publishers.source import Kind, Source

Original = Annotated[bool, Meta(description="Give the numbers as first published, without corrections.")]
Flags = Annotated[bool, Meta(description="In CSV, give a row for each doubt instead of the levels.")]


class RevisableQuery(HistoryQuery, kw_only=True):
    original: Original = False


class ClosesQuery(RevisableQuery, kw_only=True):
    flags: Flags = False


class ValuesQuery(ClosesQuery, kw_only=True):
    step: (
        Annotated[Duration, Meta(description="Keep only the values at multiples of this, such as 5m.")] | None
    ) = None


class CompositionQuery(RevisableQuery, kw_only=True):
    kind: Literal["closing", "opening", "announced"] | None = None


class RecordsQuery(HistoryQuery, kw_only=True):
    index: Annotated[str, Meta(description="Keep only what concerns this index.")] | None = None


class CloseQuery(FormatQuery, kw_only=True):
    wait: Annotated[Duration, Meta(description="Wait this long for the close, such as 30m.")] | None = None
    flags: Flags = False
    original: Original = False


@dataclass
class Search:
    """Pages through the messages of one kind in a span of time, keeping those for which `keep` is true."""

    source: Source
    kind: Kind
    index: str | None
    start: int | None
    end: int | None
    newest_first: bool = False
    step: int = 0
    keep: Callable[[Any], bool] = lambda message: True

    async def published(self, cursor: Cursor | None, limit: int) -> tuple[list[Output], Cursor | None]:
        found: list[Output] = []
        after, size = cursor.seq if cursor else 0, limit + 1
        while True:
            batch = await self.source.history(
                self.kind, self.index, self.start, self.end,
                after=after, limit=size, newest_first=self.newest_first, step=self.step,
            )  # fmt: skip
            found += filter(self.keep, batch)
            if len(found) > limit:
                return found[:limit], Cursor(found[limit - 1].seq, to_micros(found[limit - 1].time))
            if len(batch) < size:
                return found, None
            after, size = batch[-1].seq, max(size, 1000)

    async def originals(self, cursor: Cursor | None, limit: int) -> tuple[list[Revisable], Cursor | None]:
        found, following = await self.published(cursor, limit)
        return [unrevised(each) for each in found], following

    async def revisions(self, cursor: Cursor | None, limit: int) -> tuple[list[Revisable], Cursor | None]:
        if self.kind == "composition":
            return await self._revised_compositions(cursor, limit)
        # A correction may supply a number that was never published, so these pages go by time.
        start, end = self.start, self.end
        if cursor and self.newest_first:
            end = cursor.time - 1
        elif cursor:
            start = cursor.time + 1
        rest = Search(self.source, self.kind, self.index, start, end, self.newest_first, self.step, self.keep)
        found, more = await rest.originals(None, limit)
        if more:
            start, end = (more.time, end) if self.newest_first else (start, more.time)
        found += filter(self.keep, [revised(each)[0] for each in await self._corrections(start, end)])
        merged = {identity(item): item for item in found}
        items = sorted(merged.values(), key=lambda item: item.time, reverse=self.newest_first)
        if more or len(items) > limit:
            return items[:limit], Cursor(0, to_micros(items[:limit][-1].time))
        return items, None

    async def _revised_compositions(
        self, cursor: Cursor | None, limit: int
    ) -> tuple[list[Revisable], Cursor | None]:
        """Merges the published compositions with those of closes that only a correction supplied.

        The cursor's `seq` is the position in the first list, and its `time` is the position in the second.
        """
        cursor, sign = cursor or Cursor(0, 0), -1 if self.newest_first else 1
        found, more = await self.originals(cursor, limit)
        start, end = self.start, self.end
        if more:
            times = [to_micros(item.time) for item in found]
            start, end = (min(times), end) if self.newest_first else (start, max(times))
        newest: dict[object, Revisable] = {}
        supplied: dict[int, Revisable] = {}  # By time, with a microsecond between those of one close.
        for correction in await self._corrections(start, end):
            items = [item for item in revised(correction) if isinstance(item, Composition)]
            newest |= {identity(item): item for item in items}
            if correction.previous is None:
                supplied |= dict(enumerate(items, to_micros(correction.time)))
        late = [
            (at, item)
            for at, item in sorted(supplied.items(), reverse=self.newest_first)
            if self.keep(item) and (not cursor.time or sign * at > sign * cursor.time)
        ]
        published = [(0, item) for item in found]
        both = list(heapq.merge(published, late, key=lambda each: sign * to_micros(each[1].time)))
        for at, item in both[:limit]:
            cursor = Cursor(cursor.seq, at) if at else Cursor(item.seq, cursor.time)
        page = [newest.get(identity(item), item) for _, item in both[:limit]]
        return page, cursor if more or len(both) > limit else None

    async def _corrections(self, start: int | None, end: int | None) -> list[Correction]:
        """Returns the corrections that revise this kind of message, oldest revision first."""
        of = "value" if self.kind == "value" else "close"
        search = Search(self.source, "correction", self.index, start, end, step=self.step)
        corrections: list[Correction] = []
        cursor = None
        while True:
            found, cursor = await search.published(cursor, 10_000)
            corrections += [each for each in found if isinstance(each, Correction) and each.of == of]
            if cursor is None:
                return corrections


async def values(call: Call, query: ValuesQuery) -> web.StreamResponse:
    index, within = call.latest().defined.index, Range.of(query)
    step = span(query.step) if query.step else 0
    search = Search(call.port.source, "value", index, within.start, within.end, query.order == "desc", step)
    if is_download(call, query) or step * (query.limit or 1000) > call.port.settings.limits.range_days * DAY:
        await _check_range(call, search)
    return await respond(
        call,
        query,
        _table(query, csv_tables.VALUES),
        search.originals if query.original else search.revisions,
    )


def _table(query: ClosesQuery | CloseQuery, levels: csv_tables.Table) -> csv_tables.Table:
    return csv_tables.FLAGS if query.flags else levels


async def _check_range(call: Call, search: Search) -> None:
    """Refuses too long a range. It measures the values that exist, so a short history always passes."""
    days, start, end = call.port.settings.limits.range_days, search.start, search.end
    if start is not None and end is not None and end - start <= days * DAY:
        return
    ends = [
        await search.source.history("value", search.index, start, end, after=0, limit=1, newest_first=last)
        for last in (False, True)
    ]
    if all(ends) and ends[1][0].time - ends[0][0].time > dt.timedelta(days=days):
        raise RefusedError(
            "limit", f'One request may cover at most {days} days of values. Narrow "from" and "to".'
        )


async def closes(call: Call, query: ClosesQuery) -> web.StreamResponse:
    search = _by_date(call, "close", Range.of(query), query.order == "desc")
    return await respond(
        call,
        query,
        _table(query, csv_tables.CLOSES),
        search.originals if query.original else search.revisions,
    )


async def compositions(call: Call, query: CompositionQuery) -> web.StreamResponse:
    search = _by_date(call, "composition", Range.of(query), query.order == "desc")
    if query.kind:
        in_range = search.keep
        search.keep = lambda item: item.kind == query.kind and in_range(item)
    fetch = search.originals if query.original else search.revisions
    return await respond(call, query, csv_tables.COMPOSITIONS, fetch)


def _by_date(call: Call, kind: Kind, within: Range, newest_first: bool) -> Search:
    """Searches a wider span of time, since `date` is local and an announcement comes long before its date."""
    start, end = within.start, within.end
    if start is not None and within.first_day:
        start = max(0, start - (366 if kind == "composition" else 2) * DAY)
    if end is not None and within.last_day:
        end += 2 * DAY
    first, last = within.first_day or dt.date.min, within.last_day or dt.date.max
    index = call.latest().defined.index
    return Search(
        call.port.source, kind, index, start, end, newest_first, keep=lambda item: first <= item.date <= last
    )


async def find_close(call: Call, day: dt.date, original: bool) -> Revisable | None:
    start = parse_moment(day.isoformat())[0]
    search = _by_date(call, "close", Range(start, start + DAY, day, day), False)
    found, _ = await (search.originals if original else search.revisions)(None, 10)
    return found[-1] if found else None


async def close(call: Call, query: CloseQuery) -> Struct | web.StreamResponse:
    newest, text = call.latest(), call.request.match_info["date"]
    zone = newest.defined.definition.get("close", {}).get("zone", "UTC")
    try:
        day = dt.datetime.now(time_zone(zone)).date() if text == "today" else dt.date.fromisoformat(text)
    except ValueError:
        raise RefusedError("bad_request", 'Write the date like 2023-03-11, or "today".') from None
    if query.wait and not await _is_terminated(call):
        await _wait_for_close(call, day, span(query.wait))
    found = await find_close(call, day, query.original)
    if found is None:
        missing = f"{newest.defined.index} has no close for {day}"
        if (latest := newest.as_revised().close) and latest.date > day:
            raise RefusedError("not_found", f"{missing}.")
        if await _is_terminated(call):
            raise RefusedError("not_found", f"{missing}: the index is terminated.")
        advice = "" if query.wait else " Pass wait=30m to wait for it."
        raise RefusedError("not_yet", f"{missing} yet.{advice}")
    return (
        _table(query, csv_tables.CLOSES).response(call, [found]) if query.wants_csv(call.request) else found
    )


async def _is_terminated(call: Call) -> bool:
    with suppress(ConnectionError):  # The request goes on waiting while Redis is down.
        snapshot = await call.port.source.snapshot()
        return snapshot is not None and call.latest().defined.index in snapshot.terminated
    return False


async def _wait_for_close(call: Call, day: dt.date, patience: int) -> None:
    if patience > DAY:
        raise RefusedError("limit", "A request may wait for at most 24h.")
    with suppress(TimeoutError):
        async with asyncio.timeout(patience / SECOND) as deadline:
            with call.kept_open(lambda: None if deadline.expired() else deadline.reschedule(0)):
                while not ((latest := call.latest().as_revised().close) and latest.date >= day):
                    await call.port.hub.next_change()
    if not call.port.access.holds(call.grant):
        raise RefusedError("unauthorized", "The API key has been revoked or changed.")


async def notices(call: Call, query: RecordsQuery) -> web.StreamResponse:
    return await respond(call, query, csv_tables.NOTICES, _records(call, "notice", query).published)


async def corrections(call: Call, query: RecordsQuery) -> web.StreamResponse:
    return await respond(call, query, csv_tables.CORRECTIONS, _records(call, "correction", query).published)


def _records(call: Call, kind: Kind, query: RecordsQuery) -> Search:
    if query.index is not None:
        call.require(query.index)
        call.port.hub.latest_of(query.index)
    within, may_read = Range.of(query), call.grant.may_read
    search = Search(call.port.source, kind, query.index, within.start, within.end, query.order == "desc")
    search.keep = lambda item: may_read(item.index)
    return search
