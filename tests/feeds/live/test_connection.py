"""Sockets that misbehave, played by a second websocket implementation."""

import asyncio
import contextlib
import json
import logging
import shutil
import ssl

import pytest
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from engine.basics.times import format_time
from feeds.live.settings import FeedSettings, VenueSettings
from feeds.simulated.server import Simulator
from feeds.venues.coinbase import Coinbase
from tests.support.feeds import make_certificate, now, quick, running, status, trading, with_venue
from tests.support.waiting import until


@contextlib.asynccontextmanager
async def scripted(script, venue="coinbase", refuse=None, tls=None, **changes):
    """Settings for a venue whose socket runs `script` and whose REST API fails."""

    async def play(socket):
        with contextlib.suppress(ConnectionClosed):
            await script(socket)
            await socket.wait_closed()

    async with (
        Simulator(1) as simulator,
        serve(play, "127.0.0.1", 0, process_request=refuse, ssl=tls) as server,
    ):
        simulator.exchanges[venue].rest_reachable = False
        url = f"{'wss' if tls else 'ws'}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield with_venue(quick(simulator, venue, **changes), venue, socket_url=url)


def match(number, native="BTC-USD", **fields):
    trade = {"type": "match", "trade_id": number, "product_id": native, "price": "10", "size": "1"}
    return json.dumps(trade | {"time": format_time(now())} | fields)


def confirm(*natives):
    return json.dumps({"type": "subscriptions", "channels": [{"name": "matches", "product_ids": natives}]})


async def test_an_unexpected_error_in_a_decoder_ends_the_connection(monkeypatch):
    read = Coinbase.read

    def faulty(venue, frame):
        if b'"trade_id": 2' in frame:
            raise NotImplementedError
        return read(venue, frame)

    async def script(socket):
        await socket.send(match(1))
        await until(lambda: logged.trades)
        await socket.send(match(2))

    monkeypatch.setattr(Coinbase, "read", faulty)
    async with scripted(script) as settings, running(settings, ["BTC-USD"]) as (feeds, logged):
        await until(lambda: status(feeds, "coinbase").reconnects)


async def test_every_trade_arrives_over_tls_across_a_whole_second(tmp_path, monkeypatch):
    make_certificate(certificate := tmp_path / "certificate.pem")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate)
    monkeypatch.setattr("feeds.live.connection._tls", lambda: ssl.create_default_context(cafile=certificate))

    async def script(socket):
        for number in range(1, 301):
            await socket.send(match(number))
            await asyncio.sleep(0.004)

    async with scripted(script, tls=tls) as settings, running(settings, ["BTC-USD"]) as (feeds, logged):
        await until(lambda: len(logged.trades) >= 300)
        assert [trade.id for trade in logged.trades] == list(range(1, 301))
        assert not status(feeds, "coinbase").reconnects


async def test_unreadable_frames_are_counted_and_skipped_with_one_warning(caplog):
    async def script(socket):
        for frame in [match(1), *["{", b"\xff", match(9, price=None)] * 20, match(7, "ETH-EUR"), match(2)]:
            await socket.send(frame)

    async with scripted(script) as settings, running(settings, ["BTC-USD"]) as (feeds, logged):
        await until(lambda: len(logged.trades) == 2)
        assert [trade.id for trade in logged.trades] == [1, 2]
        assert (status(feeds, "coinbase").unreadable, status(feeds, "coinbase").reconnects) == (60, 0)
    assert caplog.text.count("unreadable frame") == 1


async def test_a_message_in_parts_is_put_together():
    async def script(socket):
        whole = match(1)
        await socket.send([whole[:10], whole[10:50], whole[50:]])
        await socket.send(match(2).encode())

    async with scripted(script) as settings, running(settings, ["BTC-USD"]) as (_, logged):
        await until(lambda: [trade.id for trade in logged.trades] == [1, 2])


@pytest.mark.parametrize("reason", ["", "maintenance"])
async def test_a_venue_may_hang_up_with_or_without_a_reason(reason, caplog):
    async def script(socket):
        await socket.send(match(1))
        await socket.close(1001, reason)

    async with scripted(script, retry=60) as settings, running(settings, ["BTC-USD"]):
        await until(lambda: "reconnecting" in caplog.text)
    assert (
        f"coinbase: reconnecting: the venue closed the connection: 1001 {reason}".strip() in caplog.messages
    )


async def test_a_socket_that_is_open_but_silent_is_replaced(caplog):
    sockets = []

    async def script(socket):
        sockets.append(socket)
        await socket.send(match(len(sockets)))

    async with scripted(script, silence=0.15) as settings, running(settings, ["BTC-USD"]) as (_, logged):
        await until(lambda: len(logged.trades) >= 2)
    assert "nothing came for 0.15 s" in caplog.text


async def test_a_venue_that_never_confirms_is_down_though_it_sends_heartbeats():
    async def script(socket):
        while True:
            await socket.send('{"type":"status"}')
            await asyncio.sleep(0.01)

    async with scripted(script, silence=0.15) as settings, running(settings, ["BTC-USD"]) as (feeds, logged):
        await until(lambda: "no subscription was confirmed" in status(feeds, "coinbase").detail)
        assert status(feeds, "coinbase").state == "down"
        await until(lambda: "coinbase is down" in "".join(logged.texts("venue")))


async def test_a_market_that_makes_the_venue_hang_up_does_not_block_the_next():
    async def script(socket):
        async for text in socket:
            (native,) = json.loads(text)["product_ids"]
            if native == "BAD-USD":
                await socket.send('{"type":"error","message":"Failed to subscribe"}')
                await socket.close()
            await socket.send(match(1, native))

    async with scripted(script) as settings, running(settings, ["BAD-USD", "BTC-USD"]) as (_, logged):
        await until(lambda: logged.trades)
    assert logged.texts("refused") == ["coinbase BAD-USD: the subscription was refused: Failed to subscribe."]


