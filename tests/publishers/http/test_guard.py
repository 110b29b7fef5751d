import asyncio
import logging
import ssl

import pytest
import trustme
from websockets.exceptions import ConnectionClosed, InvalidStatus

from engine.basics.errors import InputError
from feeds.simulated.switch import Switch
from publishers.access import revoke_key
from publishers.http.port import Port
from publishers.http.routes.route_table import all_routes
from publishers.http.server import application
from publishers.http.settings import HttpSettings
from tests.support.source import correction, defined, notice, serving_http, value
from tests.support.subscribers import events, seqs, websocket
from tests.support.waiting import until
from tickdex.client import AsyncClient

# The only paths without a key. Any other that the router has is tested below.
OPEN = {"/", "/static/{file}", "/openapi.json", "/healthz", "/readyz"}


def router():
    app = application(Port(None, HttpSettings(), None, None), all_routes(with_switch=True))
    found = {(route.method, route.resource.canonical) for route in app.router.routes()}
    return sorted((method, path) for method, path in found if path not in OPEN)


@pytest.fixture
async def locked(stage):
    stage.key("first", read=["*"])
    await stage.publish(defined("A"), defined("B"))
    async with serving_http(stage, public=False, switch=Switch()) as server:
        yield server


async def test_every_route_refuses_a_missing_wrong_revoked_or_under_scoped_key(stage, locked):
    reader, other = stage.key("reader", read=["*"]), stage.key("other", read=["B"])
    pusher, admin = stage.key("pusher", push=["desk"]), stage.key("admin", admin=True)
    revoked = stage.key("gone", read=["*"], push=["desk"], admin=True)
    revoke_key(stage.folder / "keys.json", "gone")
    asking_for_a = {
        "/v1/events": "?indices=A",
        "/v1/messages": "?indices=A",
        "/v1/notices": "?index=A",
        "/v1/corrections": "?index=A",
    }
    assert len(router()) > 20
    for method, pattern in router():
        path = pattern.format(id="A", date="today", asset="BTC") + asking_for_a.get(pattern, "")
        for key in None, "tdx_wrong", admin[:-1] + "x", revoked:
            assert (await locked.call(method, path, key)).refusal == (401, "unauthorized"), path
        if method == "POST":
            right, lacking = (pusher, [reader, admin]) if path == "/v1/trades" else (admin, [reader, pusher])
        else:  # Those that name no index are filtered instead.
            filtered = path in ("/v1/indices", "/v1/stream", "/v1/timetables", "/v1/disturbances")
            right, lacking = reader, [pusher] if filtered else [pusher, other]
        for key in lacking:
            assert (await locked.call(method, path, key)).refusal == (403, "forbidden"), path
        async with locked.session.request(
            method, path, headers={"Authorization": f"Bearer {right}"}
        ) as response:
            assert response.status not in (401, 403, 500), path
    assert await stage.logged() == []


async def test_writing_needs_a_key_even_where_reading_does_not(stage):
    async with serving_http(stage, switch=Switch()) as server:
        for path in (path for method, path in router() if method == "POST"):
            assert (await server.call("POST", path, json={})).refusal == (401, "unauthorized")
        assert (await server.call("GET", "/v1/indices", "tdx_wrong")).refusal == (401, "unauthorized")


async def test_a_key_for_one_index_sees_nothing_of_another_on_any_channel(stage, locked):
    key = stage.key("b", read=["B"])
    async with websocket(locked, key) as socket, events(locked, "indices=*", key) as stream:
        assert [each["code"] for each in await socket.subscribe("A")] == ["forbidden"]
        assert [each["code"] for each in await socket.subscribe("no-such-index")] == ["forbidden"]
        await socket.subscribe("*")
        await stream.up_to_date()
        for index in "AB":
            await stage.publish(first := value(index, 0, "1"), notice("own", index), correction(first, "2"))
        await stage.publish(notice("all"))
        assert seqs(await socket.take(4)) == seqs(await stream.take(4)) == [6, 7, 8, 9]
    assert seqs((await locked.get("/v1/messages", key))["items"]) == [6, 7, 8, 9]
    assert seqs((await locked.get("/v1/notices?limit=2", key))["items"]) == [7, 9]
    assert seqs((await locked.get("/v1/corrections", key))["items"]) == [8]
    assert [each["id"] for each in (await locked.get("/v1/indices", key))["items"]] == ["B"]


async def test_revoking_a_key_cuts_its_open_streams_and_no_others(stage, locked):
    key, kept = stage.key("leaked", read=["*"]), stage.key("kept", read=["*"])
    async with (
        websocket(locked, key) as socket,
        events(locked, key=key) as stream,
        websocket(locked, kept) as other,
    ):
        await socket.subscribe("A")
        await other.subscribe("A")
        waiting = asyncio.create_task(locked.call("GET", "/v1/indices/A/closes/today?wait=1h", key))

        async def all_open():
            return (await locked.get("/v1/status", kept))["subscribers"] == 4

        await until(all_open)
        revoke_key(stage.folder / "keys.json", "leaked")
        for client in socket, stream:
            assert (await client.take(1))[0]["code"] == "unauthorized"
        await stage.publish(value("A", 0, "1"))
        assert seqs(await other.take(1)) == [3]
        with pytest.raises(ConnectionClosed):
            await socket.next()
        with pytest.raises(EOFError):
            await stream.next()
        assert (await waiting).refusal == (401, "unauthorized")


