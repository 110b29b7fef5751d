"""Headless Chromium. A test fails if its page raises an error, breaks its policy or calls another host."""

import contextlib
import os
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.async_api import async_playwright, expect

NAMES = "chromium", "chromium-browser", "google-chrome"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PATIENCE = 90_000

expect.set_options(timeout=PATIENCE)


def chromium():
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if not path:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no chromium on PATH")
    return path


@contextlib.asynccontextmanager
async def browsing(**options):
    """A page. `options` are those of Playwright's `new_page`."""
    path, faults = chromium(), []

    def check(url):
        parts = urlsplit(url)
        if parts.scheme not in ("file", "data", "blob") and parts.hostname != "127.0.0.1":
            faults.append(url)

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=QUIET)
        page = await browser.new_page(**options)
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: check(request.url))
        page.on("websocket", lambda socket: check(socket.url))
        yield page
        await browser.close()
    assert not faults, faults


@pytest.fixture
async def page():
    async with browsing() as page:
        yield page