@pytest.mark.parametrize(
    ("venue", "notice"),
    [
        ("bitstamp", {"event": "bts:request_reconnect"}),
        ("bitfinex", {"event": "info", "code": 20051}),
        ("binance", {"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": 1}}),
        ("okx", {"event": "notice", "code": "64008", "msg": "closing soon"}),
    ],
)
async def test_a_request_to_reconnect_is_followed(venue, notice):
    sockets = []

    async def script(socket):
        sockets.append(socket)
        await socket.send(json.dumps(notice))

    async with scripted(script, venue, silence=900) as settings, running(settings, ["BTC-USD"]):
        await until(lambda: len(sockets) >= 2)


async def test_pings_and_heartbeats_are_answered():
    answers = []

    async def script(socket):
        await socket.recv()
        await (await socket.ping(b"there?"))
        await socket.send('{"id":77,"method":"public/heartbeat","code":0}')
        answers.append(json.loads(await socket.recv()))

    async with scripted(script, "cryptocom") as settings, running(settings, ["BTC-USD"]):
        assert (await until(lambda: answers))[0] == {"id": 77, "method": "public/respond-heartbeat"}


async def test_connections_and_messages_keep_their_distance():
    connected, subscribed = [], []

    async def script(socket):
        connected.append(now())
        subscribed.extend([(await socket.recv(), now())[1] for _ in range(3)])
        await socket.close()

    async with scripted(script) as settings:
        settings, began = with_venue(settings, "coinbase", connect_interval=0.4, send_interval=0.1), now()
        async with running(settings, ["BTC-USD", "ETH-USD", "SOL-USD"]):
            await until(lambda: len(connected) >= 2)
    assert subscribed[2] - began >= 200_000
    assert connected[1] - began >= 400_000


async def test_a_refused_handshake_waits_as_long_as_it_is_told():
    attempts = []

    def refuse(connection, request):
        attempts.append(now())
        response = connection.respond(429, "slow down")
        response.headers["Retry-After"] = "0.4"
        return response

    async with scripted(None, refuse=refuse) as settings, running(settings, ["BTC-USD"]) as (feeds, _):
        await until(lambda: len(attempts) >= 2)
        assert "429" in status(feeds, "coinbase").detail
    assert attempts[1] - attempts[0] >= 400_000


async def test_a_heartbeat_shows_the_loss_of_a_quiet_markets_last_trades():
    async def script(socket):
        await socket.send(match(10))
        await socket.send('{"type":"heartbeat","product_id":"BTC-USD","last_trade_id":13}')

    async with scripted(script, give_up=0.2) as settings, running(settings, ["BTC-USD"]) as (feeds, logged):
        (text,) = await until(lambda: logged.texts("gap"))
        assert status(feeds, "coinbase").gaps == 1
    assert text.startswith("coinbase BTC-USD: 3 of the trades with ids 11 to 13 are missing, from 20")


@pytest.mark.parametrize("through", ["settings", "environment"])
async def test_sockets_and_requests_go_through_an_http_proxy(through, monkeypatch):
    asked = []

    async def pipe(reader, writer):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(65536):
                writer.write(data)

    async def proxy(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        asked.append((head.split()[0], b"Basic dXNlcjpzZWNyZXQ=" in head))
        upstream = await asyncio.open_connection("127.0.0.1", port)
        if head.startswith(b"CONNECT"):
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            upstream[1].write(head)
        await asyncio.gather(pipe(reader, upstream[1]), pipe(upstream[0], writer))

    async with Simulator(1, pace=20) as simulator, await asyncio.start_server(proxy, "127.0.0.1") as server:
        port = int(simulator.exchanges["kraken"].socket_url.split(":")[2].split("/")[0])
        url = f"http://user:secret@127.0.0.1:{server.sockets[0].getsockname()[1]}"
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        if through == "environment":
            monkeypatch.setenv("http_proxy", url)
        settings = quick(simulator, "kraken", proxy=url if through == "settings" else None)
        async with running(settings, ["BTC-USD"]) as (_, logged):
            await trading(logged, ["kraken"], ["BTC-USD"], now())
            await until(lambda: logged.histories)
    assert set(asked) == {(b"CONNECT", True), (b"GET", True)}


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
async def test_a_venue_with_an_untrusted_certificate_is_not_believed(tmp_path):
    make_certificate(tmp_path / "key.pem")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(tmp_path / "key.pem")
    async with scripted(None, tls=tls) as settings, running(settings, ["BTC-USD"]) as (feeds, _):
        await until(lambda: "CERTIFICATE_VERIFY_FAILED" in status(feeds, "coinbase").detail)


async def test_a_proxy_that_refuses_is_reported_without_its_password(caplog):
    async def proxy(reader, writer):
        with contextlib.suppress(asyncio.IncompleteReadError):  # The feeds may stop in mid-connection.
            await reader.readuntil(b"\r\n\r\n")
            writer.write(b"HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    caplog.set_level(logging.INFO)
    async with await asyncio.start_server(proxy, "127.0.0.1") as server:
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        venue = VenueSettings(
            socket_url=f"wss://{address}", rest_url=f"https://{address}", connect_interval=0
        )
        proxy_url = f"http://user:secret@{address}"
        settings = FeedSettings(use=("kraken",), venues={"kraken": venue}, proxy=proxy_url, retry=0.02)
        async with running(settings, ["BTC-USD"]) as (feeds, _):
            await until(lambda: "407" in status(feeds, "kraken").detail and "407" in caplog.text)
    assert "secret" not in caplog.text
    assert "Traceback" not in caplog.text
