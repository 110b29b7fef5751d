import asyncio

import pytest

from tests.support.source import (
    at,
    close,
    composition,
    correction,
    defined,
    notice,
    serving_http,
    staged,
    value,
)
from tests.support.waiting import until


async def every(server, path):
    items = []
    while path:
        page = await server.get(path)
        items += page["items"]
        path = page["next"]
    return items


async def levels(server, path):
    return [item["level"] for item in await every(server, path)]


@pytest.mark.parametrize("original", ["true", "false"])
async def test_pages_run_across_the_archive_and_redis_in_either_order(stage, server, original):
    for step in range(25):
        await stage.publish(value("A", 15 * step, str(step)), value("B", 15 * step, "0"))
        if step == 11:
            await stage.archive()
    path, expected = f"/v1/indices/A/values?original={original}", [str(step) for step in range(25)]
    for limit in 1, 4, 25, 26:
        assert await levels(server, f"{path}&limit={limit}") == expected
        assert await levels(server, f"{path}&limit={limit}&order=desc") == expected[::-1]
    assert (await server.get(f"{path}&limit=25"))["next"] is None
    assert await levels(server, f"{path}&step=1m&limit=2") == ["0", "4", "8", "12", "16", "20", "24"]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("from=2023-03-11T14:00:15Z&to=2023-03-11T14:00:30Z", ["b", "c"]),
        ("from=2023-03-11T15:00:30+01:00", ["c", "d", "e"]),
        ("from=2023-03-11&to=2023-03-11", ["a", "b", "c", "d"]),
        ("from=2023-03-12", ["e"]),
        ("from=0001-01-01&to=9999-12-31", ["a", "b", "c", "d", "e"]),
        ("to=2023-03-10", []),
    ],
)
async def test_both_ends_of_a_range_are_included(stage, server, query, expected):
    await stage.publish(*map(value, "AAAAA", [0, 15, 30, 35_985, 36_000], "abcde"))
    assert await levels(server, f"/v1/indices/A/values?{query}") == expected


@pytest.mark.parametrize(
    "query",
    [
        "from=yesterday",
        "from=2023-03-12&to=2023-03-11",
        "form=2023-03-11",
        "limit=0",
        "limit=10001",
        "limit=1&limit=2",
        "step=fast",
        "cursor=x",
        "order=up",
        "format=xml",
        "from=%ff%00",
    ],
)
async def test_a_bad_query_is_refused(server, query):
    assert (await server.call("GET", f"/v1/indices/A/values?{query}")).refusal == (400, "bad_request")


async def test_history_shows_the_newest_revision_and_keeps_the_original(stage, server):
    first, second, missing, last = (value("A", 15 * step, str(step)) for step in range(4))
    await stage.publish(first, second, last)
    supplied = correction(missing, "2.5")
    supplied.previous = None
    await stage.publish(correction(second, "1.1"), correction(second, "1.2", revision=2), supplied)
    for limit in 1, 2, 3, 4:
        found = await every(server, f"/v1/indices/A/values?limit={limit}")
        assert [(each["level"], each.get("revision")) for each in found] == [
            ("0", None),
            ("1.2", 2),
            ("2.5", 1),
            ("3", None),
        ]
        assert await every(server, f"/v1/indices/A/values?limit={limit}&order=desc") == found[::-1]
    assert await levels(server, "/v1/indices/A/values?step=30s") == ["0", "2.5"]
    assert await levels(server, "/v1/indices/A/values?original=true") == ["0", "1", "3"]
    assert await levels(server, "/v1/corrections?index=A&limit=2") == ["1.1", "1.2", "2.5"]


async def test_a_corrected_close_shows_with_its_compositions_everywhere(stage):
    days = [close("A", day, f"10{day}") for day in range(2)]
    await stage.publish(defined("A"), days[0], composition("A", 0), composition("A", 0, "opening"))
    await stage.publish(days[1], composition("A", 1), composition("A", 1, "opening"))
    await stage.publish(correction(days[1], "111", compositions=[composition("A", 1, price="111")]))
    async with serving_http(stage) as server:
        assert await levels(server, "/v1/indices/A/closes") == ["100", "111"]
        assert await levels(server, "/v1/indices/A/values") == []
        assert (await server.get("/v1/indices/A/closes/2023-03-12"))["level"] == "111"
        assert (await server.get("/v1/indices/A/closes/2023-03-12?original=true"))["level"] == "101"
        for query, expected in ("", ["100", "100", "111", "100"]), ("&original=true", ["100"] * 4):
            found = await every(server, f"/v1/indices/A/composition?limit=1{query}")
            assert [each["components"][0]["price"] for each in found] == expected
        shown = await server.get("/v1/indices/A")
        assert (shown["close"]["level"], shown["close"]["revision"]) == ("111", 1)
        assert shown["compositions"]["closing"]["components"][0]["price"] == "111"


