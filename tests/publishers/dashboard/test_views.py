"""What each view shows of the messages that the test publishes, through the real port."""

import csv
import datetime as dt
import re

from playwright.async_api import expect

from engine.data.doubts import Doubt
from engine.messages.outputs import Close, Component, Composition, Notice, Prices
from engine.messages.views import (
    AssetView,
    Explanation,
    IndexView,
    MarketView,
    PricingView,
    Snapshot,
    VenueView,
)
from publishers.source import MarketPrice, MarketSample
from tests.support.dashboard import MINUTE, NOW, card, charted, recent, row, tile
from tests.support.source import DISPUTE, DUST, GAP, correction, defined, flagged, serving_http

SLOW = {"interval": "12h"}  # So that a value stays current for as long as a test may take.
CLOSED = NOW - 600 * MINUTE
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


def closed(index, level, days_ago=0):
    time = CLOSED - dt.timedelta(days_ago)
    return Close(index, time, time.date(), level, "ok")


def holding(kind, days_on, *components, **dates):
    parts = [Component(asset, units, "1", price, "1", weight) for asset, units, price, weight in components]
    return Composition("A", CLOSED, CLOSED.date() + dt.timedelta(days_on), kind, parts, "1", "0", **dates)


def snapshot(markets=(), venues=None, suspended=()):
    pricing = PricingView(["A"], {"BTC": AssetView(100.0, NOW, list(markets))}, [], [])
    return Snapshot(NOW, [pricing], venues or {}, list(suspended), {})


async def test_the_overview_follows_values_and_marks_those_in_doubt(stage, page):
    await stage.publish(
        *(defined(name, **SLOW) for name in ("UP", "STALE", "DELAYED", "HALTED")),
        defined("SILENT"),
        closed("UP", "20000.00"),
        recent("UP", 60, "20100.00"),
        recent("STALE", 1, "5.00", "stale"),
        recent("DELAYED", 1, "6.00", delayed=True),
        recent("HALTED", 1, "7.00"),
        recent("SILENT", 5, "8.00"),
    )
    await stage.show(snapshot(suspended=["HALTED"]))
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(row(page, "UP · USD")).to_contain_text("+0.50%")
        for name, label in ("UP", "Live"), ("STALE", "Stale"), ("DELAYED", "Delayed"), ("SILENT", "Late"):
            await expect(row(page, f"{name} · USD").locator(".badge")).to_have_text(label)
        await expect(row(page, "HALTED").locator(".badge")).to_have_text("Suspended")
        await expect(page.locator(".doubtful")).to_have_text(["6.00", "7.00", "8.00", "5.00"])
        await expect(page.locator("#simulated")).to_be_hidden()

        # More digits than a float holds.
        await stage.publish(recent("UP", 0, "19750.123456789012345678"), defined("LATER"))
        await expect(row(page, "UP · USD")).to_contain_text("19,750.123456789012345678")
        await expect(row(page, "UP · USD")).to_contain_text("\N{MINUS SIGN}1.25%")
        await expect(row(page, "LATER")).to_contain_text("No value yet")
        await page.get_by_label("Find an index").fill("hal")
        await expect(page.locator(".name")).to_have_text(["HALTED"])


async def test_an_index_shows_its_live_weights_closes_and_what_is_coming(stage, page):
    held = ("BTC", "1", "60", "0.6"), ("ETH", "2", "20", "0.4")
    dates = {"next_review": dt.date(2099, 2, 18), "next_rebalance": dt.date(2099, 2, 23)}
    prices = {"BTC": "90", "ETH": "15"}
    await stage.publish(
        defined("A", **SLOW),
        closed("A", "80.00", 1),
        closed("A", "100.00"),
        holding("closing", 0, *held),
        holding("opening", 1, *held, **dates),
        holding("announced", 5, ("BTC", "1", "60", "0.7"), ("SOL", "1", "5", "0.3")),
        recent("A", 0, "120.00"),
        Prices("A", NOW, prices, {"1h": prices}, [], NOW + 50 * MINUTE, "118.50"),
    )
    async with serving_http(stage) as server:
        await page.goto(f"{server.url}/#/indices/A")
        await expect(page.locator(".quote")).to_contain_text("+20.00 (+20.00%)")
        await expect(row(card(page, "Components"), "BTC").locator("td")).to_have_text(
            ["BTC", "90.0000", "+50.00%", "90.0000", "75.00%"]
        )
        await expect(row(card(page, "Components"), "ETH")).to_contain_text("25.00%")
        await expect(tile(page, "Indicative close")).to_contain_text("118.50")
        await expect(tile(page, "Next review")).to_have_text("18 Feb 2099")
        await expect(tile(page, "Next rebalance")).to_have_text("23 Feb 2099")
        await expect(card(page, "Announced composition").locator("td:first-child")).to_have_text(
            ["BTC", "SOL Joins", "ETH Leaves"]
        )
        await expect(row(card(page, "Closes"), "100.00")).to_contain_text("+25.00%")
        await page.get_by_role("group", name="Range").get_by_text("Closes").click()
        await charted(page, 2)


