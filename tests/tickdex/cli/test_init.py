import re
import shlex
from pathlib import Path

import pytest

import tickdex.cli
from tests.support.commands import command, rows_of
from tickdex.definitions import load

TEMPLATE = (Path(tickdex.cli.__file__).parent / "init_template.toml").read_text()
SUGGESTIONS = re.findall(r"^ *#([a-z{].*)", TEMPLATE, re.M)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "index_id"),
    [
        ("my-index.toml", "MY-INDEX"),
        ("new folder/top 5.toml", "TOP-5"),
        ("btc-usd", "BTC-USD"),
        ("指数.toml", "MY-INDEX"),
    ],
)
def test_the_command_that_it_prints_backtests_the_new_file(name, index_id):
    ran = command("init", name)
    program, *arguments = shlex.split(ran.err.splitlines()[-1])
    assert (ran.status, program) == (0, "tickdex")
    backtest = command(*arguments, "--to", "2022-04-01")
    assert backtest.status == 0 and "Warning" not in backtest.err
    closes = rows_of(Path("backtest/closes.csv"))
    assert (closes[0]["index"], closes[0]["level"]) == (index_id, "1000.00")
    assert {close["status"] for close in closes} == {"ok"}


@pytest.mark.parametrize(
    "chosen", [*([each] for each in SUGGESTIONS), SUGGESTIONS], ids=[*SUGGESTIONS, "all"]
)
def test_each_suggestion_works_when_it_is_switched_on(chosen):
    Path("plain.toml").write_text(text := TEMPLATE)
    for suggestion in chosen:
        text = text.replace(f"#{suggestion}", suggestion)
    Path("changed.toml").write_text(text)
    assert load("changed.toml") != load("plain.toml")
    ran = command(
        "backtest",
        "changed.toml",
        "--sample",
        "--strict",
        "--from",
        "2023-03-01",
        "--to",
        "2023-04-03",
        "--out",
        "out",
    )
    assert ran.status == 0 and "Warning" not in ran.err, ran.err
    assert len([row for row in rows_of(Path("out/compositions.csv")) if row["date"] == "2023-04-03"]) == 5


def test_the_other_weightings_that_it_names_work():
    for rule in re.findall(r'"([\w-]+)"', re.search(r"rules are (.*), which", TEMPLATE)[1]):
        Path("x.toml").write_text(TEMPLATE.replace('rule = "capped"\nlimit = 0.35', f'rule = "{rule}"'))
        assert load("x.toml").weighting.__struct_config__.tag == rule


def test_the_first_line_leads_an_editor_to_the_schema_beside_the_file():
    command("init", "indices/x.toml")
    directive, blank, *_ = Path("indices/x.toml").read_text().splitlines()
    assert blank == ""  # Tombi asks for that.
    assert (Path("indices") / directive.removeprefix("#:schema ")).read_text() == command("schema").out
    assert "schema" not in command("init", "indices/y.toml").err


def test_no_existing_file_is_changed():
    for name in "mine.toml", "tickdex.schema.json":
        Path(name).write_text("mine")
    refused, written = command("init", "mine.toml"), command("init", "new.toml")
    assert refused.status == 2 and "mine.toml exists already" in refused.err
    assert written.status == 0 and "tickdex schema > tickdex.schema.json" in written.err
    assert Path("mine.toml").read_text() == Path("tickdex.schema.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "said"),
    [
        (".", "is a folder"),
        ("file/x.toml", "cannot be written"),
        ("tickdex.schema.json", "name of the schema"),
    ],
)
def test_a_path_that_cannot_hold_a_definition_is_refused(name, said):
    Path("file").touch()
    ran = command("init", name)
    assert ran.status == 2 and said in ran.err
    assert list(Path().iterdir()) == [Path("file")]
