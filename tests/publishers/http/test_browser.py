"""A user's own page, on another origin, in a real browser."""

import re
from pathlib import Path

from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.support.browser import browsing
from tests.support.source import defined, serving_http, value

EXAMPLE = re.search(r"```js\n(.*?)```", (Path(__file__).parents[3] / "docs/api.md").read_text(), re.S)[1]
READ = """async ([url, key]) => {
  const first = (source) => new Promise((done) => {
    source.onmessage = ({ data }) => { source.close(); done(JSON.parse(data).level); };
    source.onerror = () => { source.close(); done("refused"); };
  });
  const socket = new WebSocket(url.replace("http", "ws") + "/v1/stream", ["tickdex", "key." + key]);
  socket.onopen = () => socket.send(JSON.stringify({ op: "subscribe", indices: ["BTC-USD"] }));
  document.cookie = `tickdex_key=${key}; SameSite=Strict`;
  return Promise.all([
    first(socket),
    first(new EventSource(url + "/v1/events", { withCredentials: true })),
    fetch(url + "/v1/indices/BTC-USD", { headers: { Authorization: "Bearer " + key } })
      .then((response) => response.json()).then((index) => index.value.level, () => "refused"),
  ]);
}"""


async def test_a_listed_page_subscribes_with_or_without_a_key_and_another_page_cannot(stage):
    async def blank(request):
        return web.Response(text="<title></title>", content_type="text/html")

    app, key = web.Application(), stage.key("page", read=["*"])
    app.router.add_get("/", blank)
    await stage.publish(defined("BTC-USD"), value("BTC-USD", 0, "20274.78"))
    async with TestServer(app) as site, browsing() as page:
        origin = f"http://127.0.0.1:{site.port}"
        await page.goto(origin)
        async with serving_http(stage, public=False, origins=[origin]) as server:
            assert await page.evaluate(READ, [server.url, key]) == ["20274.78"] * 3
        async with serving_http(stage) as server:
            assert await page.evaluate(READ, [server.url, key]) == ["refused"] * 3
        async with serving_http(stage, origins=[origin]) as server:
            await page.add_script_tag(content=EXAMPLE.replace("8750", str(server.port)))
            await page.wait_for_function("document.title === '20274.78'")