async def test_a_browser_can_use_a_key_and_it_reaches_no_log(stage, locked, caplog):
    caplog.set_level(logging.DEBUG)
    key = stage.key("page", admin=True)
    for offered in ["tickdex", f"key.{key}"], [f"key.{key}"]:
        async with websocket(locked, subprotocols=offered) as socket:
            assert await socket.subscribe("A") == []
    with pytest.raises(InvalidStatus, match="401"):
        async with websocket(locked, subprotocols=["tickdex", "key.tdx_wrong"]):
            pass
    async with events(locked, Cookie=f"tickdex_key={key}") as stream:
        assert await stream.up_to_date() == []
    by_cookie = await locked.call("POST", "/v1/admin/suspend", headers={"Cookie": f"tickdex_key={key}"})
    assert by_cookie.status == (await locked.call("GET", f"/v1/indices?key={key}")).status == 401

    reader, writer = await asyncio.open_connection("127.0.0.1", locked.port)
    writer.write(f"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\x01\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    records = [record for record in caplog.records if not record.name.startswith("websockets.client")]
    assert key not in "".join(map(caplog.handler.format, records))


async def test_a_page_of_another_site_cannot_reach_a_local_instance(server):
    for headers in {"Host": "rebound.example"}, {"Origin": "https://other.example"}, {"Origin": "null"}:
        for path in "/v1/indices", "/v1/events", "/metrics", "/":
            answer = await server.call("GET", path, headers=headers)
            assert answer.refusal == (403, "forbidden")
            assert "Access-Control-Allow-Origin" not in answer.headers
    with pytest.raises(InvalidStatus, match="403"):
        async with websocket(server, origin="http://127.0.0.1:1"):
            pass
    for headers in {"Origin": server.url}, {"Host": "localhost:9"}, {"Host": "[::1]:9"}:
        await server.get("/v1/indices", headers=headers)


async def test_listed_hosts_and_origins_are_let_in(stage):
    await stage.publish(defined("A"))
    mine = "https://desk.example"
    async with serving_http(stage, origins=[mine], hosts=["indices.example"]) as server:
        await server.get("/v1/indices", headers={"Host": "Indices.example:443"})
        asking = {"Origin": mine, "Access-Control-Request-Method": "GET"}
        preflight = await server.call("OPTIONS", "/v1/indices", headers=asking)
        assert (preflight.status, preflight.headers["Access-Control-Allow-Origin"]) == (204, mine)
        async with websocket(server, origin=mine) as socket:
            assert await socket.subscribe("A") == []
        assert (await server.call("GET", "/v1/indices", headers={"Origin": mine + ".other"})).status == 403


async def test_tls_carries_requests_and_streams(stage, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    authority.configure_trust(trust)
    await stage.publish(defined("A"), value("A", 0, "1.00"))
    async with serving_http(stage, tls_cert=str(tmp_path / "server.pem")) as server:
        client = AsyncClient(server.url, tls=trust)
        assert server.url.startswith("https://")
        assert (await client.index("A")).value.level == "1.00"
        stream = client.stream("A")
        assert (await anext(stream)).level == "1.00"
        await stream.aclose()
        with pytest.raises(ssl.SSLCertVerificationError):
            await anext(AsyncClient(server.url).stream("A"))
    with pytest.raises(InputError, match="must name PEM files"):
        async with serving_http(stage, tls_cert=str(tmp_path / "missing.pem")):
            pass


async def test_a_client_over_its_rate_is_told_to_wait_and_others_are_not(stage):
    await stage.publish(defined("A"))
    async with serving_http(stage, limits={"requests_per_second": 1}) as server:
        answers = await asyncio.gather(*(server.call("GET", "/v1/indices") for _ in range(30)))
        refused = [answer for answer in answers if answer.status != 200]
        assert 10 < len(refused) <= 25
        assert (refused[0].refusal, refused[0].headers["Retry-After"]) == ((429, "rate"), "1")
        await server.get("/v1/indices", stage.key("other", read=["A"]))
        await server.get("/healthz")
        async with websocket(server) as socket:
            with pytest.raises(ConnectionClosed, match="1008"):
                for _ in range(30):
                    await socket.subscribe("A")


async def test_too_long_a_message_ends_the_websocket(server):
    async with websocket(server) as socket:
        await socket.send('{"op":"subscribe","indices":["A"]}'.ljust(65_536))
        assert await socket.up_to_date() == []
        with pytest.raises(ConnectionClosed, match="1009"):
            await socket.send(" " * 65_538)
            await socket.next()


async def test_connections_are_limited_in_all_and_for_each_key(stage):
    await stage.publish(defined("A"))
    key = stage.key("one", read=["*"])

    async def status(key=None):
        try:
            async with websocket(server, key):
                return 101
        except InvalidStatus as refusal:
            return refusal.response.status_code

    async def has_room():
        return await status(key) == 101

    async with serving_http(stage, limits={"connections": 2, "client_streams": 1}) as server:
        async with websocket(server, key):
            async with websocket(server):
                assert await status() == 503

            async def key_is_full():
                return await status(key) == 422

            await until(key_is_full)
        await until(has_room)