async def test_a_date_means_the_date_of_a_close_or_composition_not_its_time(stage, server):
    late = close("A", 1, "100")
    late.date = close("A", 0, "").date
    await stage.publish(*(composition("A", 0, kind) for kind in ("closing", "opening", "announced")), late)
    assert await levels(server, "/v1/indices/A/closes?from=2023-03-11&to=2023-03-11") == ["100"]
    assert await levels(server, "/v1/indices/A/closes?from=2023-03-12") == []
    for query, kinds in (
        ("from=2023-03-18", ["announced"]),
        ("to=2023-03-11", ["closing"]),
        ("kind=opening", ["opening"]),
    ):
        assert [each["kind"] for each in await every(server, f"/v1/indices/A/composition?{query}")] == kinds


async def test_csv_is_the_whole_range_unless_a_page_is_asked_for(stage, server):
    await stage.publish(*(value("A", step, f"{step}.00") for step in range(5200)))
    answer = await server.call("GET", "/v1/indices/A/values", headers={"Accept": "text/csv"})
    lines = answer.content.splitlines()
    assert lines[:2] == ["time,index,level,status,revision", "2023-03-11T14:00:00Z,A,0.00,ok,0"]
    assert [line.split(",")[2] for line in lines[1:]] == [f"{step}.00" for step in range(5200)]
    assert answer.headers["Content-Disposition"] == 'attachment; filename="A-values.csv"'
    answer = await server.call("GET", "/v1/indices/A/values?format=csv&limit=2")
    following = await server.get(answer.headers["Link"][1:].partition(">")[0])
    assert following.splitlines()[1:] == lines[3:5]


async def test_text_in_csv_stays_text(stage, server):
    await stage.publish(notice('=cmd("x"),y', "A"))
    assert (await server.get("/v1/notices?format=csv")).splitlines()[1] == (
        '2023-03-11T14:00:00Z,A,test,"\'=cmd(""x""),y"'
    )


async def test_too_long_a_range_is_refused_only_where_paging_does_not_bound_the_work(stage, server):
    await stage.publish(value("A", 0, "1"), value("A", 400 * 86400, "2"), value("B", 0, "3"))
    for query in "format=csv", "step=2h&limit=10000":
        assert (await server.call("GET", f"/v1/indices/A/values?{query}")).refusal == (422, "limit")
        await server.get(f"/v1/indices/A/values?{query}&to=2023-12-31")
        await server.get(f"/v1/indices/B/values?{query}&from=1990-01-01")
    assert await levels(server, "/v1/indices/A/values") == ["1", "2"]


async def test_a_request_waits_for_the_close(stage, server):
    path = "/v1/indices/A/closes/2023-03-12"
    assert (await server.call("GET", path)).refusal == (404, "not_yet")
    waiting = asyncio.create_task(server.get(f"{path}?wait=10m&format=csv"))

    async def is_waiting():
        return (await server.get("/v1/status"))["subscribers"]

    await until(is_waiting)
    await stage.publish(close("A", 0, "100"), close("B", 1, "7"))
    await stage.publish(close("A", 1, "101"))
    assert await waiting == "date,index,level,status,revision\n2023-03-12,A,101,ok,0\n"
    assert (await server.call("GET", "/v1/indices/A/closes/2023-03-01?wait=10m")).refusal == (
        404,
        "not_found",
    )
    assert (await server.call("GET", "/v1/indices/A/closes/today?wait=1s")).refusal == (404, "not_yet")
    assert (await server.call("GET", "/v1/indices/A/closes/today?wait=2d")).refusal == (422, "limit")


