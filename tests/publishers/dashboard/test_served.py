"""The dashboard on a whole `tickdex serve`, with simulated exchanges."""

import json
import re
from decimal import Decimal

import pytest
from playwright.async_api import expect

from publishers.access import add_key
from tests.support.commands import succeeding
from tests.support.dashboard import card, row, tile
from tests.support.serving import Serving, write_basket


async def test_a_value_leads_down_to_its_venues_and_a_misprint_shows_as_an_outlier(page, tmp_path):
    key = add_key(tmp_path / "data" / "keys.json", "demo", admin=True)
    async with Serving(tmp_path / "data", write_basket(tmp_path), "--history", "1h") as serving:
        past = json.loads(await serving.get("/v1/indices/PAIR/values?limit=600"))["items"]
        assert {(value["status"], value.get("delayed")) for value in past} == {("ok", None)}
        assert "redefined" not in await serving.get("/v1/notices")
        await page.goto(serving.url)
        await expect(page.locator("#simulated")).to_be_visible()
        await expect(row(page, "PAIR").locator(".badge")).to_have_text("Live")
        await row(page, "PAIR").click()
        await expect(card(page, "Components").locator(".name")).to_have_count(2)
        level = page.locator(".quote .level")
        await expect(level).not_to_have_text(await level.inner_text())

        await expect(page.locator(".chart")).to_have_attribute("aria-label", re.compile(r"\d+ values"))
        await page.locator(".u-over").click()
        await expect(page.get_by_role("heading", level=1)).to_contain_text("Value at")
        time = page.url.rpartition("/")[2]
        [value] = json.loads(await serving.get(f"/v1/indices/PAIR/values?from={time}&to={time}"))["items"]
        await expect(level).to_have_text(f"{Decimal(value['level']):,}")
        prices = [await figure(row(card(page, "Components"), asset), 1) for asset in ("BTC", "ETH")]
        assert 0.01 * prices[0] + 0.2 * prices[1] == pytest.approx(float(value["level"]), rel=1e-5)

        await page.get_by_role("link", name="ETH").click()
        venues = card(page, "Venues for ETH").locator("tbody tr")
        await expect(venues.first).to_be_visible()
        weighted = [await figure(each, 2) * await figure(each, 4) / 100 for each in await venues.all()]
        assert sum(weighted) == pytest.approx(prices[1], rel=2e-3)  # Weights are shown to 0.01%.

        await page.get_by_role("link", name="Operations").click()
        await expect(tile(page, "Service")).to_have_text("Ready")
        await expect(row(card(page, "Venues"), "kraken")).to_contain_text("Live")

        await page.get_by_role("button", name="Cause trouble").click()
        await page.get_by_role("button", name="Misprint").click()
        await page.get_by_label("Administrator's key").fill(key)
        await page.keyboard.press("Enter")
        await page.get_by_role("link", name="Watch the venues of BTC").click()
        await expect(page.locator(".legend")).to_contain_text(re.compile("Left out as an outlier: .*kraken"))
        await expect(page.locator(".chart")).to_have_attribute("aria-label", re.compile(r"^Chart of 1\d\d "))
        assert await serving.stop() == 0
    await succeeding("verify", "--data-dir", tmp_path / "data")


async def figure(line, column):
    return float(re.sub("[,%]", "", await line.locator("td").nth(column).inner_text()))
