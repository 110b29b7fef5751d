import datetime as dt
from decimal import Decimal

import pytest

from engine.basics.times import to_micros
from engine.data.records import Daily, Event, Membership
from engine.data.trades import Trade
from engine.entries import inputs
from engine.messages.views import PricingView, Snapshot, VenueView
from publishers.source import Connection
from tests.support.source import START, defined, serving_http
from tests.support.waiting import until
from tickdex.service.heartbeat import Heartbeat


def now(seconds=0):
    return dt.datetime.now(dt.UTC) + dt.timedelta(seconds=seconds)


def row(**changes):
    return {
        "time": now().isoformat(),
        "venue": "desk",
        "symbol": "BTC-USD",
        "price": 100,
        "size": 1,
    } | changes


@pytest.fixture
async def server(stage):
    await stage.publish(defined("A", pricing={"max_late": "10m"}))
    venues = {"kraken": VenueView(1, {}, START, False)}
    await stage.show(Snapshot(START, [PricingView(["A"], {}, ["BTC-USD"], [])], venues, [], {}))
    async with serving_http(stage, limits={"trades": 20, "body_bytes": 10_000}) as server:
        yield server


async def test_good_rows_are_logged_and_each_refused_one_has_its_reason(stage, server):
    key, time = stage.key("otc", push=["desk"]), now(-300)
    rows = [
        row(time=time.isoformat(), price="20274.78", size=0.5, id="t-1"),
        row(price=0),
        row(size="NaN"),
        row(time=now(-700).isoformat()),
        row(time=now(300).isoformat()),
        row(id="t-1"),
        row(symbol="btcusd"),
        row(time="soon"),
        row(prize=1),
        "text",
        row(time=time.isoformat(), symbol="ETH-USD"),
    ]
    answer = await server.call("POST", "/v1/trades", key, json={"trades": rows})
    assert [(each["row"], each["reason"]) for each in answer.content["refused"]] == list(
        enumerate(["bad", "bad", "late", "future", "duplicate", "bad", "bad", "bad", "bad", "late"], 1)
    )
    assert answer.content["refused"][0]["message"] == "The price must be a number above 0, and is 0.0."
    assert (answer.content["accepted"], answer.content["warnings"]) == (
        1,
        ["No index uses ETH-USD from desk."],
    )
    assert (await server.call("POST", "/v1/trades", key, json=[row()])).content["accepted"] == 1
    report, first, _ = await stage.logged()
    assert report.text == 'Trades of the venue desk are pushed with the key "otc".'
    assert first == Trade(to_micros(time), "desk", "BTC-USD", 20274.78, 0.5, "t-1")


async def test_a_key_pushes_only_as_its_own_venues_and_never_as_a_feed(stage, server):
    key = stage.key("otc", push=["desk", "kraken"])
    await Heartbeat(stage.log).show([Connection("kraken", "live", "", 0, 0, 0, 0)], [])
    for venue in "coinbase", "Desk", "kraken":
        answer = await server.call("POST", "/v1/trades", key, json=[row(), row(venue=venue)])
        assert answer.refusal == (403, "forbidden")
    assert await stage.logged() == []


async def test_a_push_over_a_limit_is_refused_whole(stage, server):
    async def endless():
        for _ in range(20):
            yield b" " * 1000

    key = stage.key("otc", push=["desk"])
    for body in {"json": [row()] * 21}, {"data": " " * 10_001}, {"data": endless()}:
        assert (await server.call("POST", "/v1/trades", key, **body)).refusal == (413, "too_large")
    assert await stage.logged() == []


async def test_decisions_are_logged_under_the_name_of_the_key(stage, server):
    key, later = stage.key("ops", admin=True), now(3600)
    signed = {"who": "ops", "why": "because"}
    for route, body in (
        ("suspend", {"index": "A"}),
        ("resume", {"index": "A", "effective": later.isoformat()}),
        ("exclude", {"venue": "kraken"}),
        ("restore", {"venue": "kraken"}),
        ("override", {"asset": "BTC", "price": "20000.10"}),
        ("override", {"asset": "BTC", "price": None}),
        ("define", {"definition": {"id": "C", "units": {"ETH": "2"}}}),
    ):
        answer = await server.call("POST", f"/v1/admin/{route}", key, json=body | {"why": "because"})
        assert (answer.status, answer.content.get("who")) == (200, "ops"), answer.content
    *logged, define = await stage.logged()
    assert logged == [
        inputs.Suspend("A", **signed),
        inputs.Resume("A", effective=later, **signed),
        inputs.Exclude("kraken", **signed),
        inputs.Restore("kraken", **signed),
        inputs.Override("BTC", Decimal("20000.10"), **signed),
        inputs.Override("BTC", None, **signed),
    ]
    assert (define.who, define.definition.id, define.definition.units) == ("ops", "C", {"ETH": 2})


