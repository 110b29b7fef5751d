"""The routes that cause trouble on the simulated market. test_guard.py checks the keys that they need."""

from pathlib import Path

import pytest

from feeds.simulated.switch import Switch
from tests.support.source import serving_http
from tests.support.switch import subscribed_switch
from tickdex.service.log_setup import StartupInputs
from tickdex.service.process import ROLES, Plan, Process
from tickdex.settings import Settings

DISTURB, CRASH = "/v1/admin/disturb", {"kind": "crash"}


@pytest.mark.parametrize(
    ("seed", "roles", "offered"), [(1, ROLES, True), (None, ROLES, False), (1, ("publisher",), False)]
)
async def test_only_a_process_that_runs_simulated_exchanges_has_a_switch(seed, roles, offered):
    process = Process(Plan(Settings(), None, Path("unused"), roles, seed, StartupInputs()))
    assert (process._switch is not None) == offered


async def test_without_a_switch_the_routes_do_not_exist(stage, server):
    key = stage.key("admin", admin=True)
    assert (await server.call("POST", DISTURB, key, json=CRASH)).refusal == (404, "not_found")
    assert (await server.call("GET", "/v1/disturbances", key)).refusal == (404, "not_found")
    assert not [path for path in (await server.get("/openapi.json"))["paths"] if "disturb" in path]


async def test_one_disturbance_runs_at_a_time_and_other_sites_cannot_start_one(stage):
    key = stage.key("admin", admin=True)
    async with subscribed_switch() as switch, serving_http(stage, switch=switch) as server:
        for headers in {"Origin": "https://elsewhere.example"}, {"Host": "elsewhere.example"}:
            assert (await server.call("POST", DISTURB, key, headers, json=CRASH)).refusal == (
                403,
                "forbidden",
            )
        cookie = {"Cookie": f"tickdex_key={key}"}
        assert (await server.call("POST", DISTURB, None, cookie, json=CRASH)).refusal == (401, "unauthorized")
        unknown = await server.call("POST", DISTURB, key, json={"kind": "flood"})
        assert unknown.status == 400 and "misprint, outage, crash" in unknown.content["message"]
        assert not any(each["end"] for each in (await server.get("/v1/disturbances"))["items"])

        assert (await server.call("POST", DISTURB, key, json=CRASH)).status == 200
        [running] = [each for each in (await server.get("/v1/disturbances"))["items"] if each["end"]]
        assert (running["kind"], running["asset"]) == ("crash", "BTC")
        assert (await server.call("POST", DISTURB, key, json={"kind": "outage"})).refusal == (409, "busy")


async def test_nothing_can_be_disturbed_before_the_feeds_have_subscribed(stage):
    async with serving_http(stage, switch=Switch()) as server:
        answer = await server.call("POST", DISTURB, stage.key("admin", admin=True), json=CRASH)
    assert answer.refusal == (503, "unavailable")
