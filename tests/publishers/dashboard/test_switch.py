"""The control that causes trouble on the simulated market."""

from playwright.async_api import expect

from tests.support.dashboard import row
from tests.support.source import defined, serving_http, staged
from tests.support.switch import subscribed_switch


async def test_the_switch_asks_for_a_key_says_what_to_expect_and_is_absent_elsewhere(stage, page, tmp_path):
    button, asked = page.get_by_role("button", name="Cause trouble"), []
    page.on("request", lambda request: asked.append(request.url))
    await page.set_viewport_size({"width": 360, "height": 700})
    await stage.publish(defined("A"))
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(row(page, "A · USD")).to_contain_text("No value yet")
        await expect(page.locator("#simulated button, #switch *")).to_have_count(0)
        assert not [url for url in asked if "disturb" in url]

    (folder := tmp_path / "simulated").mkdir()
    async with staged(folder, simulated=True) as simulated, subscribed_switch() as switch:
        await simulated.publish(defined("A"))
        reader, admin = simulated.key("reader", read=["*"]), simulated.key("admin", admin=True)
        async with serving_http(simulated, switch=switch) as server:
            await page.goto(server.url)
            await button.click()
            await page.get_by_role("button", name="Venue outage").click()
            await page.get_by_label("Administrator's key").fill(reader)
            await page.keyboard.press("Enter")
            await expect(page.locator("#switch")).to_contain_text("That key was refused.")
            assert switch.exchanges["kraken"].reachable
            assert await page.evaluate("document.documentElement.scrollWidth") == 360

            await page.get_by_label("Administrator's key").fill(admin)
            await page.keyboard.press("Enter")
            await expect(page.locator("#switch .callout")).to_contain_text("Venue outage on kraken")
            await expect(page.locator("#switch .callout")).to_contain_text("goes on with the other venues")
            assert not switch.exchanges["kraken"].reachable
            await button.click()
            await expect(page.get_by_role("button", name="Crash")).to_be_disabled()
