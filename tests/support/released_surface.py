"""Records all that a program can rely on, one fact a line, by using the product as such a program would.

    python -m tests.support.released_surface

A line "SUBJECT requires NAME" is a demand on the program. Every other line is an offer to it.
"""

import asyncio
import dataclasses
import datetime as dt
import inspect
import json
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import msgspec
import pyarrow.parquet as pq
from prometheus_client.parser import text_string_to_metric_families

import tickdex
from tests.support.commands import succeeding
from tests.support.released_data import RELEASED, path_to_record
from tests.support.serving import Serving
from tests.support.waiting import until
from tickdex.cli import app
from tickdex.settings import Settings

REQUIRES = " requires "
_TRADES = "time,venue,symbol,price,size\n2024-06-03T13:59:00Z,a,BTC-USD,1,1\n"
_OVERLAY = 'id = "CALM"\n[volatility_target]\ntarget = 0.1\n[underlying]\nid = "COIN"\nunits = { BTC = 1 }\n'
_IN_EUROS = 'id = "EURO"\ncurrency = "EUR"\nunits = { BTC = 1 }\npricing = { currency = "USD" }\n'
_LAST_TO_APPEAR = (
    *("venue_up", "venue_last_trade", "archive_lag", "calculator_lag", "value_stale", "next_close"),
    *("close_timestamp", "deliveries_total", "delivery_failing", "job_leader"),
)
_PROTOCOLS = "len iter getitem enter exit aenter aexit aiter"


def breaches(released, today):
    """What a release offered and is gone, and what is newly demanded of those who use it."""
    gone = {f"gone: {fact}" for fact in released - today if REQUIRES not in fact}
    demanded = {fact for fact in today - released if REQUIRES in fact and fact.split(REQUIRES)[0] in released}
    return sorted(gone | {f"new: {fact}" for fact in demanded})


def command_facts(command, name="tickdex"):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        flags = (
            [f"argument {arguments.index(each) + 1}"]
            if each in arguments
            else each.opts + each.secondary_opts
        )
        for flag in flags:
            yield f"{name} {flag} {'is a switch' if getattr(each, 'is_flag', False) else 'takes a value'}"
            yield from [f"{name} {flag} repeats"] * (each.multiple or each.nargs == -1)
        yield from [f"{name}{REQUIRES}{flags[0]}"] * each.required
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(subcommand, f"{name} {word}")


def schema_facts(subject, schema, named, *, is_input, inside=()):
    """By the path of each field, since the names of the classes behind a schema are not public."""
    yield subject
    if reference := schema.get("$ref"):
        if reference in inside:
            return
        schema, inside = named[reference.rpartition("/")[2]], (*inside, reference)
    fields = schema.get("properties", {})
    if not is_input and (tags := fields.get("type", {}).get("enum")):  # A message is listed once.
        yield f"{subject} is a {tags[0]} message"
        subject = f"message {tags[0]}"
    if "type" in schema:
        yield f"{subject} is {schema['type']}"
    yield from (f"{subject} is {json.dumps(choice)}" for choice in schema.get("enum", ()))
    yield from (f"{subject}{REQUIRES if is_input else ' always has '}{n}" for n in schema.get("required", ()))
    parts = [(subject, option) for option in schema.get("anyOf", ())]
    parts += [(f"{subject}.{name}", part) for name, part in fields.items()]
    parts += [(f"{subject}[]", schema.get(key)) for key in ("items", "additionalProperties")]
    for name, part in parts:
        if isinstance(part, dict):
            yield from schema_facts(name, part, named, is_input=is_input, inside=inside)


def settings_facts():
    schema = msgspec.json.schema(Settings)
    return schema_facts("settings", schema, schema["$defs"], is_input=True)


