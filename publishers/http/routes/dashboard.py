"""Serves the dashboard's files. They hold no data, so they need no key."""

from pathlib import Path

from aiohttp import web

from publishers.http.port import Call

FOLDER = Path(__file__).parents[2] / "dashboard"
_MEDIA = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".mjs": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".woff2": "font/woff2",
    ".txt": "text/plain; charset=utf-8",
}


async def file(call: Call, query: None) -> web.StreamResponse:
    name = call.request.match_info.get("file", "index.html")
    # The name is compared with the files that exist, so that text from a request is never used as a path.
    for path in FOLDER.rglob("*"):
        if path.suffix in _MEDIA and path.relative_to(FOLDER).as_posix() == name:
            headers = {"Content-Type": _MEDIA[path.suffix], "Cache-Control": "no-cache"}
            return web.Response(body=path.read_bytes(), headers=headers)
    raise web.HTTPNotFound
