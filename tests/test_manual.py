"""Checks the manual's examples, options and links against the product."""

import asyncio
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from engine.data.doubts import FLAGS
from tests.support.redis import free_port
from tests.support.waiting import until
from tickdex.cli import app
from tickdex.definitions import load
from tickdex.settings import Settings, load_settings

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M)
    return [(language, text) for language, text in found if language in languages]


def run(found, folder):
    """Runs the blocks in one shell, so that each can use the variables of an earlier one."""
    script = "".join(
        text if language == "sh" else f"python - <<'END'\n{text}END\n" for language, text in found
    )
    ran = subprocess.run(["bash", "-ec", script], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout + ran.stderr


async def test_the_quick_start_runs_as_it_stands(tmp_path):
    page, port = ROOT / "docs" / "quick-start.md", str(free_port())
    steps = [(language, text.replace("8750", port)) for language, text in blocks(page, "sh", "python")]
    at = next(at for at, (_, text) in enumerate(steps) if text.startswith("tickdex serve"))
    said = run(steps[:at], tmp_path)
    shown = blocks(page, "text")[:4]  # The later ones depend on the day.
    assert {line for _, text in shown for line in text.splitlines()} <= set(said.splitlines())
    assert (tmp_path / "backtest" / "report.html").exists()

    command = [*shlex.split(steps[at][1]), "--port", port]
    assert "--simulate" in command
    serving = subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT)
    try:
        closes = tmp_path / "tickdex-data" / "simulated" / "closes" / "simulated"
        await until(lambda: list(closes.glob("MY-INDEX/*/r0")), 150)
        said = await asyncio.to_thread(run, steps[at + 1 :], tmp_path)
        assert '"revision":1' in said and "everything agrees" in said
        await until(lambda: list(closes.glob("BTC-USD/*/r1")))
    finally:
        serving.terminate()
        serving.wait()


def test_the_readme_shows_what_its_first_example_prints(tmp_path):
    (_, definition), (_, session) = blocks(ROOT / "README.md", "toml", "console")
    command, shown = session.split("\n", 1)
    (tmp_path / "top5.toml").write_text(definition)
    assert run([("sh", command.removeprefix("$ "))], tmp_path) == shown


def test_the_page_of_commands_names_every_command():
    page = (ROOT / "docs" / "commands.md").read_text()
    assert [name for name in app.commands if f"`{name}" not in page] == []


def test_the_backtests_run_as_they_stand(tmp_path):
    run(blocks(ROOT / "docs" / "backtests.md", "sh", "python"), tmp_path)
    assert {path.parent.name for path in tmp_path.glob("*/report.html")} == {"sample", "market", "rc40"}


def test_the_example_of_a_doubt_runs_as_it_stands(tmp_path):
    run(blocks(ROOT / "docs" / "data-checks.md", "sh"), tmp_path)
    doubted, confirmed = ((tmp_path / name / "closes.csv").read_text() for name in ("doubted", "confirmed"))
    assert doubted.splitlines()[-1] == "2024-03-06,PAIR,54.00,stale"
    assert confirmed.splitlines()[-1] == "2024-03-06,PAIR,54.00,ok"


def test_every_flag_has_its_own_section():
    assert re.findall(r"^### `(\w+)`", (ROOT / "docs" / "flags.md").read_text(), re.M) == list(FLAGS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_has_the_options_that_the_page_gives_it(page):
    for line in re.findall(r"(?:^|`)tickdex ([a-z][^`\n#]*)", page.read_text(), re.M):
        words, command = line.split(), app
        while hasattr(command, "commands") and words:
            command = command.commands[words.pop(0)]
        offered = {
            "--help",
            *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts)),
        }
        assert {word for word in words if word.startswith("--")} <= offered, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_of_a_file_or_a_message_is_valid(page, tmp_path):
    for language, text in blocks(page, "toml", "python", "json"):
        if language == "python":
            compile(text, page.name, "exec")
        elif language == "json":
            assert all(map(json.loads, text.splitlines()))
        elif (keys := tomllib.loads(text).keys()) <= set(Settings.__struct_fields__):
            (tmp_path / "settings.toml").write_text(text)
            load_settings(tmp_path / "settings.toml")
        else:
            (tmp_path / "index.toml").write_text(text if "id" in keys else f'id = "X"\n{text}')
            load(tmp_path / "index.toml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_source_file_that_a_page_names_exists(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    for source in re.findall(r"`((?:engine|feeds|publishers|tickdex|tests|deploy)/[\w/.]+)`", text):
        assert (ROOT / source).exists(), source
