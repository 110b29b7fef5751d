"""Everything that the doctor is given here is on loopback."""

import asyncio
import csv
import json

import pytest
from aiohttp import web
from msgspec.structs import replace

from engine.basics.times import DAY, SECOND
from feeds.live.settings import FeedSettings, VenueSettings
from feeds.providers import PROVIDERS
from feeds.providers.coingecko import DEMO_KEY, PRO_KEY
from feeds.providers.settings import Endpoint, ProviderSettings
from feeds.simulated.apis import kucoin, okx
from feeds.simulated.providers import providers
from feeds.simulated.server import Faults, Simulator
from feeds.venues import VENUES
from feeds.venues.alpaca import KEY, SECRET
from tests.support.commands import command
from tests.support.feeds import halt, now, quick, with_venue
from tests.support.providers import scripted_providers
from tests.support.redis import Server, free_port
from tests.support.serving import tickdex
from tickdex.definitions import load
from tickdex.doctor import examine
from tickdex.doctor.provider_check import check_provider
from tickdex.doctor.venue_check import check_venue
from tickdex.log import RedisSettings


async def test_every_simulated_venue_and_provider_answers():
    done = await tickdex("doctor", "--simulate", "--timeout", 120)
    rows = {row["check"]: row for row in csv.DictReader(done.stdout.splitlines())}
    checks = [f"{name} {what}" for name in VENUES for what in ("trades", "REST")]
    assert list(rows) == ["embedded valkey", *checks, *(f"{name} reference data" for name in PROVIDERS)]
    assert done.returncode == 0, done.stdout
    assert all(row["latency_ms"].isdecimal() for row in rows.values()), done.stdout


async def test_each_fault_is_named_with_what_to_do(tmp_path):
    names = "coinbase", "kraken", "okx", "bybit"
    async with Simulator(1, pace=50) as simulator, providers(1) as sources:
        simulator.exchanges["coinbase"].clock_ahead = 600 * SECOND
        simulator.exchanges["kraken"].reachable = False
        simulator.exchanges["okx"].faults = Faults(rate_limit=1, retry_after=0)
        sources = replace(sources, use=("ecb", "nyfed"), ecb=Endpoint(url=f"http://127.0.0.1:{free_port()}"))
        with Server(tmp_path, "--maxmemory-policy", "allkeys-lru") as redis:
            findings = await examine(RedisSettings(url=redis.url), quick(simulator, *names), sources, 60)
            assert redis.call("DBSIZE") == 0
    found = {finding.check: finding for finding in findings}
    failed = {check: finding.detail for check, finding in found.items() if finding.result == "failed"}
    assert list(failed) == ["coinbase trades", "kraken trades", "okx REST", "ecb reference data"]
    assert 570_000 < found["coinbase trades"].clock_skew_ms <= 600_000
    assert "NTP" in failed["coinbase trades"]
    assert "[feeds.venues.kraken]" in failed["kraken trades"]
    assert "request_interval" in failed["okx REST"]
    assert "Connection refused. Check the network." in failed["ecb reference data"]
    assert found["redis"].result == "warning"
    assert "noeviction" in found["redis"].detail


async def test_old_trades_in_a_snapshot_are_not_taken_for_a_slow_clock(redis_url):
    async with Simulator(1) as simulator, providers(1) as sources:
        simulator.exchanges["bitfinex"].halted_at = halt(simulator) - 3600 * SECOND
        settings = quick(simulator, "bitfinex")
        _, trades, _ = await examine(RedisSettings(url=redis_url), settings, replace(sources, use=()), 1.5)
    assert trades.clock_skew_ms is None
    assert trades.result != "ok"


async def test_a_failed_check_is_exit_status_1_and_shows_no_password(tmp_path):
    port = free_port()
    venue = f'socket_url = "ws://127.0.0.1:{port}"\nrest_url = "http://127.0.0.1:{port}"'
    (tmp_path / "c.toml").write_text(
        f'[redis]\nurl = "redis://:hunter2@127.0.0.1:{port}"\n[providers]\nuse = []\n'
        f'[feeds]\nuse = ["kraken"]\nproxy = ""\n[feeds.venues.kraken]\n{venue}'
    )
    done = await tickdex("doctor", "--config", tmp_path / "c.toml", "--timeout", 2)
    assert done.returncode == 1
    assert "No venue works" in done.stderr
    assert "3 of 3 checks failed: redis, kraken trades, kraken REST." in done.stderr
    assert "hunter2" not in done.stdout + done.stderr


@pytest.fixture
def no_keys(monkeypatch):
    for variable in (DEMO_KEY, PRO_KEY, KEY, SECRET):
        monkeypatch.delenv(variable, raising=False)


