"""The past of a component's markets, which the route calculates again from a real log."""

from engine.basics.times import MINUTE, SECOND, format_time, parse_time
from engine.data.trades import Trade
from engine.definition import parse
from engine.entries.inputs import Define, Tick
from tests.support.folding import entry
from tests.support.redis import Server, opened
from tests.support.source import Stage, serving_http
from tickdex.log.creation import create_log
from tickdex.service.calculator_role import CalculatorRole

START = parse_time("2024-05-06T12:00:00Z")
# By seconds after the start. "c" goes astray at 20, and at 40 "b" does too, in the other direction.
PRICES = {1: (100, 100, 100), 20: (100, 100, 150), 40: (100, 50, 150), 60: (100, 100, 100)}


async def test_samples_have_the_calculators_verdicts_and_only_the_assets_of_that_index(tmp_path):
    history = [
        entry(START, Define(parse({"id": name, "interval": "5s", "units": {asset: "1"}})))
        for name, asset in ("AX", "BY")
    ]
    for second, prices in PRICES.items():
        time = START + second * SECOND
        trades = [Trade(time, venue, "X-USD", price, 1) for venue, price in zip("abc", prices, strict=True)]
        history.append(entry(time, [*trades, Trade(time, "a", "Y-USD", 7, 1)]))
    history.append(entry(START + 70 * SECOND, Tick()))
    with Server(tmp_path / "valkey", "--save", "") as redis:
        async with opened(redis.url, create=False) as log:
            await create_log(log, False, history=history)
            assert await CalculatorRole(log).catch_up()
            stage = Stage(log, tmp_path, redis)
            async with serving_http(stage) as server:
                items = (await server.get("/v1/indices/A/markets/X"))["items"]
                ahead = await server.get(
                    "/v1/indices/A/markets/X", params={"to": format_time(START + 5 * MINUTE)}
                )
                earlier = await server.get("/v1/indices/A/markets/X?to=2024-05-06T12:00:12Z")
                for path in "A/markets/Y", "A/markets/X?to=1970-01-01":
                    assert (await server.call("GET", f"/v1/indices/{path}")).refusal == (404, "not_found")
                assert (await server.call("GET", "/v1/indices/A/markets/X?to=soon")).status == 400

    assert [item["time"] for item in items] == [format_time(START + n * SECOND) for n in range(5, 71, 5)]
    assert (ahead["items"], earlier["items"]) == (items, items[:2])
    assert {item["price"] for item in items} == {100}
    # A sample, like a value, does not yet include the trades of its own moment.
    outliers = ["".join(each["venue"] for each in item["markets"] if each["outlier"]) for item in items]
    assert outliers == [""] * 4 + ["c"] * 4 + ["bc"] * 4 + [""] * 2
    assert [[doubt["flag"] for doubt in item["doubts"]] for item in items] == [[]] * 8 + [
        ["disputed"]
    ] * 4 + [[]] * 2
    assert [each["price"] for each in items[8]["markets"]] == [100, 50, 150]
