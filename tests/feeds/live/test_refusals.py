"""Venues that say no, and networks that lead nowhere: what is said, and what goes on working."""

import logging
import socket

import pytest

from engine.basics.times import MINUTE, SECOND
from engine.entries import inputs
from engine.messages.outputs import Value
from feeds.live.failures import explain
from feeds.live.refusals import describe_status, pause_after
from feeds.live.rest import Rest, RestError
from feeds.simulated.server import Simulator
from feeds.venues.venue import Request
from tests.support.feeds import now, quick, running, status, trading, vouched, watch_requests, with_venue
from tests.support.redis import free_port
from tests.support.waiting import until

BTC = ["BTC-USD"]
MEANINGS = {
    401: "it needs a key, or does not accept this one",
    403: "it refuses this country, address or key",
    418: "it has banned this address for too many requests",
    429: "it has had too many requests from this address",
    451: "it does not serve this country",
}


def summaries(caplog):
    return [record.message for record in caplog.records if record.name == "feeds.live.connectivity"]


@pytest.mark.parametrize("refusal", MEANINGS)
async def test_a_refused_handshake_is_explained_once_while_other_venues_go_on(refusal, caplog):
    async with Simulator(1, pace=20) as simulator:
        for venue in ("binance", "bybit"):
            simulator.exchanges[venue].socket_refusal = simulator.exchanges[venue].rest_refusal = refusal
        async with running(quick(simulator, "binance", "bybit", "kraken"), BTC) as (feeds, logged):
            await until(lambda: summaries(caplog))
            await trading(logged, ["kraken"], BTC, now())
            remedy = status(feeds, "bybit").remedy
    assert remedy and [record.message for record in caplog.records] == [
        "Values come from kraken. These venues fail, and are tried again:\n"
        f"  binance, bybit: HTTP {refusal}, {MEANINGS[refusal]}. {remedy}"
    ]


@pytest.mark.parametrize("refusal", [401, 403, 418, 451])
async def test_a_rest_api_that_shuts_us_out_is_left_alone(refusal):
    async with Simulator(1) as simulator:
        exchange = simulator.exchanges["bybit"]
        exchange.rest_refusal, requests = refusal, watch_requests(exchange)
        async with Rest.of_venue("bybit", quick(simulator, retry=60)) as rest:
            for _ in range(3):
                with pytest.raises(RestError) as raised:
                    await rest.fetch(Request("/v5/market/kline"))
                assert (raised.value.status, str(raised.value)) == (
                    refusal,
                    f"HTTP {refusal}, {MEANINGS[refusal]}",
                )
    assert len(requests) == 1


async def test_a_refused_handshake_is_not_tried_again_at_once():
    async with Simulator(1) as simulator:
        exchange, attempts = simulator.exchanges["okx"], []
        exchange.socket_refusal, accept = 403, exchange.socket
        exchange.socket = lambda dialect, request: (
            attempts.append((now(), request.headers["User-Agent"])) or accept(dialect, request)
        )
        async with running(quick(simulator, "okx", retry=0.02), BTC):
            await until(lambda: len(attempts) >= 3)
    (first, agent), (second, _), (third, _) = attempts[:3]
    assert (agent, second - first >= 200_000, third - second >= 400_000) == ("tickdex", True, True)


def test_pauses_grow_to_the_ten_minutes_that_a_ban_needs_unless_the_server_names_one():
    assert 5 <= pause_after(403, {}, 0.5, 0) <= 10
    assert 600 <= pause_after(403, {}, 0.5, 50) <= 1200
    assert 120 <= pause_after(418, {}, 0.5, 0) <= 240
    assert (pause_after(418, {"Retry-After": "7"}, 0.5, 3), pause_after(503, {}, 0.5, 3)) == (7, 0)


def test_a_servers_own_words_are_kept_unless_they_are_a_page():
    assert describe_status(401, b'{"error": "no key"}').endswith('this one ({"error": "no key"})')
    assert describe_status(502, b"\n<html><title>Bad gateway</title></html>") == "HTTP 502"


async def test_one_venue_without_past_volumes_leaves_no_value_warming_and_is_named_once():
    symbols = ["BTC-USD", "ETH-USD"]
    async with Simulator(1, pace=20) as simulator:
        simulator.exchanges["bybit"].rest_refusal = 403
        async with running(quick(simulator, "bybit", "kraken"), symbols) as (feeds, logged):
            await trading(logged, ["bybit", "kraken"], symbols, now())
            await until(lambda: len(logged.histories) == 4)
            tick = inputs.Entry(now() + 16 * SECOND, inputs.encode(inputs.Tick()))
            values = [one for one in logged.folded(symbols).apply([tick]) if isinstance(one, Value)]
            assert (values[-1].status, values[-1].warming) == ("ok", False)
            assert status(feeds, "bybit").detail == f"its REST API answers HTTP 403, {MEANINGS[403]}"

            simulator.exchanges["bybit"].rest_refusal = 0
            await until(lambda: all(history.hours for history in logged.histories.values()))
    (notice,) = logged.reports
    assert notice.text.startswith(f"bybit: past volumes cannot be fetched: HTTP 403, {MEANINGS[403]}. ")


async def test_a_gap_is_soon_given_up_where_the_rest_api_shuts_us_out():
    async with Simulator(1, pace=20) as simulator:
        simulator.exchanges["okx"].rest_refusal, stopped = 451, now() - MINUTE
        settings = quick(simulator, "okx", give_up=3)
        async with running(settings, BTC, resume={"okx": stopped}) as (feeds, logged):
            ((start, _),) = (await vouched(feeds, "okx", now())).lost
    assert start == stopped
    assert logged.texts("gap")[0].endswith(f"REST failed: HTTP 451, {MEANINGS[451]}.")


@pytest.mark.parametrize(
    ("network", "said"),
    [
        ("closed", "connection refused. Check the network. If it needs a proxy, set https_proxy"),
        ("silent", "no answer yet. Check the network."),
        ("dead proxy", "the connection through the proxy fails (connection refused). Check https_proxy"),
    ],
)
async def test_a_network_that_leads_nowhere_gives_one_line_for_all_venues(network, said, caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1] if network == 'silent' else free_port()}"
        async with Simulator(1) as simulator:
            proxy = f"http://{address}" if network == "dead proxy" else ""
            settings = quick(
                simulator, "kraken", "kucoin", proxy=proxy, silence=0.6 if network == "silent" else 60
            )
            for venue in settings.use:
                settings = with_venue(
                    settings, venue, socket_url=f"ws://{address}", rest_url=f"http://{address}"
                )
            async with running(settings, BTC):
                (summary,) = await until(lambda: summaries(caplog))
    first, venues, last = summary.splitlines()
    assert first.startswith("No venue can be reached") and "tickdex doctor" in last
    assert venues.startswith(f"  kraken, kucoin: {said}")


def test_a_name_that_cannot_be_looked_up_points_at_the_network():
    failure = explain(socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution"))
    assert failure.cause == "its host name cannot be looked up" and "https_proxy" in failure.remedy


async def test_the_summary_is_said_again_when_a_venue_comes_back(caplog):
    caplog.set_level(logging.INFO)
    async with Simulator(1, pace=20) as simulator:
        simulator.exchanges["okx"].socket_refusal = 520
        async with running(quick(simulator, "kraken", "okx", silence=0.6), BTC):
            await until(lambda: "okx: HTTP 520." in caplog.text)
            simulator.exchanges["okx"].socket_refusal = 0
            await until(lambda: summaries(caplog)[-1] == "Connected to kraken, okx.")