async def run_doctor(folder, redis_url, feeds, sources):
    """The command's result, and its rows by check. A check that waited out its time would end the test."""
    tables = {
        "redis": {"url": redis_url},
        "feeds": {"use": feeds.use, "proxy": feeds.proxy},
        "providers": {"use": sources.use, "proxy": sources.proxy},
        **{f"providers.{name}": {"url": getattr(sources, name).url} for name in sources.use},
    }
    for name, venue in feeds.venues.items():
        addresses = {"socket_url": venue.socket_url, "rest_url": venue.rest_url}
        tables[f"feeds.venues.{name}"] = addresses | {"request_interval": 0}
    lines = [
        line
        for table, keys in tables.items()
        for line in (f"[{table}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    ]
    (folder / "tickdex.toml").write_text("\n".join(lines))
    ran = await asyncio.to_thread(command, "doctor", "--config", folder / "tickdex.toml", "--timeout", 600)
    return ran, {row["check"]: row for row in csv.DictReader(ran.out.splitlines())}


@pytest.mark.parametrize(
    ("status", "of_venue", "of_coingecko"),
    [
        (401, "Check its key", f"set {DEMO_KEY}"),
        (403, "Set a proxy for it, or leave it out", f"set {DEMO_KEY}"),
        (418, "raise its `request_interval`", "raise `request_interval` under [providers.coingecko]"),
        (429, "raise its `request_interval`", f"set {DEMO_KEY}"),
        (451, "Set a proxy for it, or leave it out", "Set `proxy` under [providers]"),
    ],
)
async def test_each_refusal_fails_at_once_with_its_remedy(
    status, of_venue, of_coingecko, tmp_path, redis_url, no_keys
):
    def refuse(_):
        return web.Response(status=status, text="<html><h1>No</h1></html>", headers={"Retry-After": "600"})

    async with (
        Simulator(1, pace=50, symbols=["BTC-USDT"]) as simulator,
        scripted_providers({"/market_chart": refuse}) as (sources, _),
    ):
        simulator.exchanges["binance"].socket_refusal = simulator.exchanges["binance"].rest_refusal = status
        simulator.exchanges["bybit"].rest_refusal = status
        feeds = quick(simulator, "binance", "bybit", "kraken")
        ran, rows = await run_doctor(tmp_path, redis_url, feeds, replace(sources, use=("coingecko", "ecb")))
    failed = {check: row["detail"] for check, row in rows.items() if row["result"] == "failed"}
    assert list(failed) == ["binance trades", "binance REST", "bybit REST", "coingecko reference data"]
    assert of_coingecko in failed.pop("coingecko reference data")
    assert all(f"HTTP {status}" in detail and of_venue in detail for detail in failed.values()), failed
    assert ran.status == 1
    assert "Trades would come from bybit, kraken." in ran.err
    assert "<" not in ran.out + ran.err


@pytest.mark.parametrize(
    ("network", "remedy"),
    [
        ("nothing listens", "Check the network. If it needs a proxy, set https_proxy"),
        ("the proxy is down", "Check https_proxy, or `proxy` under"),
        ("the proxy wants a password", "407"),
    ],
)
async def test_without_a_way_out_every_check_fails_at_once_and_says_where_to_look(
    network, remedy, tmp_path, redis_url
):
    async def refuse(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    closed = f"127.0.0.1:{free_port()}"
    async with await asyncio.start_server(refuse, "127.0.0.1") as server:
        proxy = {
            "nothing listens": "",
            "the proxy is down": f"http://me:hunter2@{closed}",
            "the proxy wants a password": f"http://me:hunter2@127.0.0.1:{server.sockets[0].getsockname()[1]}",
        }[network]
        venue = VenueSettings(socket_url=f"wss://{closed}", rest_url=f"https://{closed}")
        feeds = FeedSettings(use=("kraken", "kucoin"), venues={"kraken": venue, "kucoin": venue}, proxy=proxy)
        sources = ProviderSettings(use=("ecb",), proxy=proxy, ecb=Endpoint(url=f"https://{closed}"))
        ran, rows = await run_doctor(tmp_path, redis_url, feeds, sources)
    del rows["redis"]
    assert [row["result"] for row in rows.values()] == ["failed"] * 5
    assert all(remedy in row["detail"] for row in rows.values()), rows
    assert "[providers]" in rows["ecb reference data"]["detail"]
    assert ran.status == 1 and "No venue works" in ran.err
    assert "hunter2" not in ran.out + ran.err


def each_row(change):
    return lambda rows: [change(row) for row in rows]


@pytest.mark.parametrize(
    ("path", "spoil", "said"),
    [
        ("instruments", lambda rows: [], "Its list of 0 markets has none of BTC-USD"),
        ("instruments", each_row(lambda row: {"name": row["instId"]}), "its list of markets failed"),
        ("instruments", each_row(lambda row: row | {"instId": "btcusdt"}), "has none of BTC-USD"),
        ("candles", lambda rows: [], "no candle with a volume"),
        ("candles", each_row(lambda row: [*row[:5], "0", *row[6:]]), "no candle with a volume"),
        ("candles", each_row(lambda row: [int(row[0]) // 1000, *row[1:]]), "not hourly candles of the last"),
        ("candles", each_row(lambda row: [*row[:4], row[5], row[4]]), "in its candles"),
        ("history-trades", lambda rows: [], "no trades for BTC-USDT"),
        (
            "history-trades",
            each_row(lambda row: row | {"ts": int(row["ts"]) // 1000}),
            "not from the last few days",
        ),
    ],
)
async def test_an_answer_that_the_feed_could_not_use_fails(path, spoil, said, monkeypatch):
    def spoilt(self, asked, query, rest=okx.Okx.rest):
        answer = rest(self, asked, query)
        return answer | {"data": spoil(answer["data"])} if asked[-1] == path else answer

    monkeypatch.setattr(okx.Okx, "rest", spoilt)
    async with Simulator(1, pace=50, symbols=["BTC-USDT"]) as simulator:
        _, rest = await check_venue("okx", quick(simulator, "okx"), 60)
    assert rest.result == "failed"
    assert said in rest.detail and "[feeds.venues.okx]" in rest.detail


async def test_fetched_trades_with_other_ids_than_the_sockets_fail(monkeypatch):
    def renumbered(self, asked, query, rest=kucoin.KuCoin.rest):
        answer = rest(self, asked, query)
        for row in answer["data"] if asked[-1] == "histories" else ():
            row["sequence"] += "1"
        return answer

    monkeypatch.setattr(kucoin.KuCoin, "rest", renumbered)
    async with Simulator(1, pace=5, symbols=["BTC-USDT"]) as simulator:
        _, rest = await check_venue("kucoin", quick(simulator, "kucoin"), 60)
    assert rest.result == "failed" and "other ids than its socket" in rest.detail


async def test_without_a_list_of_markets_one_that_answers_is_enough():
    async with Simulator(1, pace=50, symbols=["BTC-USDT"]) as simulator:
        settings = with_venue(quick(simulator, "okx"), "okx", market_list=False)
        _, rest = await check_venue("okx", settings, 60)
    assert rest.result == "ok"


EMPTY_CHART = {"prices": [], "market_caps": [], "total_volumes": []}


def chart_without_market_caps(_):
    midnight = now() // DAY * DAY // 1000
    return EMPTY_CHART | {"prices": [[midnight - days * 86_400_000, 70_000] for days in (2, 1, 0)]}


@pytest.mark.parametrize(
    ("name", "answers", "said"),
    [
        ("coingecko", {"/markets": []}, "empty list of coins"),
        ("coingecko", {"/market_chart": EMPTY_CHART}, "nothing for BTC"),
        ("coingecko", {"/market_chart": chart_without_market_caps}, "no market cap for BTC"),
        ("alpaca", {"/bars": {"bars": {}}}, "nothing for IBIT"),
        ("alpaca", {"/bars": lambda _: web.Response(status=403)}, f"Check {KEY}"),
        ("alpaca", {"-actions": lambda _: web.Response(status=403)}, f"Check {KEY}"),
        ("nyfed", {"search.json": {"refRates": []}}, "nothing for SOFR"),
        (
            "ecb",
            {".A": "CURRENCY,TIME_PERIOD,OBS_VALUE\nUSD,2020-03-10,1.17"},
            "nothing for USD after 2020-03-10",
        ),
    ],
)
async def test_a_provider_is_asked_for_real_data_and_fails_without_it(name, answers, said):
    async with scripted_providers(answers) as (sources, _):
        finding = await check_provider(name, sources, [], 60)
    assert finding.result == "failed" and said in finding.detail


async def test_named_indices_decide_what_each_provider_is_asked_for():
    async with scripted_providers({}) as (sources, requests):
        results = [
            (await check_provider(name, sources, [load("bitcoin-rc40")], 60)).result for name in PROVIDERS
        ]
        assert requests[0].query["symbols"] == "ARKB,BITB,FBTC,IBIT"
        requests.clear()
        assert (await check_provider("coingecko", sources, [load("crypto-leaders")], 60)).result == "ok"
    assert dict(zip(PROVIDERS, results, strict=True)) == {
        "coingecko": "skipped",
        "alpaca": "ok",
        "nyfed": "ok",
        "ecb": "skipped",
    }
    assert [request.path.split("/")[-1] for request in requests] == ["markets", "market_chart"]


async def test_a_missing_key_fails_only_if_a_named_index_needs_it(no_keys, monkeypatch):
    monkeypatch.setattr(PROVIDERS["alpaca"], "url", f"http://127.0.0.1:{free_port()}")
    findings = [
        await check_provider("alpaca", ProviderSettings(proxy=""), indices, 60)
        for indices in ([], [load("bitcoin-rc40")])
    ]
    assert [finding.result for finding in findings] == ["skipped", "failed"]
    assert KEY in findings[1].detail