async def test_a_correction_replaces_the_number_and_says_so(stage, page):
    _, first, last = await stage.publish(
        defined("A", intraday=False), closed("A", "100.00", 1), closed("A", "110.00")
    )
    async with serving_http(stage) as server:
        await page.goto(f"{server.url}/#/indices/A")
        await expect(page.locator(".quote")).to_contain_text("+10.00%")
        await stage.publish(correction(last, "105.00"), correction(first, "84.00"))
        for _ in "as it arrives", "from the history":
            await expect(page.locator(".quote")).to_contain_text("105.00 USD+21.00 (+25.00%)")
            await expect(page.locator(".remark")).to_contain_text("Corrected")
            await expect(row(card(page, "Closes"), "84.00")).to_contain_text("Corrected")
            await expect(row(card(page, "Corrections"), "110.00")).to_contain_text("late trades")
            await page.reload()


async def test_a_flagged_number_says_why_until_it_is_revised(stage, page):
    held = holding("closing", 0, ("BTC", "1", "60", "0.6"), ("ETH", "2", "20", "0.4"))
    partial, marked_up = flagged(closed("A", "100.00"), GAP), Doubt("override", MARKUP, MARKUP)
    await stage.publish(defined("A", **SLOW), defined("B", **SLOW), partial, held)
    await stage.publish(
        flagged(recent("A", 0, "101.00"), DUST, DISPUTE), flagged(recent("B", 0, "1"), marked_up)
    )

    async def explain(index, time, of):
        assets = {"BTC": AssetView(60.0, NOW, [], (DISPUTE,))}
        marks = {"flags": ("partial",), "doubts": (GAP,), "calculation": 2}
        return Explanation(index, CLOSED, of, "100.00", "stale", held, {}, assets, **marks)

    stage.source.explain = explain
    await page.set_viewport_size({"width": 360, "height": 700})
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(row(page, "A · USD").locator(".badge")).to_have_text(["Disputed", "Stale"])
        await expect(row(page, "B · USD").locator(".badge")).to_have_text(["Live", "Override"])
        await expect(page.locator(".doubtful")).to_have_text(["101.00"])
        await expect(row(page, "A · USD")).to_contain_text(f"BTC: {DISPUTE.reason} There is one more doubt.")
        await row(page, "A · USD").get_by_role("link", name="Explain").click()
        await expect(page).to_have_url(f"{server.url}/#/indices/A/at/{NOW:%Y-%m-%dT%H:%M:%SZ}")
        await page.goto(f"{server.url}/#/indices/B")
        await expect(page.locator(".doubts")).to_contain_text(f"its status is ok.Override{MARKUP}: {MARKUP}")

        await page.goto(f"{server.url}/#/indices/A/at/{CLOSED.date()}/BTC")
        await expect(page.locator(".doubts li")).to_contain_text([GAP.reason, DISPUTE.reason])
        await expect(row(card(page, "Components"), "ETH").locator(".badge")).to_have_text("Partial")
        await expect(tile(page, "Calculation")).to_contain_text("2")

        await page.goto(f"{server.url}/#/indices/A")
        await expect(page.locator(".doubts").first).to_contain_text("The venues disagree about a price")
        await expect(page.locator(".doubts li")).to_contain_text([DISPUTE.reason, "too little", GAP.reason])
        await expect(tile(page, "Last close")).to_contain_text("Partial")
        await expect(card(page, "Closes")).to_contain_text(GAP.reason)
        await expect(page.locator(".doubts a").last).to_have_attribute(
            "href", f"#/indices/A/at/{CLOSED.date()}"
        )
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await stage.publish(correction(partial, "100.67"), recent("A", -1, "102.00"))
        await expect(tile(page, "Last close").locator(".badge")).to_have_text(["Corrected"])
        await expect(page.locator(".doubts")).to_have_count(0)


