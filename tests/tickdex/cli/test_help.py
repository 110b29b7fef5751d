"""What holds for the help of every command, and that each of its examples works."""

import asyncio
import contextlib
import datetime as dt
import importlib.metadata
import io
import re
import shlex
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

from tests.support.commands import command, succeeding
from tests.support.serving import TICKDEX, Serving
from tickdex.cli import app


def commands(parent=app, path=()):
    yield path, parent
    for name, child in getattr(parent, "commands", {}).items():
        yield from commands(child, (*path, name))


COMMANDS = dict(commands())
every_command = pytest.mark.parametrize("path", COMMANDS, ids=" ".join)


@every_command
def test_the_help_fits_80_columns_shows_no_types_and_ends_with_an_example(path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    ran = command(*path, "--help")
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.isascii() and max(map(len, ran.out.splitlines())) <= 80
    assert not re.search(r"<\w|[<>]=|\[(default|required)|\b(INTEGER|FLOAT|RANGE|PATH)\b|\w-\n", ran.out)
    examples = re.split(r"\nExamples?:\n", ran.out)[1]
    assert all(line.startswith("  ") for line in examples.splitlines())
    assert " ".join(["tickdex", *path]) in examples.splitlines()[1]


@every_command
def test_every_description_is_made_of_sentences_and_every_value_has_a_name(path):
    found = COMMANDS[path]
    for text in found.help.partition("\n")[0], *found.examples, *(each.help for each in found.params):
        assert re.fullmatch(r"[A-Z]\S*( \S+){2,}\.", text), text
    for option in (each for each in found.params if each.param_type_name == "option"):
        assert option.is_flag or option.metavar, option.name


def test_the_list_of_commands_is_grouped_by_task_with_one_line_for_each(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    shown = command("--help").out
    sections = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", shown, re.M))
    listed = {title: [line.split()[0] for line in text.splitlines()] for title, text in sections.items()}
    assert listed["Audit what was published"] == ["verify", "explain", "correct"]
    assert [name for title in app.sections for name in listed[title]] == list(app.commands)
    assert command() == (2, shown, "")


def test_the_version_is_that_of_the_package():
    assert command("--version") == (0, f"tickdex {importlib.metadata.version('tickdex')}\n", "")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("bakctest", "Did you mean 'backtest'?\nRun `tickdex --help`"),
        ("backtest btc-usd", "--out DIR is missing.\n  --out DIR  Write the report"),
        ("watch --port 70000", '"70000" is not a whole number from 1 to 65535.'),
        ("doctor --simulate --timeout nan", '"nan" is not a number from 1 to 600.'),
        ("keys add x --read", "Run `tickdex keys add --help`"),
    ],
)
def test_a_wrong_command_line_is_explained(line, said):
    ran = command(*line.split())
    assert (ran.status, ran.out) == (2, "") and said in ran.err


def test_ctrl_c_ends_a_command_with_status_130_and_no_traceback():
    with patch("tickdex.definitions.load", side_effect=KeyboardInterrupt):
        assert command("check", "btc-usd") == (130, "", "\n")


def test_help_loads_no_library_but_click():
    code = "import sys; from tickdex.cli import main\ntry: main()\nfinally: print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", code, "serve", "--help"], capture_output=True, text=True)
    loaded = {name.partition(".")[0] for name in ran.stdout.splitlines()[-1].split()}
    assert {name for name in loaded - sys.stdlib_module_names if name[0] != "_"} - {"sitecustomize"} == {
        *("click", "engine", "tickdex")
    }


async def first_value(*arguments):
    """Runs `tickdex watch` until it has printed a value."""
    watch = await asyncio.create_subprocess_exec(*TICKDEX, *arguments, stdout=subprocess.PIPE)
    try:
        await watch.stdout.readline()
        return await watch.stdout.readline()
    finally:
        watch.terminate()
        await watch.wait()


async def test_every_example_works(tmp_path, monkeypatch):
    """They run in the order of the help, in one folder, against the service of serve's first example.

    Markets are simulated, the port is a free one, and the date is one that the service has published. To save
    time, spans are shorter and values are fewer. test_completion.py runs the examples of `completion`.
    """
    monkeypatch.chdir(tmp_path)
    yesterday = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=1)
    Path("daily.csv").write_text("date,asset,price,market_cap\n2024-01-02,BTC,1,5\n2024-01-03,BTC,2,10\n")
    Path("trades.csv").write_text("time,venue,symbol,price,size\n2024-06-03T13:59:00Z,a,BTC-USD,1,1\n")
    Path("events.csv").write_text("date,asset,kind,value\n2099-01-05,ETH,split,2\n")
    lines = [
        line for path, each in COMMANDS.items() if path != ("completion",) for line in each.examples.values()
    ]
    lines.sort(key=lambda line: " doctor" not in line)  # It measures delays, so it goes before the services.
    services = []

    async with contextlib.AsyncExitStack() as stack:
        for line in lines:
            typed = line.replace("\\\n", "").replace("2026-03-11", str(yesterday)).replace(" 1m", " 1s")
            _, name, *arguments = shlex.split(typed.partition(" > ")[0])
            if "--help" in arguments:
                assert "Examples:" in command(name, *arguments).out
            elif name == "serve":
                folder = tmp_path / "tickdex-data" / ("second" if services else "simulated")
                folder.parent.mkdir(exist_ok=True)
                services.append(
                    await stack.enter_async_context(Serving(folder, *arguments, "--interval", "1h"))
                )
            elif name == "watch":
                assert b"Z," in await first_value(name, *arguments, "--port", str(services[0].port)), line
            else:
                if name == "init":
                    Path(arguments[0]).unlink(missing_ok=True)
                if any(each.name == "simulate" for each in app.commands[name].params):
                    arguments.append("--simulate")
                if "--sample" in arguments:
                    arguments += ["--to", "2019-03-01"]
                if name == "doctor":
                    arguments += ["--timeout", "120"]  # A busy machine may need longer than the default.
                with patch.object(sys, "stdin", io.StringIO("y\n")):
                    ran = await succeeding(name, *arguments)
                assert ran.out or ran.err, line
