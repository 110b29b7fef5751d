"""The routes for health, readiness and status."""

import datetime as dt
from contextlib import suppress

from aiohttp import web
from msgspec import Struct

from engine.messages.views import Snapshot, VenueView
from publishers.access import ALL
from publishers.http.messages import Labelled
from publishers.http.port import Call, Port, Query
from publishers.source import Connection, Health


class Alive(Labelled):
    status: str


class Readiness(Labelled):
    """Whether current values can be served. Only a caller that may read every index sees `problems`."""

    ready: bool
    problems: list[str]


class Status(Readiness):
    """The state of the service. Lags are in seconds, and `venues` counts trades since the log began."""

    time: dt.datetime
    seq: int
    subscribers: int
    calculator_lag: float | None
    archive_lag: float | None
    connections: list[Connection]
    venues: dict[str, VenueView]
    suspended: list[str]
    overrides: dict[str, str]
    terminated: list[str]
    calculation: int


async def alive(call: Call, query: None) -> Struct:
    return Alive("ok")


async def ready(call: Call, query: None) -> web.StreamResponse:
    problems = _problems(call.port, await call.port.source.health())
    shown = problems if call.grant.may_read(ALL) else []
    return call.json(Readiness(not problems, shown), 503 if problems else 200)


def _problems(port: Port, health: Health) -> list[str]:
    if health.problems or port.hub.following:
        return health.problems
    return ["This process is not reading the output stream."]


async def status(call: Call, query: Query) -> Status:
    return (await status_and_snapshot(call.port))[0]


async def status_and_snapshot(port: Port) -> tuple[Status, Snapshot]:
    health = await port.source.health()
    snapshot = Snapshot(health.time, [], {}, [], {})
    with suppress(ConnectionError):  # `health.problems` reports that already.
        snapshot = await port.source.snapshot() or snapshot
    problems = _problems(port, health)
    status = Status(
        ready=not problems,
        problems=problems,
        time=health.time,
        seq=port.hub.seq,
        subscribers=sum(map(len, port.open_calls.values())),
        calculator_lag=health.calculator_lag,
        archive_lag=health.archive_lag,
        connections=health.connections,
        venues=snapshot.venues,
        suspended=snapshot.suspended,
        overrides=snapshot.overrides,
        terminated=snapshot.terminated,
        calculation=snapshot.calculation,
    )
    return status, snapshot