async def test_closing_times_come_from_the_timetable_and_an_ended_index_is_not_late(stage, page):
    early = dt.datetime(2099, 11, 27, 18, tzinfo=dt.UTC)
    half_day = IndexView(early.date(), early, early, values_from=early - 300 * MINUTE, values_until=early)
    await stage.publish(
        defined("HALF", close={"time": "16:00", "zone": "America/New_York"}),
        defined("FIXED", close={"time": "16:00", "zone": "UTC-03:30"}),
        defined("ENDED"),
        *(recent(name, 900, "1.00") for name in ("HALF", "FIXED", "ENDED")),
        closed("ENDED", "2.00"),
        recent("ENDED", 599, "2.50"),  # While its final close was being sealed.
    )
    await stage.show(Snapshot(NOW, [], {}, [], {}, {"HALF": half_day, "FIXED": half_day}, ["ENDED"]))
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(page.locator(".state .badge")).to_have_text(["Ended", "Closed", "Closed"])
        await expect(row(page, "HALF")).to_contain_text("13:00 New York")
        await expect(row(page, "FIXED")).to_contain_text("14:30 UTC-03:30")
        await page.goto(f"{server.url}/#/indices/ENDED")
        await expect(page.locator(".remark")).to_contain_text("This index is terminated.")
        await expect(page.locator(".quote .level")).to_have_text("2.00")
        await expect(tile(page, "Next close")).to_have_count(0)


async def test_each_close_method_shows_its_name_and_any_window_that_it_averages_over(stage, page):
    close = dt.datetime(2099, 1, 5, 15, tzinfo=dt.UTC)
    methods = {  # The minutes of trades that each reads, and what the page calls it.
        "vwap": (60, "VWAP over 1h"),
        "twap": (60, "TWAP over 1h"),
        "plain-vwap": (60, "Plain VWAP over 1h"),
        "weighted-parts": (60, "Weighted parts over 1h"),
        "last": (5, "Last"),
        "official": (None, "Official"),
    }
    await stage.publish(*(defined(method, close={"method": method}) for method in methods))
    timetables = {
        method: IndexView(close.date(), close, close, window_start=minutes and close - minutes * MINUTE)
        for method, (minutes, _) in methods.items()
    }
    await stage.show(Snapshot(NOW, [], {}, [], {}, timetables))
    async with serving_http(stage) as server:
        for method, (minutes, name) in methods.items():
            await page.goto(f"{server.url}/#/indices/{method}")
            await expect(card(page, "Terms").locator("dd").last).to_have_text(name)
            await expect(tile(page, "Indicative close").filter(has_text="14:00 UTC")).to_have_count(
                int(minutes == 60)
            )
            await expect(page.get_by_text("Indicative close")).to_have_count(int(minutes == 60))


async def test_a_component_shows_each_venues_weight_penalty_and_outlier(stage, page):
    markets = [
        MarketView("fresh", "BTC-USD", 100.0, NOW, 100.0, 1, 30, 1, False, 0.75),
        MarketView("quiet", "BTC-USD", 100.0, NOW, 100.0, 420, 12.5, 0.8, False, 0.25),
        MarketView("wild", "BTC-USD", 110.0, NOW, 110.0, 2, 5, 1, True, 0),
    ]
    await stage.publish(defined("A"))
    await stage.show(snapshot(markets, {"wild": VenueView(1234, {"late": 5, "no_rate": 2}, NOW, True)}))
    async with serving_http(stage) as server:
        await page.goto(f"{server.url}/#/indices/A/assets/BTC")
        await expect(tile(page, "Markets counted")).to_have_text("2 of 3")
        await expect(row(page, "quiet")).to_contain_text("25.00%Penalised\N{MULTIPLICATION SIGN} 0.87 min")
        await expect(row(page, "wild")).to_contain_text("+10.000%0.00%Outlier")

        await page.get_by_role("link", name="Operations").click()
        await expect(row(card(page, "Venues"), "wild")).to_contain_text("Excluded")
        await expect(row(card(page, "Venues"), "wild")).to_contain_text("1,2345 late, 2 no rate")
        stage.redis.kill()
        await expect(tile(page, "Service")).to_have_text("Not ready")
        await expect(page.locator("#trouble")).to_contain_text("not ready")


async def test_the_chart_of_venues_marks_only_what_the_calculator_has_judged(stage, page):
    async def market_samples(index, asset, times):
        # "far" is 30% off but has no verdict against it, and "near" has one although it is close.
        markets = [MarketPrice("far", "BTC-USD", 130.0, False), MarketPrice("near", "BTC-USD", 101.0, True)]
        return [MarketSample(NOW - number * MINUTE / 12, 100.0, (), markets) for number in (2, 1)]

    stage.source.market_samples = market_samples
    await stage.publish(defined("A", **SLOW), recent("A", 0, "100.00"))
    await stage.show(snapshot())
    await page.set_viewport_size({"width": 360, "height": 700})
    async with serving_http(stage) as server:
        await page.goto(f"{server.url}/#/indices/A/assets/BTC")
        await charted(page, 3)
        await expect(page.locator(".legend strong")).to_have_text(["Left out as an outlier: near"])
        await page.locator(".u-over").hover(position={"x": 2, "y": 150})
        await expect(page.locator(".tip")).to_contain_text("Outlier: near BTC-USD at 101.000 (+1.0%)")

        later = snapshot()
        later.time, later.pricings[0].assets["BTC"].doubts = NOW + MINUTE / 12, (DISPUTE,)
        await stage.show(later)
        await expect(page.locator(".legend strong").last).to_have_text("Disputed")
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await page.locator(".u-over").click()
        await expect(page).to_have_url(re.compile("/indices/A/at/.*/BTC$"))


