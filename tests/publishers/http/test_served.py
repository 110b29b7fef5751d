"""The write routes and explanations, through a whole service."""

import asyncio
import datetime as dt

import aiohttp

from publishers.access import add_key
from tests.support.serving import Serving
from tests.support.source import Served
from tests.support.waiting import until
from tickdex.client import AsyncClient


async def test_pushed_trades_and_decisions_move_a_value_that_can_be_explained(tmp_path):
    definition = tmp_path / "own.toml"
    definition.write_text(
        'id = "OWN"\ninterval = "1s"\n[units]\nBTC = 2\n[pricing]\nvenues = ["desk", "kraken"]'
    )
    key = add_key(tmp_path / "data" / "keys.json", "ops", admin=True, push=["desk"])
    async with (
        Serving(tmp_path / "data", definition) as serving,
        aiohttp.ClientSession(serving.url) as session,
    ):
        server, stream = Served(serving.url, session), AsyncClient(serving.url).stream("OWN", types=["value"])

        async def post(path, **body):
            return (await server.call("POST", path, key, json=body)).status == 200

        async def level(expected):
            async with asyncio.timeout(60):
                return await anext(value async for value in stream if value.level == expected)

        await anext(stream)
        await until(lambda: post("/v1/admin/exclude", venue="kraken", why="testing"))
        trade = {"venue": "desk", "symbol": "BTC-USD", "price": "123.45", "size": 1}

        async def pushed():
            """A loaded machine can make a trade late."""
            now = {"time": dt.datetime.now(dt.UTC).isoformat()}
            return (await server.call("POST", "/v1/trades", key, json=[trade | now])).content["accepted"]

        await until(pushed)
        value = await level("246.90")
        explained = await server.get("/v1/indices/OWN/explain", params={"at": value.time.isoformat()})
        weights = {market["venue"]: market["weight"] for market in explained["assets"]["BTC"]["markets"]}
        assert (explained["level"], weights["desk"], explained["simulated"]) == ("246.90", 1, True)
        never = await server.call("GET", "/v1/indices/OWN/explain?at=2020-01-01T00:00:00Z")
        assert never.refusal == (404, "not_found")

        await until(lambda: post("/v1/admin/override", asset="BTC", price="50", why="testing"))
        await level("100.00")
        notices = [each["text"] for each in (await server.get("/v1/notices"))["items"]]
        assert "The price of BTC is set to 50 by ops: testing" in notices
        await stream.aclose()
