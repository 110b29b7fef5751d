"""Lists every route, with the rights that it needs. The router gets its routes from here alone."""

from functools import cache

import msgspec
from aiohttp import web

from engine.messages.outputs import Correction, Notice
from publishers.http.messages import Close, Composition, Index, Timetables, Value
from publishers.http.openapi import document
from publishers.http.port import Call, Route
from publishers.http.routes import (
    admin,
    dashboard,
    explanations,
    history,
    indices,
    metrics,
    operations,
    simulation,
    streams,
    trades,
)
from publishers.http.routes.paging import Page

CSV = ("text/csv",)


def all_routes(*, with_switch: bool) -> list[Route]:
    return [*ROUTES, *SWITCH] if with_switch else ROUTES


@cache
def _document(with_switch: bool) -> bytes:
    return msgspec.json.encode(document(all_routes(with_switch=with_switch)))


async def _openapi(call: Call, query: None) -> web.StreamResponse:
    return web.Response(body=_document(call.port.switch is not None), content_type="application/json")


# fmt: off
PROBES = [
    Route("GET", "/healthz", "nothing", operations.alive, "Check that the process is running",
          operations.Alive, None),
    Route("GET", "/readyz", "nothing", operations.ready, "Check that current values can be served",
          operations.Readiness, None),
    Route("GET", "/metrics", "read all", metrics.metrics, "Get the Prometheus metrics", None, None,
          media=("text/plain",)),
]
SWITCH = [
    Route("GET", "/v1/disturbances", "read", simulation.disturbances,
          "List the trouble that can be caused on the simulated market", simulation.Disturbances),
    Route("POST", "/v1/admin/disturb", "admin", simulation.disturb, "Cause trouble on the simulated market",
          simulation.Disturbances, body=simulation.DisturbanceRequest),
]
ROUTES = [
    Route("GET", "/v1/indices", "read", indices.indices, "List the indices with their latest numbers",
          indices.Indices, indices.IndicesQuery),
    Route("GET", "/v1/indices/{id}", "read", indices.index, "Get one index with its latest numbers",
          Index, indices.IndexQuery),
    Route("GET", "/v1/indices/{id}/values", "read", history.values, "List an index's values",
          Page[Value], history.ValuesQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/closes", "read", history.closes, "List an index's closes",
          Page[Close], history.ClosesQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/closes/{date}", "read", history.close,
          'Get the close of a date or of "today", or wait for it',
          Close, history.CloseQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/composition", "read", history.compositions, "List an index's compositions",
          Page[Composition], history.CompositionQuery, media=CSV),
    Route("GET", "/v1/indices/{id}/markets", "read", explanations.markets,
          "Get each component's composite price and its markets, as they are now", explanations.Markets),
    Route("GET", "/v1/indices/{id}/markets/{asset}", "read", explanations.market_samples,
          "Get ten minutes of one component's composite price and its markets",
          explanations.MarketSamples, explanations.SamplesQuery),
    Route("GET", "/v1/indices/{id}/explain", "read", explanations.explain,
          "Explain how a value or a close was calculated",
          explanations.Explanation, explanations.ExplainQuery),
    Route("GET", "/v1/timetables", "read", indices.timetables,
          "Get the times at which each index's values and close are due", Timetables),
    Route("GET", "/v1/notices", "read", history.notices, "List the notices",
          Page[Notice], history.RecordsQuery, media=CSV),
    Route("GET", "/v1/corrections", "read", history.corrections, "List the corrections",
          Page[Correction], history.RecordsQuery, media=CSV),
    Route("GET", "/v1/messages", "read", streams.messages, "Page through the stream, however far back",
          streams.Messages, streams.EventsQuery),
    Route("GET", "/v1/stream", "read", streams.websocket,
          "Open a websocket, on which you send a Change and receive each StreamMessage", stream=True),
    Route("GET", "/v1/events", "read", streams.events, "Receive each StreamMessage as a server-sent event",
          None, streams.EventsQuery, media=("text/event-stream",), stream=True),
    Route("GET", "/v1/status", "read all", operations.status, "Get the venues, lags and decisions in force",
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
            (admin.override, "Set an asset's price, or end such an override", admin.PriceDecision),
        )
    ),
    *PROBES,
    Route("GET", "/openapi.json", "nothing", _openapi, "Get this document", dict, None),
    Route("GET", "/", "nothing", dashboard.file, "Open the dashboard", None, None, media=("text/html",)),
    Route("GET", "/static/{file}", "nothing", dashboard.file, "Get a file of the dashboard", None, None,
          media=("*/*",)),
]
# fmt: on
