"""Splits history into pages, and sends them as JSON or CSV.

A page continues from the last original message of the one before, so nothing is missed or repeated
while more is being published.
"""

import datetime as dt
import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

from aiohttp import web
from msgspec import Meta, Struct, field

from engine.basics.times import DAY, parse_time, to_datetime
from publishers.http.guard import as_refusal
from publishers.http.messages import Labelled, RefusedError
from publishers.http.port import Call, Query
from publishers.http.routes.csv_tables import Table

T = TypeVar("T")
_MOMENT = re.compile(r"\d{4}-?\d\d-?\d\d(\Z|[Tt]| \d\d:\d\d:)")
_FAR = parse_time("2200-01-01")
CURSOR_HELP = "Where the page starts. Do not set it yourself: follow `next`, which contains it."
Limit = Annotated[int, Meta(ge=1, le=10_000, description="The most items on a page. The default is 1,000.")]
Moment = Annotated[str, Meta(description="A time or a date. The range includes it.")]


class FormatQuery(Query, kw_only=True):
    """The query of a route that answers in JSON or in CSV."""

    format: Literal["json", "csv"] | None = None

    def wants_csv(self, request: web.Request) -> bool:
        accepted = request.headers.get("Accept", "")
        return self.format == "csv" if self.format else accepted.startswith("text/csv")


class HistoryQuery(FormatQuery, kw_only=True):
    start: Moment | None = field(name="from", default=None)
    end: Moment | None = field(name="to", default=None)
    limit: Limit | None = None
    order: Literal["asc", "desc"] = "asc"
    cursor: Annotated[str, Meta(pattern=r"^\d{1,16}_\d{1,18}$", description=CURSOR_HELP)] | None = None


class Page(Labelled, Generic[T]):
    """One page of history. `next` is the path of the next page, or null on the last one."""

    items: list[T]
    next: str | None


class Cursor(NamedTuple):
    """The last original message of a page."""

    seq: int
    time: int


class Range(Struct):
    """The span that a query asks for. `first_day` and `last_day` are set if that end was given as a date."""

    start: int | None
    end: int | None
    first_day: dt.date | None
    last_day: dt.date | None

    @classmethod
    def of(cls, query: HistoryQuery) -> "Range":
        start, first_day = parse_moment(query.start) if query.start else (None, None)
        end, last_day = parse_moment(query.end) if query.end else (None, None)
        if end is not None and last_day:
            end += DAY - 1
        if start is not None and end is not None and start > end:
            raise RefusedError("bad_request", '"from" is after "to". For newest first, pass order=desc.')
        return cls(start, end, first_day, last_day)


def parse_moment(text: str) -> tuple[int, dt.date | None]:
    """Returns the time, and also the date if the text is only a date."""
    if "T" in text:
        text = text.replace(" ", "+")  # An offset whose plus sign was not escaped.
    if not _MOMENT.match(text):  # Python would read a count of milliseconds as a time in the 1700s.
        raise RefusedError("bad_request", f'"{text[:40]}" is not a time. Write it like 2023-03-11T15:00:00Z.')
    time = max(0, min(parse_time(text), _FAR))
    return time, to_datetime(time).date() if len(text) <= 10 else None


Fetch = Callable[[Cursor | None, int], Awaitable[tuple[Sequence[Any], Cursor | None]]]


def is_download(call: Call, query: HistoryQuery) -> bool:
    return query.wants_csv(call.request) and query.limit is None


async def respond(call: Call, query: HistoryQuery, table: Table, fetch: Fetch) -> web.StreamResponse:
    cursor = Cursor(*map(int, query.cursor.split("_"))) if query.cursor else None
    if is_download(call, query):
        return await _download(call, table, fetch, cursor)
    items, cursor = await fetch(cursor, query.limit or 1000)
    following = cursor and str(call.request.rel_url.update_query(cursor=f"{cursor.seq}_{cursor.time}"))
    as_csv = query.wants_csv(call.request)
    response = table.response(call, items) if as_csv else call.json(Page(list(items), following))
    if following:
        response.headers["Link"] = f'<{following}>; rel="next"'
    return response


async def _download(call: Call, table: Table, fetch: Fetch, cursor: Cursor | None) -> web.StreamResponse:
    """Sends the whole range as CSV. A failure cuts the connection, so that a short file cannot look whole."""
    simulated, transport = call.port.source.simulated, call.request.transport
    if transport is None:
        raise ConnectionResetError
    with call.kept_open(transport.abort):
        items, cursor = await fetch(cursor, 5000)
        if cursor is None:
            return table.response(call, items)
        response = web.StreamResponse(headers=table.headers(call))
        await response.prepare(call.request)
        try:
            await response.write(table.csv(items, simulated, header=True))
            while cursor:
                items, cursor = await fetch(cursor, 5000)
                await response.write(table.csv(items, simulated, header=False))
        except Exception as error:
            as_refusal(error)  # This logs the error if it is an unexpected one.
            transport.abort()
        return response
