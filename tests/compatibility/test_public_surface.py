"""A program written against a release keeps working. `tests/support/released_surface.py` says what counts."""

import click
import pytest

import tickdex
from tests.support.released_data import RELEASED
from tests.support.released_surface import breaches, command_facts, python_facts, surface


async def test_all_that_a_release_offered_is_still_there(tmp_path):
    today = await surface(tmp_path)
    found = {
        path.name: breaches(set(path.read_text().splitlines()), today)
        for path in RELEASED.glob("*-surface.txt")
    }
    assert "0.1.0-surface.txt" in found
    assert not any(found.values()), "\n".join(line for lines in found.values() for line in lines)


def released(index, start=None): ...
def extended(index, start=None, end=None): ...
def renamed(index, begin=None): ...
def shifted(index, end=None, start=None): ...
def demanding(index, start): ...


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (extended, []),
        (renamed, ["gone: tickdex.replay takes start", "gone: tickdex.replay takes start in place 2"]),
        (shifted, ["gone: tickdex.replay takes start in place 2"]),
        (demanding, ["new: tickdex.replay requires start"]),
    ],
)
def test_a_changed_signature_is_noticed_unless_it_only_adds(monkeypatch, changed, expected):
    def facts(function):
        monkeypatch.setitem(vars(tickdex), "replay", function)
        return set(python_facts())

    assert breaches(facts(released), facts(changed)) == expected


def test_a_renamed_option_is_noticed():
    def facts(*flags):
        return set(command_facts(click.Command("tickdex", params=[click.Option([flag]) for flag in flags])))

    assert breaches(facts("--start"), facts("--start", "--end")) == []
    assert breaches(facts("--start"), facts("--begin")) == ["gone: tickdex --start takes a value"]