def route_facts(openapi):
    named = openapi["components"]["schemas"]
    yield from schema_facts("websocket request", named["Change"], named, is_input=True)
    yield from schema_facts("stream", named["StreamMessage"], named, is_input=False)
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            yield (route := f"{method.upper()} {path}")
            for parameter in operation["parameters"]:
                subject = f"{route} {parameter['in']} {parameter['name']}"
                yield from schema_facts(subject, parameter["schema"], named, is_input=True)
                yield from [f"{route}{REQUIRES}{parameter['name']}"] * parameter["required"]
            for body in operation.get("requestBody", {}).get("content", {}).values():
                yield from schema_facts(f"{route} body", body["schema"], named, is_input=True)
            for media, answer in operation["responses"].get("200", {}).get("content", {}).items():
                subject = f"{route} {media.removeprefix('application/')}"
                yield from schema_facts(subject, answer["schema"], named, is_input=False)


def signature_facts(name, function):
    yield name
    yield from [f"{name} is awaited"] * inspect.iscoroutinefunction(function)
    for place, each in enumerate(inspect.signature(function).parameters.values(), 1):
        if each.kind is each.VAR_POSITIONAL:
            yield f"{name} takes any number of arguments from place {place}"
        elif each.kind is each.VAR_KEYWORD:
            unpacked = typing.get_args(each.annotation)
            yield from (f"{name} takes {key}" for kind in unpacked for key in kind.__annotations__)
        elif each.name != "self":
            yield f"{name} takes {each.name}"
            yield from [f"{name} takes {each.name} in place {place}"] * (each.kind is not each.KEYWORD_ONLY)
            yield from [f"{name}{REQUIRES}{each.name}"] * (each.default is each.empty)


def python_facts(results=()):
    """`results` are instances, which show the attributes that their classes do not."""
    for name in tickdex.__all__:
        item, subject = getattr(tickdex, name), f"tickdex.{name}"
        yield subject
        if not inspect.isclass(item):
            yield from signature_facts(subject, item)
            continue
        builtins = [base for base in item.__mro__[:-1] if base.__module__ == "builtins"]
        yield from (f"{subject} derives from {base.__name__}" for base in builtins)
        # A program only receives results and errors, so how they are made is not public.
        if name.endswith("Client") or issubclass(item, msgspec.Struct):
            yield from signature_facts(subject, item)
        members = {key for key in set(dir(item)) - set(dir(Exception)) if not key.startswith("_")}
        members |= {f"__{key}__" for key in _PROTOCOLS.split() if hasattr(item, f"__{key}__")}
        members |= (
            {each.name for each in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
        )
        for member in members:
            yield f"{subject}.{member}"
            if inspect.isfunction(method := getattr(item, member, None)) and not member.startswith("_"):
                yield from signature_facts(f"{subject}.{member}", method)
    for result in results:
        yield from (
            f"tickdex.{type(result).__name__}.{key}" for key in vars(result) if not key.startswith("_")
        )


def column_facts(subject, text, *, closed=False):
    """Columns may be added at the end, unless the table is `closed`."""
    columns = text.splitlines()[0].split(",")
    yield from (f"{subject} column {place} is {name}" for place, name in enumerate(columns, 1))
    yield from [f"{subject} has {len(columns)} columns"] * closed


async def file_and_table_facts(folder):
    (trades := folder / "trades.csv").write_text(_TRADES)
    (daily := folder / "daily.csv").write_text("date,asset,price\n2024-06-03,BTC,1\n2024-06-04,BTC,1.1\n")
    (other := folder / "other.csv").write_text("date,level\n2024-06-03,1\n2024-06-04,1.1\n")
    (euro := folder / "euro.toml").write_text(_IN_EUROS)
    recently = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=120)
    data = shutil.copytree(RELEASED / "0.1.0", folder / "released")
    writing = {
        "replay": f"replay btc-usd {trades}",
        "backtest": f"backtest btc-usd {daily} --compare {other}",
        "backtest --sample": "backtest bitcoin-rc40 --sample --from 2024-04-01 --to 2024-04-30",
        "fetch": f"fetch bitcoin-rc40 multi-asset-chf {euro} --simulate --from {recently}",
    }
    printing = {
        "schedule": "schedule crypto-leaders --from 2024-01-01 --to 2024-12-31",
        "trades": f"trades {trades}",
        "check": "check",
        "check INDEX": "check btc-usd",
        "keys list": f"keys list --data-dir {data}",
        "correct": f"correct --from 2024-06-04 --exclude-venue kraken --why x --yes --data-dir {data}",
    }
    facts = []
    for name, line in writing.items():
        await succeeding(*line.split(), "--out", out := folder / name)
        for path in out.iterdir():
            facts.append(subject := f"tickdex {name} writes {path.name}")
            if path.suffix == ".csv":
                facts += column_facts(subject, path.read_text(), closed=name != "fetch")
    printed = {name: (await succeeding(*line.split())).out for name, line in printing.items()}
    for name, text in printed.items():
        facts += column_facts(f"tickdex {name} prints", text, closed=name in ("schedule", "trades"))
    facts += [
        f"definition {' has the id '.join(row.split(',')[:2])}" for row in printed["check"].splitlines()[1:]
    ]
    result = tickdex.backtest("btc-usd", daily)
    return [*facts, *python_facts([result, result.closes, tickdex.RefusedError("code", "message")])]


