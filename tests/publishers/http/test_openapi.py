"""The document is held against real responses, and may leave out no field that they have."""

import asyncio

import pytest
from jsonschema import Draft202012Validator, ValidationError
from openapi_spec_validator import validate

from engine.messages.views import (
    AssetView,
    Explanation,
    IndexView,
    LeftOut,
    MarketView,
    PricingView,
    Snapshot,
    VenueView,
)
from publishers.source import Connection, MarketPrice, MarketSample
from tests.support.source import (
    DISPUTE,
    DUST,
    GAP,
    START,
    close,
    composition,
    correction,
    defined,
    flagged,
    notice,
    prices,
    serving_http,
    staged,
    value,
)
from tests.support.subscribers import websocket
from tests.support.switch import subscribed_switch
from tickdex.service.heartbeat import Heartbeat

WHY = {"why": "because"}
QUERIES = {"/v1/indices/{id}/explain": "?at=2023-03-11"}
BODIES = {
    "trades": {
        "trades": [{"time": "2023-03-11", "venue": "desk", "symbol": "BTC-USD", "price": 1, "size": "1"}]
    },
    "reference": {"rates": [{"date": "2023-03-11", "name": "SOFR", "rate_percent": 4.55}]},
    "define": {"definition": {"id": "C", "units": {"ETH": "1"}}} | WHY,
    "suspend": {"index": "A"} | WHY,
    "resume": {"index": "A"} | WHY,
    "terminate": {"index": "A"} | WHY,
    "exclude": {"venue": "kraken"} | WHY,
    "disturb": {"kind": "misprint"},
    "restore": {"venue": "kraken"} | WHY,
    "override": {"asset": "BTC", "price": "1.5"} | WHY,
}


def checker(document):
    schemas = document["components"]["schemas"]
    closed = {
        name: {"additionalProperties": "properties" not in each} | each for name, each in schemas.items()
    }
    return lambda schema, instance: Draft202012Validator(
        schema | {"components": {"schemas": closed}}
    ).validate(instance)


async def test_every_documented_route_answers_as_documented(tmp_path):
    async with staged(tmp_path, simulated=True) as stage:
        first, day = flagged(value("A", 0, "1"), DISPUTE, DUST), close("A", 0, "1")
        sent = await stage.publish(
            *(defined("A"), first, prices("A", 0, BTC="1"), day, composition("A", 0), notice("n")),
            correction(first, "2"),
            flagged(correction(day, "2", compositions=[composition("A", 0)]), GAP),
        )
        market = MarketView("kraken", "BTC-USD", 1.0, START, 1.0, 0.5, 2.0, 1.0, False, 1.0)
        assets, venues = (
            {"BTC": AssetView(1.0, START, [market], (DISPUTE,))},
            {"kraken": VenueView(1, {"late": 1}, START, False)},
        )
        pricings = [PricingView(["A"], assets, ["BTC-USD"], [])]
        timetables = {"A": IndexView(day.date, day.time, day.time, START, START)}
        await stage.show(Snapshot(START, pricings, venues, [], {}, timetables, calculation=2))
        await Heartbeat(stage.log).show([Connection("kraken", "live", "", 1, 0, 0, 0)], [])

        async def explain(index, time, of):  # These outputs were chosen, so there is nothing to recalculate.
            assert (index, time, of) == ("A", 1678546800_000000, "close")
            left_out = [LeftOut(START, 1, "kraken", "BTC-USD", 1.0, 1.0, 7, "late")]
            return Explanation(
                index, day.time, of, "1", "ok", composition("A", 0), {"BTC": "vwap"}, assets, left_out
            )

        async def market_samples(index, asset, times):
            return [MarketSample(START, 1.0, (DISPUTE,), [MarketPrice("kraken", "BTC-USD", 1.0, False)])]

        stage.source.explain, stage.source.market_samples = explain, market_samples
        key = stage.key("all", admin=True, push=["desk"])
        async with subscribed_switch() as switch, serving_http(stage, switch=switch) as server:
            document = await server.get("/openapi.json")
            await asyncio.to_thread(validate, document)
            check = checker(document)
            for pattern, operations in document["paths"].items():
                [(method, operation)] = operations.items()
                path = pattern.format(
                    id="A", date="2023-03-11", file="index.html", asset="BTC"
                ) + QUERIES.get(pattern, "")
                responses, body = operation["responses"], BODIES.get(pattern.rpartition("/")[2])
                if body:
                    check(operation["requestBody"]["content"]["application/json"]["schema"], body)
                if "Needs no key" not in operation["description"]:
                    refused = await server.call(method, path, "tdx_wrong")
                    check(responses["default"]["content"]["application/json"]["schema"], refused.content)
                if pattern in ("/v1/stream", "/v1/events"):
                    continue
                answer = await server.call(method, path, key, json=body)
                assert answer.status == 200, (path, answer.content)
                content = responses["200"]["content"]
                media = answer.headers["Content-Type"].partition(";")[0]
                check((content.get("*/*") or content[media])["schema"], answer.content)
                assert media != "application/json" or answer.content.get("items") != [], path

            stream = {"$ref": "#/components/schemas/StreamMessage"}
            async with websocket(server) as client:
                types = ["definition", "value", "prices", "close", "composition", "notice", "correction"]
                messages = await client.subscribe("A", after=0, types=types)
                await client.send('{"op":"subscribe","indices":["A"]}')
                messages += [await client.next(), *await client.subscribe("Z")]
            assert len(messages) == len(sent) + 2
            for message in messages:
                check(stream, message)
            for wrong in {"level": 1.0}, {"undocumented": True}:
                with pytest.raises(ValidationError):
                    check(stream, messages[1] | wrong)