async def test_simulated_data_is_labelled_in_every_response(tmp_path):
    async with staged(tmp_path, simulated=True) as stage:
        day = close("A", 0, "1")
        await stage.publish(defined("A"), value("A", 0, "1"), day, composition("A", 0), notice("n"))
        await stage.publish(correction(day, "2", compositions=[composition("A", 0)]))
        async with serving_http(stage) as server:
            tables = [
                f"/v1/indices/A/{name}" for name in ("values", "closes", "closes/2023-03-11", "composition")
            ]
            tables += ["/v1/notices", "/v1/corrections"]
            for path in *tables, "/v1/indices", "/v1/indices/A", "/v1/messages", "/v1/status", "/v1/nothing":
                answer = await server.call("GET", path)
                assert answer.headers["Tickdex-Simulated"] == "true"
                assert all(each["simulated"] for each in [answer.content, *answer.content.get("items", ())])
            for path in tables:
                answer = await server.call("GET", f"{path}?format=csv")
                assert [line.rpartition(",")[2] for line in answer.content.split()[:1]] == ["simulated"]
                assert answer.content.endswith(",true\n")
                assert 'filename="simulated-' in answer.headers["Content-Disposition"]


async def test_a_corrected_close_leaves_a_later_opening_of_the_same_day_as_it_is(stage):
    day, after_split = close("A", 0, "100"), composition("A", 0, "opening", price="50")
    after_split.time = at(86400)
    await stage.publish(defined("A"), day, composition("A", 0, "opening"), after_split)
    await stage.publish(correction(day, "111", compositions=[composition("A", 0, "opening", price="111")]))
    async with serving_http(stage) as server:
        found = await every(server, "/v1/indices/A/composition")
        assert [each["components"][0]["price"] for each in found] == ["111", "50"]
        shown = await server.get("/v1/indices/A")
        assert shown["compositions"]["opening"]["components"][0]["price"] == "50"


def supplied(day, level):
    """A close that was never published, as a correction brings it."""
    parts = [composition("A", day, kind, level) for kind in ("closing", "opening")]
    late = correction(close("A", day, ""), level, compositions=parts)
    late.previous = None
    return late


async def test_the_compositions_of_a_supplied_close_take_their_place_in_the_history(stage, server):
    for day in 1, 3:
        await stage.publish(*(composition("A", day, kind, str(day)) for kind in ("closing", "opening")))
    again = correction(close("A", 2, "9"), "2", 2, supplied(2, "2").compositions)
    await stage.publish(supplied(4, "4"), supplied(2, "9"), supplied(0, "0"), again)
    expected = [(str(day), kind) for day in range(5) for kind in ("closing", "opening")]
    for query, wanted in (
        *((f"limit={limit}", expected) for limit in (1, 2, 3, 10)),
        *((f"limit={limit}&order=desc", expected[::-1]) for limit in (1, 3, 10)),
        ("kind=closing&from=2023-03-13&to=2023-03-13", [("2", "closing")]),
        ("original=true", expected[2:4] + expected[6:8]),
    ):
        found = await every(server, f"/v1/indices/A/composition?{query}")
        assert [(each["components"][0]["price"], each["kind"]) for each in found] == wanted, query


async def test_a_supplied_close_ends_a_wait_and_outlasts_a_restart(stage, server):
    waiting = asyncio.create_task(server.get("/v1/indices/A/closes/2023-03-11?wait=1h"))

    async def held():
        return (await server.get("/v1/status"))["subscribers"]

    await until(held)
    await stage.publish(supplied(0, "7"), value("A", 7200, "8"))
    assert (await asyncio.wait_for(waiting, 20))["level"] == "7"
    async with serving_http(stage) as restarted:
        assert (await restarted.get("/v1/indices/A"))["close"]["level"] == "7"


@pytest.mark.parametrize("text", ["1701011200000", "1678546800", "2023-03-11+01:00", "2023-03-11%2B01:00"])
async def test_what_only_looks_like_a_time_is_refused(server, text):
    assert (await server.call("GET", f"/v1/indices/A/values?from={text}")).refusal == (400, "bad_request")


@pytest.mark.parametrize(("day", "kinds"), [(6, ["announced"]), (7, [])])
async def test_an_announcement_is_current_only_until_its_rebalance(stage, day, kinds):
    await stage.publish(defined("A"), composition("A", 0, "announced"), close("A", day, "1"))
    async with serving_http(stage) as server:
        assert list((await server.get("/v1/indices/A"))["compositions"]) == kinds