async def test_reference_data_and_events_reach_the_log(stage, server):
    body = {
        "daily": [{"date": "2023-03-11", "asset": "BTC", "supply": 19e6}],
        "events": [{"date": "2023-03-12", "asset": "BTC", "kind": "split", "value": "2"}],
        "lists": [{"list": "top", "asset": "BTC", "from": "2023-03-11"}],
    }
    assert (
        await server.call("POST", "/v1/admin/reference", stage.key("ops", admin=True), json=body)
    ).status == 200
    day = dt.date(2023, 3, 11)
    assert await stage.logged() == [
        inputs.Reference(
            daily=[Daily(day, "BTC", supply=19e6)],
            events=[Event(dt.date(2023, 3, 12), "BTC", "split", Decimal(2))],
            lists=[Membership("top", "BTC", day)],
            source="key ops",
        )
    ]


async def test_a_removal_must_name_its_index_where_there_are_several(stage, server):
    await stage.publish(defined("B"))

    async def listed():
        return (await server.call("GET", "/v1/indices/B")).status == 200

    await until(listed)
    body = {"events": [{"date": "2023-03-12", "asset": "BTC", "kind": "removal"}]}
    answer = await server.call("POST", "/v1/admin/reference", stage.key("ops", admin=True), json=body)
    assert answer.status == 400
    assert await stage.logged() == []


async def test_what_is_not_valid_never_reaches_the_log(stage, server):
    key, why, daily = stage.key("ops", admin=True), {"why": "because"}, {"date": "2023-03-11", "asset": "BTC"}
    for route, body, says in (
        ("suspend", {"index": "A"}, "`why`"),
        ("suspend", {"index": "A", "why": " "}, "why"),
        ("suspend", {"index": "A", "who": "someone else"} | why, "`who`"),
        ("suspend", {"index": "Z"} | why, 'no index "Z"'),
        ("suspend", {"index": "A", "effective": "2020-01-01T00:00:00Z"} | why, "has passed"),
        ("suspend", {"index": "A", "effective": "2090-01-01T00:00:00"} | why, "timezone"),
        ("exclude", {"venue": "krakken"} | why, "These are in use: kraken"),
        ("override", {"asset": "BTC"} | why, "`price`"),
        ("override", {"asset": "BTC", "price": "-1"} | why, "0 or more"),
        ("override", {"asset": "BTC", "price": "NaN"} | why, "0 or more"),
        ("override", {"asset": "BTC", "price": "1e-999999"} | why, "decimal places"),
        ("override", {"asset": "BTX", "price": "1"} | why, "These are in use: BTC"),
        ("define", {"definition": {"id": "C", "unit": {}}} | why, "unit"),
        ("define", {"definition": {"id": "C"}} | why, "holds nothing"),
        ("reference", {}, "no rows"),
        ("reference", {"daily": [daily | {"prize": 1}]}, 'unknown column "prize"'),
        ("reference", {"daily": [daily | {"price": -1}]}, "above 0"),
        ("reference", {"daily": [daily | {"asset": "BTC "}]}, "with a space"),
        ("reference", {"events": [daily | {"kind": "splat"}]}, "not a kind of event"),
        ("reference", {"events": [daily | {"kind": "removal", "index": "Z"}]}, 'no index "Z"'),
        ("correct", why, "no such route"),
    ):
        answer = await server.call("POST", f"/v1/admin/{route}", key, json=body)
        assert answer.status in (400, 404) and says in answer.content["message"], (body, answer.content)
    assert await stage.logged() == []


async def test_an_index_is_terminated_only_once(stage, server):
    key, body = stage.key("ops", admin=True), {"index": "A", "why": "The fund has closed"}

    async def terminate(**state):
        await stage.show(Snapshot(START, [], {}, [], {}, **state))
        return await server.call("POST", "/v1/admin/terminate", key, json=body)

    assert (await terminate()).status == 200
    assert "A has been terminated" in (await terminate(terminated=["A"])).content["message"]
    assert await stage.logged() == [inputs.Terminate("A", who="ops", why="The fund has closed")]
