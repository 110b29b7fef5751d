"""Every route, with what it needs. Nothing reaches the router but through this table."""

from functools import cache

import msgspec
from aiohttp import web

from engine.messages.outputs import Correction, Notice
from publishers.http.messages import Close, Composition, Index, Timetables, Value
from publishers.http.openapi import document
from publishers.http.port import Call, Route
from publishers.http.routes import admin, dashboard, history, indices, metrics, operations, streams, trades
from publishers.http.routes.paging import Page

CSV = ("text/csv",)


@cache
def _document() -> bytes:
    return msgspec.json.encode(document(ROUTES))


async def _openapi(call: Call, query: None) -> web.StreamResponse:
    return web.Response(body=_document(), content_type="application/json")


# fmt: off
PROBES = [
    Route("GET", "/healthz", "nothing", operations.alive, "Whether the process runs", operations.Alive, None),
    Route("GET", "/readyz", "nothing", operations.ready, "Whether it can serve current values; 503 if not",
          operations.Readiness, None),
    Route("GET", "/metrics", "read all", metrics.metrics, "Prometheus metrics", None, None,
          media=("text/plain",)),
]
ROUTES = [
    Route("GET", "/v1/indices", "read", indices.indices, "Definitions and latest values",
          indices.Indices, indices.IndicesQuery),
    Route("GET", "/v1/indices/{id}", "read", indices.index, "One definition and its latest values",
          Index, indices.IndexQuery),
    Route("GET", "/v1/indices/{id}/values", "read", history.values, "Values",
          Page[Value], history.ValuesQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/closes", "read", history.closes, "Closes",
          Page[Close], history.ClosesQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/closes/{date}", "read", history.close,
          'The close of a date, or of "today"; can wait for it', Close, history.CloseQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/composition", "read", history.compositions, "Compositions",
          Page[Composition], history.CompositionQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/markets", "read", indices.markets, "The markets behind each component",
          indices.Markets),
    Route("GET", "/v1/indices/{id}/explain", "read", indices.explain, "How a value or a close arose",
          indices.Explanation, indices.ExplainQuery),
    Route("GET", "/v1/timetables", "read", indices.timetables, "When each index's values and close are due",
          Timetables),
    Route("GET", "/v1/notices", "read", history.notices, "Notices",
          Page[Notice], history.RecordsQuery, media=CSV),
    Route("GET", "/v1/corrections", "read", history.corrections, "Corrections",
          Page[Correction], history.RecordsQuery, media=CSV),
    Route("GET", "/v1/messages", "read", streams.messages, "The stream from any age, in pages",
          streams.Messages, streams.EventsQuery),
    Route("GET", "/v1/stream", "read", streams.websocket,
          "Websocket: send a Change, receive each StreamMessage", stream=True),
    Route("GET", "/v1/events", "read", streams.events, "Each StreamMessage as a server-sent event",
          None, streams.EventsQuery, media=("text/event-stream",), stream=True),
    Route("GET", "/v1/status", "read all", operations.status, "Venues, lags and decisions in force",
          operations.Status),
    Route("POST", "/v1/trades", "push", trades.push, "Log trades of your own", trades.Pushed,
          body=trades.Push),
    *(
        Route("POST", f"/v1/admin/{handler.__name__}", "admin", handler, summary, admin.Logged, body=body)
        for handler, summary, body in (
            (admin.reference, "Log reference data and events", admin.ReferenceRows),
            (admin.define, "Add an index, or change its definition", admin.DefinitionDecision),
            (admin.suspend, "Stop publishing an index", admin.IndexDecision),
            (admin.resume, "Publish a suspended index again", admin.IndexDecision),
            (admin.terminate, "End an index for good, after its next close", admin.IndexDecision),
            (admin.exclude, "Leave a venue out of every price", admin.VenueDecision),
            (admin.restore, "Count an excluded venue again", admin.VenueDecision),
            (admin.override, "Fix an asset's price, or end that", admin.PriceDecision),
        )
    ),
    *PROBES,
    Route("GET", "/openapi.json", "nothing", _openapi, "This document", dict, None),
    Route("GET", "/", "nothing", dashboard.file, "The dashboard", None, None, media=("text/html",)),
    Route("GET", "/static/{file}", "nothing", dashboard.file, "The dashboard's files", None, None,
          media=("*/*",)),
]
# fmt: on
