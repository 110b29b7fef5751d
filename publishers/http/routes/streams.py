"""The routes that send the output stream by websocket, as server-sent events, and in pages."""

import asyncio
from collections.abc import Collection
from typing import Annotated

import msgspec
from aiohttp import HttpVersion11, WSCloseCode, WSMsgType, web
from msgspec import Meta

from engine.basics.times import SECOND, span
from engine.messages.outputs import Output
from publishers.access import ALL
from publishers.http.guard import as_refusal, offered_protocols
from publishers.http.messages import USUAL_TYPES, Change, Labelled, RefusedError, Seq, Type
from publishers.http.port import Call, Query, RateLimit, parse
from publishers.http.streaming import wire
from publishers.http.streaming.subscriber import Subscriber, check_resume
from publishers.http.streaming.topics import Topics

SCAN = 50_000  # The most messages that are examined for one page.
PAGE = 5_000


class EventsQuery(Query):
    indices: Annotated[str, Meta(description="The ids of indices, separated by commas, or * for all.")] = ALL
    types: Annotated[str, Meta(description="The types of message to send, separated by commas.")] | None = (
        None
    )
    after: Annotated[Seq, Meta(description="Send the messages after this seq.")] | None = None
    log: Annotated[str, Meta(description="The log's name, as the last heartbeat gave it.")] | None = None


class Messages(Labelled):
    """A page with every requested message up to `seq`. `next` is the path of the next page."""

    items: list[Output]
    seq: int
    next: str | None


async def websocket(call: Call, query: Query) -> web.StreamResponse:
    limits, offered = call.port.settings.limits, offered_protocols(call.request)
    socket = web.WebSocketResponse(
        # aiohttp logs what was offered if it can choose none of it, and that may be a key.
        protocols=["tickdex"] if "tickdex" in offered else offered,
        compress=False,
        max_msg_size=limits.message_bytes + 1,
        timeout=2,
    )
    subscriber = _subscriber(call, wire.WEBSOCKET)
    with call.kept_open(lambda: _cut(call, subscriber)):
        await socket.prepare(call.request)
        rate_limit = RateLimit(limits.requests_per_second)
        try:
            async for frame in socket:
                if frame.type is WSMsgType.ERROR:
                    break
                try:
                    rate_limit.spend()
                    await _change(call, subscriber, parse(frame.data, Change))
                except Exception as error:
                    refusal = as_refusal(error)
                    subscriber.refuse(refusal)
                    if refusal.code == "rate":
                        subscriber.end()
                        await socket.close(code=WSCloseCode.POLICY_VIOLATION)
                await subscriber.drain()
        finally:
            subscriber.end()
    return socket


async def _change(call: Call, subscriber: Subscriber, change: Change) -> None:
    indices = [change.indices] if isinstance(change.indices, str) else change.indices
    if change.op == "unsubscribe":
        named = [index for index in indices if index != ALL and index not in subscriber.topics]
        if named and ALL in subscriber.topics:
            raise RefusedError(
                "bad_request",
                'You cannot unsubscribe from one index of "*". Subscribe to the others by name instead.',
            )
        await subscriber.change(subscriber.topics.minus(indices, change.types), None)
        return
    added = await _topics(call, indices, change.types, subscriber.topics)
    if change.after is not None:
        await check_resume(call.port.hub, added, change.after, change.log)
    await subscriber.change(subscriber.topics.plus(added), change.after)


async def events(call: Call, query: EventsQuery) -> web.StreamResponse:
    request, after = call.request, query.after
    if last := request.headers.get("Last-Event-ID"):
        if not (last.isascii() and last.isdigit() and len(last) < 17):
            raise RefusedError("bad_request", "Last-Event-ID must be the seq of a message.")
        after = int(last)
    subscriber = _subscriber(call, wire.EVENTS if request.version >= HttpVersion11 else wire.EVENTS_HTTP_1_0)
    with call.kept_open(lambda: _cut(call, subscriber)):
        topics = await _topics(call, query.indices.split(","), _types(query), Topics())
        temporary = None
        try:
            if after is not None:
                await check_resume(call.port.hub, topics, after, query.log)
        except (RefusedError, OSError) as error:
            # An EventSource gives up for good on an HTTP error, but connects again when a stream ends.
            if (temporary := as_refusal(error)).code != "unavailable":
                raise
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        await response.prepare(request)
        await response.write(b"retry: 1000\n\n")
        if temporary:
            subscriber.refuse(temporary)
            return response
        try:
            await subscriber.change(topics, after)
            return await asyncio.Future[web.StreamResponse]()  # Cancelled when the connection ends.
        finally:
            subscriber.end()


async def messages(call: Call, query: EventsQuery) -> Messages:
    hub, after = call.port.hub, query.after or 0
    if not hub.latest:
        hub.latest_of(ALL)
    topics = await _topics(call, query.indices.split(","), _types(query), Topics())
    await hub.wait_for_seq(after, query.log)
    items: list[Output] = []
    end, scanned = hub.seq, 0
    while after < end and scanned < SCAN and len(items) < PAGE:
        batch = await hub.read(after, archived=True)
        items += filter(topics.wants, batch)
        after, scanned = batch[-1].seq, scanned + len(batch)
    return Messages(
        items, after, str(call.request.rel_url.update_query(after=after)) if after < end else None
    )


def _types(query: EventsQuery) -> frozenset[Type] | None:
    try:
        return msgspec.convert(query.types.split(","), frozenset[Type]) if query.types else None
    except msgspec.ValidationError:
        known = ", ".join(sorted({*USUAL_TYPES, "prices", "definition"}))
        raise RefusedError("bad_request", f'"types" must list one or more of: {known}.') from None


async def _topics(call: Call, indices: Collection[str], types: frozenset[Type] | None, had: Topics) -> Topics:
    hub, limit = call.port.hub, call.port.settings.limits.subscriptions
    if len(had.keys() | indices) > limit:
        raise RefusedError(
            "limit", f'A connection may name at most {limit} indices. Subscribe to "*" instead.'
        )
    while not hub.latest:  # Just after the start, it is too early to call an index unknown.
        await hub.next_change()
    return Topics(dict.fromkeys(call.entitled(indices), types or USUAL_TYPES))


def _subscriber(call: Call, framing: wire.Wire) -> Subscriber:
    if call.request.transport is None:
        raise ConnectionResetError
    stall = span(call.port.settings.limits.stall) / SECOND
    return Subscriber(call.port.hub, call.request.transport, framing, stall)


def _cut(call: Call, subscriber: Subscriber) -> None:
    subscriber.end()
    if transport := call.request.transport:
        if call.request.writer.output_size:  # An error can only be sent once the stream has begun.
            subscriber.refuse(RefusedError("unauthorized", "The API key has been revoked or changed."))
            subscriber.close()
        transport.close()
        asyncio.get_running_loop().call_later(1, transport.abort)
