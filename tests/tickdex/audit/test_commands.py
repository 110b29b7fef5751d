"""The commands, on a stopped directory and beside a running `serve`."""

import asyncio
import json
import os
import pty
import re
import shutil
import sys
import time
from unittest.mock import patch

import pytest
from click.testing import CliRunner

from engine.basics.errors import InputError
from engine.basics.times import SECOND, format_time, parse_time
from tests.support.archiving import rewrite
from tests.support.commands import command, succeeding
from tests.support.released_data import RELEASED
from tests.support.serving import Serving, Subscriber, write_basket
from tests.support.waiting import until
from tickdex.cli import app, main


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED / "0.1.0", tmp_path / "data")


@pytest.fixture
def run(folder):
    def run(line, *more, answer=None):
        arguments = [*line.split(), *map(str, more), "--data-dir", str(folder)]
        return CliRunner().invoke(app, arguments, input=answer, catch_exceptions=False)

    return run


def test_verify_exits_with_1_and_names_the_file_and_the_value(run, folder):
    assert "everything agrees" in run("verify").stdout
    path = sorted((folder / "archive/closes").rglob("*.parquet"))[0]
    rewrite(path, "level", 0, "1.00")
    failed = run("verify")
    assert failed.exit_code == 1
    assert f"{path.relative_to(folder / 'archive')} was altered" in failed.stdout
    assert "The close of HALVES at 2024-06-03T14:00:00Z" in failed.stdout
    assert run("verify --from 2024-06-04T15:30").exit_code == 0


def test_a_correction_is_shown_first_and_published_only_when_confirmed(run):
    def revisions():
        return json.loads(run("explain HALVES --at 2024-06-04 --json").stdout)["revisions"]

    line = "correct --from 2024-06-04T13:00 --to 2024-06-04T14:00 --exclude-venue kraken --who ada --why bad"
    shown = run(line, answer="n\n")
    (row,) = (row.split(",") for row in shown.stdout.splitlines() if ",HALVES,close," in row)
    assert [item["level"] for item in revisions()] == [row[3]]

    assert "Published revisions" in run(line, answer="y\n").stderr
    assert [(item["revision"], item["level"], item["who"]) for item in revisions()[1:]] == [
        (2, row[4], "ada")
    ]
    assert "Nothing differs" in run(line, "--yes").stderr
    explained = run("explain HALVES --at 2024-06-04 --revision 2").stdout
    assert explained.startswith(f"HALVES close at 2024-06-04T14:00:00Z: {row[4]} ")
    assert "to 2024-06-04T17:00:00.0" in run("verify").stdout  # The stopped log's clock has hardly moved.


def test_trades_from_a_file_are_supplied_once(run, tmp_path):
    path = tmp_path / "missing.csv"
    path.write_text("time,venue,symbol,price,size,id\n2024-06-04T13:30:00Z,gemini,ETH-USD,1070,500,1\n")
    line = f"correct {path} --from 2024-06-04T13:00 --to 2024-06-04T14:00 --why outage --yes"
    assert ",HALVES,close," in run(line).stdout
    assert "Nothing differs" in run(line).stderr
    assert run("verify").exit_code == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("exclude krakken --why x", "Did you mean kraken"),
        ("suspend halves --why x", "Did you mean HALVES"),
        ("override XYZ 1 --why x", "no asset XYZ. There are: BTC, .*ETH"),
        ("override BTC 1,5 --why x", "is not a price"),
        ("exclude kraken --why x --effective 2020-01-01", "is in the past"),
        ("exclude kraken --why=", "Give --who and --why"),
        ("correct --from 2024-06-04 --why x", "Say what to change"),
        ("correct --from 2024-06-04 --exclude-trade 12 --why x", "VENUE:SYMBOL:ID"),
        ("correct --from 2024-06-04 --take-back BTC --why x", "must be override:ASSET"),
        ("correct --from 2024-06-04 --take-back suspend:HALVES --instead 5 --why x", "price of one override"),
        ("terminate halves --why x", "Did you mean HALVES"),
        ("terminate HALVES --why x", "Upgrade the log first"),
        ("verify --from 2024-06-04 --to 2024-06-03", "is before --from"),
        ("explain HALVES --at 2024-06-07", "no close for 2024-06-07. The nearest is at 2024-06-04T14:00:00Z"),
        ("explain HALVES --at 2024-06-04 --revision 2", "no revision 2"),
    ],
)
def test_a_mistake_is_refused_and_nothing_is_logged(run, folder, line, message):
    with pytest.raises(InputError, match=message):
        run(line)
    assert not any(b"TXJ" in path.read_bytes() for path in (folder / "valkey").rglob("*.incr.aof"))