async def test_markup_in_names_and_notices_is_shown_as_text(stage, page):
    _, value = await stage.publish(defined("A", name=MARKUP), recent("A", 0, "1.00"))
    revised = correction(value, "2.00")
    revised.who = revised.why = MARKUP
    await stage.publish(Notice(NOW, MARKUP, MARKUP, "A"), revised)
    await stage.show(snapshot([MarketView(MARKUP, MARKUP, 1, NOW, 1, 1, 1, 1, False, 1)]))
    async with serving_http(stage) as server:
        for path, times in ("", 1), ("indices/A", 5), ("indices/A/assets/BTC", 5), ("operations", 4):
            await page.goto(f"{server.url}/#/{path}")
            await expect(page.locator("main")).to_contain_text(
                re.compile(f"({re.escape(MARKUP)}.*){{{times}}}")
            )
            await expect(page.locator("main :is(img, b)")).to_have_count(0)


async def test_the_keyboard_reaches_an_index_and_keeps_its_place_through_updates(stage, page):
    await stage.publish(defined("A", name="Alpha"), recent("A", 1, "1.00"))
    async with serving_http(stage) as server:
        await page.goto(server.url)
        await expect(row(page, "Alpha")).to_be_visible()
        for _ in "brand", "indices", "operations", "theme", "search", "Alpha":
            await page.keyboard.press("Tab")
        await stage.publish(recent("A", 0, "2.00"))
        await expect(row(page, "Alpha")).to_contain_text("2.00")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("heading", level=1)).to_have_text("Alpha")

        await page.get_by_label("Time in UTC").fill("2024-05-06T07:08:20")
        await page.get_by_role("button", name="Explain").press("Enter")
        await expect(page).to_have_url(f"{server.url}/#/indices/A/at/2024-05-06T07:08:15Z")
        await expect(page.get_by_role("heading", level=1)).to_have_text("No explanation")


async def test_no_view_is_wider_than_a_phone_and_the_theme_is_remembered(stage, page):
    await stage.publish(
        defined("A" * 64, name="W" * 200), recent("A" * 64, 0, "123456789.12"), Notice(NOW, "test", "x" * 300)
    )
    await page.set_viewport_size({"width": 360, "height": 700})
    async with serving_http(stage) as server:
        for path, text in ("", "WWW"), (f"indices/{'A' * 64}", "xxx"), ("operations", "xxx"):
            await page.goto(f"{server.url}/#/{path}")
            await expect(page.locator("main")).to_contain_text(text)
            assert await page.evaluate("document.documentElement.scrollWidth") == 360, path
        await expect(page.locator("body")).to_have_css("background-color", "rgb(244, 246, 249)")
        await page.get_by_label("Switch between light and dark").click()
        await page.reload()
        await expect(page.locator("body")).to_have_css("background-color", "rgb(12, 18, 28)")


async def test_a_key_is_asked_for_and_holds_for_streams_and_downloads(stage, page):
    key = stage.key("client", read=["A"])
    await stage.publish(defined("A"), defined("B"), closed("A", "100.00"))
    async with serving_http(stage, public=False) as server:
        await page.goto(server.url)
        for attempt in "wrong", key:
            await page.get_by_label("API key").fill(attempt)
            await page.keyboard.press("Enter")
            await expect(page.locator("main")).to_contain_text("A · USD" if attempt == key else "was refused")
        await expect(page.locator(".name")).to_have_text(["A"])
        await stage.publish(recent("A", 0, "101.00"))
        await row(page, "101.00").click()

        async with page.expect_download() as download:
            await card(page, "Downloads").get_by_text("Closes", exact=True).click()
        lines = (await (await download.value).path()).read_text().splitlines()
        assert [close["level"] for close in csv.DictReader(lines)] == ["100.00"]

        await page.get_by_role("link", name="Operations").click()
        await expect(page.locator("main")).to_contain_text("keys that may read every index")
        await page.get_by_text("Forget key").click()
        await expect(page.get_by_label("API key")).to_be_visible()
