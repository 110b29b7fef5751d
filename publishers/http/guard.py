"""Checks each request's Host, Origin, key, rights, rate and parameters, and turns errors into JSON."""

import ipaddress
import logging
import re
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import Counter

from engine.basics.errors import InputError, UnavailableError
from publishers.access import ALL, DeniedError, Grant, is_loopback
from publishers.http.messages import STATUS, RefusedError
from publishers.http.port import Call, Port, Route
from publishers.source import TooOldError

NOBODY = Grant(None, frozenset())
REFUSALS = Counter("tickdex_http_refusals", "Requests refused", ["code"])
_HEADERS = {
    "Server": "Tickdex",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": "Authorization, Content-Type, Last-Event-ID",
    "Access-Control-Max-Age": "600",
}

log = logging.getLogger(__name__)


def protect(app: web.Application, port: Port) -> None:
    """Adds the checks and the headers that do not depend on the route."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _check_site(port, request)
            if request.method == "OPTIONS" and "Access-Control-Request-Method" in request.headers:
                return web.Response(status=204, headers=_PREFLIGHT)
            return await handler(request)
        except Exception as error:
            refusal = as_refusal(error)
            REFUSALS.labels(refusal.code).inc()
            response = Call(port, request, NOBODY).json(refusal.as_message(False), STATUS[refusal.code])
            if refusal.code == "unauthorized":
                response.headers["WWW-Authenticate"] = "Bearer"
            elif refusal.code in ("rate", "unavailable"):
                response.headers["Retry-After"] = "1"
            elif isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
            return response

    async def stamp(request: web.Request, response: web.StreamResponse) -> None:
        headers = response.headers
        headers.update(_HEADERS)
        headers.setdefault("Cache-Control", "no-store")
        if port.source.simulated:
            headers["Tickdex-Simulated"] = "true"
        if (origin := request.headers.get("Origin")) and _listed(port, origin) and origin.isascii():
            headers["Access-Control-Allow-Origin"] = origin
            headers["Access-Control-Expose-Headers"] = "Link, Retry-After, Tickdex-Simulated"
            headers["Vary"] = "Origin"
            if ALL not in port.settings.origins:  # Only sites that are listed by name may use the cookie.
                headers["Access-Control-Allow-Credentials"] = "true"

    app.middlewares.append(check)
    app.on_response_prepare.append(stamp)


def guarded(port: Port, route: Route) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
    async def handle(request: web.Request) -> web.StreamResponse:
        call = Call(port, request, _identify(port, request, route))
        if route.needs != "nothing":
            if not route.stream:
                port.spend(call.client)
            _check_scope(call, route)
        result = await route.handler(call, _parameters(request, route))
        return result if isinstance(result, web.StreamResponse) else call.json(result)

    return handle


def as_refusal(error: Exception) -> RefusedError:
    if isinstance(error, RefusedError):
        return error
    if isinstance(error, InputError):
        return RefusedError("bad_request", str(error))
    if isinstance(error, UnavailableError):
        return RefusedError("unavailable", str(error))
    if isinstance(error, TooOldError):
        return RefusedError(
            "too_old", "Those messages have left the stream, and this server's archive does not have them."
        )
    if isinstance(error, OSError):
        return RefusedError("unavailable", "The log or the archive cannot be reached. Try again shortly.")
    if isinstance(error, web.HTTPMethodNotAllowed):
        return RefusedError("method", f"This route accepts only these methods: {error.headers['Allow']}.")
    if isinstance(error, web.HTTPNotFound):
        return RefusedError("not_found", "There is no such route. /openapi.json lists them.")
    if isinstance(error, web.HTTPBadRequest):
        return RefusedError("bad_request", "This route needs a websocket. For plain HTTP, read /v1/events.")
    log.error("A request failed", exc_info=error)
    return RefusedError("internal", "The request failed. The server's log says why.")


def _check_site(port: Port, request: web.Request) -> None:
    """Refuses pages of other sites. The Origin shows them, or the Host does if they use DNS rebinding."""
    settings, host = port.settings, request.headers.get("Host", "").lower()
    name = (host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]).rstrip(".")
    known = name in ("", "localhost", *map(str.lower, settings.hosts)) or _is_address(name)
    if not known and (settings.hosts or is_loopback(settings.host)):
        raise RefusedError(
            "forbidden",
            "This server does not accept that host name. To allow it, add it to hosts under [http].",
        )
    origin = request.headers.get("Origin")
    own = (f"{request.scheme}://{host}", f"https://{host}")  # A proxy may have ended TLS.
    if origin is not None and origin.lower() not in own and not _listed(port, origin):
        raise RefusedError(
            "forbidden",
            "Web pages of that origin may not call this server. To allow it, add it to origins under [http].",
        )


def _listed(port: Port, origin: str) -> bool:
    return any(allowed.lower() in (ALL, origin.lower()) for allowed in port.settings.origins)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _identify(port: Port, request: web.Request, route: Route) -> Grant:
    try:
        grant = port.access.grant(_offered_key(port, request))
        if grant.name is None and route.needs in ("push", "admin"):
            raise DeniedError("Writing always needs an API key.")
    except DeniedError as error:
        if route.needs == "nothing":
            return NOBODY
        port.spend(request.remote or "")
        raise RefusedError("unauthorized", f'{error} Send one as "Authorization: Bearer KEY".') from None
    return grant


def _offered_key(port: Port, request: web.Request) -> str | None:
    """Returns the key that the request carries. It is never read from the URL, which proxies log."""
    if header := request.headers.get("Authorization"):
        scheme, _, key = header.partition(" ")
        if scheme.lower() == "bearer":
            return key.strip()
    for protocol in offered_protocols(request):
        if protocol.startswith("key."):
            return protocol.removeprefix("key.")
    # A browser sends its cookie by itself, so the cookie must never allow a write.
    if request.method == "GET" and not port.access.public and ALL not in port.settings.origins:
        return request.cookies.get("tickdex_key")
    return None


def offered_protocols(request: web.Request) -> list[str]:
    return request.headers.get("Sec-WebSocket-Protocol", "").replace(",", " ").split()


def _check_scope(call: Call, route: Route) -> None:
    grant = call.grant
    if route.needs == "read all":
        call.require(ALL)
    elif not {"read": grant.read, "push": grant.push, "admin": grant.admin}[route.needs]:
        raise RefusedError(
            "forbidden", f'This needs a key that was made with --{route.needs}, and "{grant.name}" was not.'
        )
    if "id" in call.request.match_info:
        call.require(call.request.match_info["id"])


def _parameters(request: web.Request, route: Route) -> Any:
    if route.query is None:
        return None
    given = dict(request.query)
    if len(given) != len(request.query):
        raise RefusedError("bad_request", "A parameter is given twice. Separate a list with commas.")
    try:
        return msgspec.convert(given, route.query, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        known = ", ".join(route.query.__struct_encode_fields__) or "none"
        problem = str(error).replace("Object", "The query").replace("field", "parameter").replace("$.", "")
        problem = re.sub(r"`str` matching regex .*smhd.*'", "a duration such as 15s, 5m or 1h", problem)
        raise RefusedError(
            "bad_request", f"{problem[:200]}. This route takes these parameters: {known}."
        ) from None
