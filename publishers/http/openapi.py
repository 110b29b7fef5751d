"""Builds the OpenAPI document from the route table and the types that the routes use."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from engine.messages.outputs import Output
from publishers.http.messages import Change, Error, Heartbeat
from publishers.http.port import Route

_NEEDS = {
    "nothing": "Needs no key.",
    "read": "Needs a key that may read the indices concerned, unless reading is public.",
    "read all": "Needs a key that may read every index, unless reading is public.",
    "push": "Needs a key that may push trades for the venues concerned.",
    "admin": "Needs an administrator's key.",
}


def document(routes: Sequence[Route]) -> dict[str, Any]:
    used = (kind for route in routes for kind in (route.result, route.body) if kind)
    kinds = list(dict.fromkeys([Error, Change, Output | Heartbeat | Error, *used]))
    references, components = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    schemas = dict(zip(kinds, references, strict=True))
    components["StreamMessage"] = references[2]
    paths: dict[str, dict[str, object]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Tickdex", "version": version("tickdex")},
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, schemas: dict[Any, dict[str, Any]]) -> dict[str, object]:
    def json(kind: object) -> dict[str, object]:
        return {"application/json": {"schema": schemas[kind]}}

    content = json(route.result) if route.result else {}
    content |= {media: {"schema": {"type": "string"}} for media in route.media}
    responses = {"200": {"description": route.summary, "content": content}} if content else {}
    responses = responses or {"101": {"description": "The connection becomes a websocket."}}
    if route.path == "/readyz":
        responses["503"] = {"description": "The service is not ready.", "content": content}
    keyless: list[dict[str, list[str]]] = [] if route.needs in ("push", "admin") else [{}]
    operation: dict[str, object] = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"\w+", route.path.removeprefix("/v1"))]),
        "summary": route.summary,
        "description": _NEEDS[route.needs],
        "security": [{"key": []}, *keyless],
        "parameters": _parameters(route),
        "responses": responses
        | {"default": {"description": "The request was refused.", "content": json(Error)}},
    }
    if route.body:
        operation["requestBody"] = {"required": True, "content": json(route.body)}
    return operation


def _parameters(route: Route) -> list[dict[str, object]]:
    found: list[dict[str, object]] = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    for each in msgspec.structs.fields(route.query) if route.query else ():
        schema = msgspec.json.schema(each.type)
        schema = next(option for option in schema.get("anyOf", [schema]) if option != {"type": "null"})
        found.append({"name": each.encode_name, "in": "query", "required": each.required, "schema": schema})
    return found