def metric_facts(text):
    for family in text_string_to_metric_families(text):
        if family.name.startswith("tickdex_") and not family.name.endswith("_created"):
            yield f"metric {family.name} is a {family.type}"
            # Whether these have a sample depends on what happens to go wrong.
            if not family.name.endswith(("_left_out", "_failures")):
                yield from (
                    f"metric {family.name} has {key}" for each in family.samples for key in each.labels
                )


async def service_facts(folder):
    (overlay := folder / "calm.toml").write_text(_OVERLAY)
    data = folder / "served"
    async with Serving(data, overlay, "--history", "50h", "--interval", "1s") as serving:

        async def full_metrics():
            text = await serving.get("/metrics")
            return all(f"\ntickdex_{name}" in text for name in _LAST_TO_APPEAR) and text

        sums = await until(lambda: sorted(data.glob("closes/simulated/CALM/*/r0/SHA256SUMS")), 150)
        await serving.get("/v1/indices/UNKNOWN")
        facts = [*metric_facts(await until(full_metrics, 150))]
        facts += route_facts(json.loads(await serving.get("/openapi.json")))
        of_index = [f"indices/{{id}}/{name}" for name in ("values", "closes", "composition")]
        for route in *of_index, "notices", "corrections":
            text = await serving.get(f"/v1/{route.format(id='CALM')}?format=csv")
            facts += column_facts(f"GET /v1/{route}", text)

        watch = [sys.executable, "-m", "tickdex", "watch", "--port", str(serving.port)]
        watching = await asyncio.create_subprocess_exec(*watch, stdout=asyncio.subprocess.PIPE)
        try:
            facts += column_facts("tickdex watch prints", (await watching.stdout.readline()).decode())
        finally:
            watching.kill()
            await watching.wait()
        assert await serving.stop() == 0

    for path in sums[0].parent.iterdir():
        facts.append(subject := f"close file {path.name}")
        if path.suffix == ".csv":
            facts += column_facts(subject, path.read_text())
        elif path.suffix == ".json":
            facts += [f"{subject} has {key}" for key in json.loads(path.read_text())]
    for table in "trades", "values", "prices", "closes", "compositions", "notices", "definitions":
        schema = pq.read_schema(next((data / "archive" / table).rglob("*.parquet")))
        facts += [f"archive table {table} has {column.name} as {column.type}" for column in schema]
    return facts


async def surface(folder):
    async with asyncio.TaskGroup() as group:
        served = group.create_task(service_facts(folder))
        facts = await file_and_table_facts(folder)
    return {*command_facts(app), *settings_facts(), *facts, *served.result()}


if __name__ == "__main__":
    path = path_to_record("surface.txt")
    with tempfile.TemporaryDirectory() as scratch:
        path.write_text("".join(f"{fact}\n" for fact in sorted(asyncio.run(surface(Path(scratch))))))
    print(path)
