"""The real Source on a real Valkey, with the test in the calculator's place.

async def test_x(stage):
    await stage.publish(defined("A"), value("A", 0, "100.00"))
    async with serving_http(stage) as server: ...
"""

import asyncio
import contextlib
import datetime as dt
from dataclasses import dataclass

import aiohttp
import msgspec
import pytest
from msgspec.structs import replace

from engine.data.doubts import Doubt, flags_of, status_of
from engine.data.trades import MAGIC, unpack
from engine.definition import parse
from engine.definition.stored_form import published_form
from engine.entries import inputs
from engine.messages.outputs import Close, Component, Composition, Correction, Defined, Notice, Prices, Value
from publishers.access import Access, AccessSettings, add_key
from publishers.http.server import serve_http
from publishers.http.settings import HttpSettings
from tests.support.redis import Server, opened
from tickdex.archive.archive import Archive
from tickdex.archive.archiver import Archiver
from tickdex.archive.settings import ArchiveSettings
from tickdex.log import ORIGIN, Checkpoint
from tickdex.log.committer import Committer
from tickdex.log.creation import create_log
from tickdex.log.retention import trim
from tickdex.service.source import LogSource

START = dt.datetime(2023, 3, 11, 14, tzinfo=dt.UTC)
DISPUTE = Doubt("disputed", "BTC", "kraken has 65,000, and okx 42,899.")
GAP = Doubt("partial", "ETH", "The log covers 40% of the window.")
DUST = Doubt("stale", "DUST", "It has not traded for an hour.", minor=True)


def at(seconds):
    return START + dt.timedelta(seconds=seconds)


def defined(index, **terms):
    definition = parse({"id": index, "units": {"BTC": "1"}} | terms)
    return Defined(index, START, published_form(definition))


def value(index, seconds, level, status="ok"):
    return Value(index, at(seconds), level, status)


def prices(index, seconds, **by_asset):
    return Prices(index, at(seconds), by_asset, {"1h": by_asset}, [], at(3600))


def close(index, day, level):
    """At 15:00 UTC, `day` days after the start."""
    time = at(3600 + day * 86400)
    return Close(index, time, time.date(), level, "ok")


def composition(index, day, kind="closing", price="100"):
    time = at(3600 + day * 86400)
    date = time.date() + dt.timedelta({"closing": 0, "opening": 1, "announced": 7}[kind])
    return Composition(index, time, date, kind, [Component("BTC", "1", "1", price, "1", "1")], "1", "0")


def correction(original, level, revision=1, compositions=()):
    of, date = ("close", original.date) if isinstance(original, Close) else ("value", None)
    terms = level, "ok", original.level, "operator", "late trades", revision, date, list(compositions)
    return Correction(original.index, original.time, of, *terms)


def flagged(message, *doubts):
    """The message with these doubts, and the flags and status that go with them."""
    return replace(message, doubts=doubts, flags=flags_of(doubts), status=status_of(doubts))


def notice(text, index=None, seconds=0):
    return Notice(at(seconds), "test", text, index)


class Stage:
    """A log on which the test plays the calculator: it publishes whatever messages the test gives it."""

    def __init__(self, log, folder, redis):
        self.log, self.folder, self.redis, self.seq = log, folder, redis, 0
        self._settings = ArchiveSettings(resume="0s")
        self._archive = Archive.open(self._settings, folder)
        self.source = LogSource(log, self._archive)
        self._lease, self._reader = log.lease("calculator"), log.reader(ORIGIN)
        self._entries = []

    async def publish(self, *messages):
        """Numbers the messages and commits them in one step."""
        for number, message in enumerate(messages, self.seq + 1):
            message.seq, message.simulated = number, self.log.simulated
        await self._read()
        await Committer(self.log, self._lease).commit(self._reader, self.seq, messages)
        self.seq += len(messages)
        return list(messages)

    async def show(self, snapshot):
        await self.publish()
        await Committer(self.log, self._lease).save(self._reader, snapshot)

    async def archive(self):
        """Moves all that was published from Redis to the archive."""
        await self.log.append(inputs.Tick())
        await self.publish()
        await Committer(self.log, self._lease).save(
            self._reader, Checkpoint(self._reader.position, self.seq, b"none")
        )
        await Archiver(self.log, self._archive, self._settings).flush()
        while (await self.log.progress()).trimmed_seq < self.seq:
            await trim(self.log, self._reader.position, self.seq)

    async def logged(self):
        """What was appended to the log: inputs, and trades as rows."""
        await self._read()
        items = []
        for _, payload in self._entries:
            items += unpack([payload])[0].rows() if payload.startswith(MAGIC) else [inputs.decode(payload)]
        return [item for item in items if not isinstance(item, inputs.Start | inputs.Tick)]

    def key(self, name, **scopes):
        return add_key(self.folder / "keys.json", name, **scopes)

    async def _read(self):
        assert await self._lease.hold(600)
        while entries := (await self._reader.read(1000)).entries:
            self._entries += entries


@contextlib.asynccontextmanager
async def staged(folder, *, simulated=False):
    with Server(folder / "valkey", "--save", "") as redis:
        async with opened(redis.url, create=False) as log:
            await create_log(log, simulated=simulated)
            stage = Stage(log, folder, redis)
            await stage.publish()
            yield stage


@pytest.fixture
async def stage(tmp_path):
    async with staged(tmp_path) as stage:
        yield stage


@dataclass
class Served:
    """A running HTTP port, and a session with which to call it."""

    url: str
    session: aiohttp.ClientSession

    @property
    def port(self):
        return int(self.url.rpartition(":")[2])

    @property
    def stream(self):
        return f"ws{self.url[4:]}/v1/stream"

    async def call(self, method, path, key=None, headers=None, **options):
        """`content` is the text, or the value of the JSON."""
        headers = (headers or {}) | ({"Authorization": f"Bearer {key}"} if key else {})
        async with self.session.request(method, path, headers=headers, **options) as response:
            is_json = response.content_type == "application/json"
            return Answer(
                response.status, response.headers, await (response.json if is_json else response.text)()
            )

    async def get(self, path, key=None, **options):
        answer = await self.call("GET", path, key, **options)
        assert answer.status == 200, answer.content
        return answer.content


@dataclass
class Answer:
    status: int
    headers: object
    content: object

    @property
    def refusal(self):
        return self.status, self.content["code"]


@contextlib.asynccontextmanager
async def serving_http(stage, *, public=None, switch=None, **settings):
    """The HTTP port, on a free one. `settings` are those of `[http]`."""
    settings = msgspec.convert({"port": 0} | settings, HttpSettings)
    access = Access(AccessSettings(public=public), stage.folder, settings.host)
    url = asyncio.Future()
    task = asyncio.create_task(serve_http(stage.source, settings, access, url.set_result, switch))
    try:
        await asyncio.wait([url, task], return_when=asyncio.FIRST_COMPLETED)
        async with aiohttp.ClientSession((task if task.done() else url).result()) as session:
            yield Served(url.result(), session)
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