def test_no_decision_is_taken_back_while_release_0_1_0_may_be_running(run):
    with pytest.raises(InputError, match="Upgrade the log first"):
        run("correct --from 2024-06-03 --take-back suspend:HALVES --why x")


def test_a_decision_on_a_stopped_service_applies_from_now_and_publishes_nothing(run):
    before = time.time()
    said = run("suspend HALVES --why maintenance").stderr
    assert parse_time(re.search(r"takes effect at (\S+Z)", said)[1]) >= int(before) * SECOND
    assert "to 2024-06-04T17:00:00.0" in run("verify").stdout


def typed_at_a_terminal(answer, *arguments):
    """What the command wrote to a real terminal, at which the answer was typed."""
    keyboard, terminal = pty.openpty()
    with (
        os.fdopen(keyboard, "r+b", buffering=0) as user,
        os.fdopen(terminal) as stdin,
        os.fdopen(os.dup(terminal), "w") as stderr,
        patch.multiple(sys, stdin=stdin, stderr=stderr, argv=["tickdex", *map(str, arguments)]),
    ):
        user.write(f"{answer}\n".encode())
        with pytest.raises(SystemExit, match="0"):
            main()
        print("The end.", file=stderr, flush=True)
        shown = b""
        while b"The end." not in shown:
            shown += user.read(4096)
    return shown.decode()


@pytest.mark.parametrize(
    ("line", "answer", "asked", "logged"),
    [
        ("override BTC 600000", "n", True, False),
        ("override BTC-USD 1", "y", True, True),
        ("override BTC 600000 --yes", "n", False, True),
        ("override BTC {near}", "n", False, True),
        ("override BTC 600000", None, False, True),
    ],
)
def test_an_override_far_from_the_market_is_questioned_only_at_a_terminal(
    run, folder, line, answer, asked, logged
):
    last = json.loads(run("explain HALVES --at 2024-06-04T17:00:00Z --json").stdout)["assets"]["BTC"]["price"]
    arguments = *line.format(near=round(last * 1.04)).split(), "--why", "x", "--data-dir", folder
    said = typed_at_a_terminal(answer, *arguments) if answer else command(*arguments).err
    assert ("the last price of BTC" in said, "It is on record" in said) == (asked, logged), said
    assert (
        any(b'"override"' in path.read_bytes() for path in (folder / "valkey").rglob("*.incr.aof")) == logged
    )


def test_reference_data_is_loaded_from_a_file(run, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("date,asset,price\n2024-06-03,BTC,60000\n2024-06-03,ETH,3000\n")
    assert (
        "Reference data (2 rows) is loaded by ada: daily" in run(f"load {path} --who ada --why daily").stderr
    )


async def test_decisions_and_corrections_reach_a_running_service_and_verify_passes(tmp_path):
    data = tmp_path / "data"

    async def operate(*arguments):
        return await succeeding(*arguments, "--data-dir", data)

    async def decide(*arguments):
        return (await operate(*arguments, "--who", "ada", "--why", "a test")).err

    async with Serving(data, write_basket(tmp_path)) as serving:
        subscriber = Subscriber(serving)
        listening = asyncio.create_task(subscriber.run())
        first = (await until(lambda: subscriber.of("value")))[0]

        await decide("define", write_basket(tmp_path, "ETHER", "ETH = 2"))
        await decide("exclude", "coinbase")
        overridden = await decide("override", "ETH", "1000")
        assert "The price of ETH is set to 1000 by ada: a test" in overridden
        await until(lambda: "2000.000000" in [value["level"] for value in subscriber.of("value", "ETHER")])
        tomorrow = format_time(parse_time(first["time"]) + 86_400 * SECOND)
        assert f"takes effect at {tomorrow}" in await decide("suspend", "PAIR", "--effective", tomorrow)

        async def corrected():
            """On a loaded machine, the venue may not have counted in a value yet."""
            try:
                said = await decide("correct", "--from", first["time"], "--exclude-venue", "kraken", "--yes")
            except AssertionError as error:
                said = str(error)
            assert re.search("Published revisions|Nothing differs|no venue kraken", said), said
            return "Published revisions" in said

        await until(corrected)
        revision = (await until(lambda: subscriber.of("correction")))[0]
        assert (revision["revision"], revision["who"]) == (1, "ada")
        kinds = {notice["kind"] for notice in subscriber.of("notice")}
        assert {"venue-excluded", "override", "correction"} <= kinds
        await operate("verify")

        listening.cancel()
        serving.kill()
        assert "everything agrees" in (await operate("verify")).out
