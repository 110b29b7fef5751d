"""`short=true` leaves the listed days out of definitions, and changes nothing else."""

import json

from engine.definition.stored_form import published_form
from engine.messages.outputs import Defined
from tests.support.source import START, defined, serving_http, value
from tickdex.definitions import load, shipped

NEW_YORK = {"calendar": {"centres": ["XNYS"]}, "close": {"time": "16:00", "zone": "America/New_York"}}


async def test_the_short_form_lacks_only_the_holidays_and_half_days(stage):
    await stage.publish(defined("A", **NEW_YORK), value("A", 0, "100.00"))
    async with serving_http(stage) as server:
        short = await server.get("/v1/indices/A?short=true")
        assert (await server.get("/v1/indices?short=true"))["items"] == [short]
        full = await server.get("/v1/indices/A")
    assert len(full["definition"]["calendar"].pop("holidays")) == 76
    assert full["definition"]["close"].pop("half_days")
    assert short == full


async def test_definitions_inside_others_are_short_too_on_every_page(stage):
    definitions = [load(name) for name in shipped()]
    await stage.publish(*(Defined(each.id, START, published_form(each)) for each in definitions))
    async with serving_http(stage) as server:
        full = await server.get("/v1/indices")
        first = await server.get("/v1/indices?short=true&limit=2")
        items = first["items"] + (await server.get(first["next"].replace("limit=2", "limit=99")))["items"]
    assert len(items) == len(definitions)
    assert "2075" in json.dumps([each["definition"].get("underlying") for each in full["items"]])
    assert "2075" not in json.dumps([each["definition"] for each in items])


async def test_the_openapi_document_offers_it(server):
    paths = (await server.get("/openapi.json"))["paths"]
    for path in "/v1/indices", "/v1/indices/{id}":
        assert "short" in [each["name"] for each in paths[path]["get"]["parameters"]]
