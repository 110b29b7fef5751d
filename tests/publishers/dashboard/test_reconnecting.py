import re

import pytest
from playwright.async_api import expect

from tests.support.dashboard import card, charted, recent
from tests.support.source import defined, notice, serving_http, staged


@pytest.mark.parametrize("archived", [False, True], ids=["from the stream", "from the archive"])
async def test_a_lost_connection_is_shown_and_its_gap_is_filled(stage, page, archived):
    await stage.publish(defined("A"), recent("A", 9, "1.00"), recent("A", 8, "2.00"))
    async with serving_http(stage) as server:
        await page.goto(f"{server.url}/#/indices/A")
        await expect(page.locator("#connection")).to_have_text("Connected")
        await charted(page, 2)

    await expect(page.locator("#trouble")).to_contain_text("Disconnected. Nothing has been received since")
    await expect(page.locator(".quote .doubtful")).to_have_text("2.00")
    await expect(page).to_have_title(re.compile("^Disconnected"))
    await stage.publish(*(recent("A", 10 - n, f"{n}.00") for n in (3, 4, 5)), notice("While away", "A"))
    if archived:
        await stage.archive()

    async with serving_http(stage, port=server.port):
        await expect(page.locator("#connection")).to_have_text("Connected")
        await expect(page.locator(".quote .level")).to_have_text("5.00")
        await charted(page, 5)
        await expect(card(page, "Notices").get_by_text("While away")).to_have_count(1)
        await stage.publish(recent("A", 4, "6.00"))
        await charted(page, 6)


@pytest.mark.parametrize("simulated", [False, True])
async def test_nothing_is_kept_when_another_log_takes_the_port(stage, page, tmp_path, simulated):
    await stage.publish(defined("OLD"))
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(page.locator(".name")).to_have_text(["OLD"])
        await expect(page.locator("#connection")).to_have_text("Connected")
    async with staged(tmp_path / "other", simulated=simulated) as other:
        await other.publish(defined("NEW"), recent("NEW", 0, "1.00"))
        async with serving_http(other, port=server.port):
            await expect(page.locator(".name")).to_have_text(["NEW"])
            await expect(page.locator("#simulated")).to_be_visible(visible=simulated)


async def test_a_connection_that_falls_silent_is_not_trusted(stage, page):
    await stage.publish(defined("A"))
    await page.clock.install()
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(page.locator("#connection")).to_have_text("Connected")
        async with page.expect_websocket():
            await page.clock.fast_forward(26_000)
