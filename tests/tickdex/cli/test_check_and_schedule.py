import json
import subprocess
import sys

import pytest

from tests.support.commands import command


def tickdex(*args):
    done = subprocess.run([sys.executable, "-m", "tickdex", *args], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def test_check_says_what_data_is_needed():
    status, out, err = tickdex("check", "crypto-market")
    assert (status, err.splitlines()[0]) == (0, "CRYPTO-MARKET is valid.")
    assert 'daily data,"price, market_cap (or supply) of each candidate"' in out
    assert 'list,"leonteq; without it, its screen is skipped"' in out


def test_check_shows_what_a_definition_inherits():
    assert json.loads(tickdex("check", "eth-usd", "--resolved")[1])["pricing"]["quotes"] == [
        "USD",
        "USDT",
        "USDC",
    ]


def test_check_without_a_name_lists_the_shipped_definitions():
    assert "crypto-leaders,CRYPTO-LEADERS,Crypto Leaders\n" in tickdex("check")[1]


def test_check_says_what_each_kind_of_list_is_for(tmp_path):
    limits = 'limits = [{ rule = "group-cap", lists = ["banks"], limit = 0.4 }]'
    (tmp_path / "x.toml").write_text(f'id = "X"\nweighting = {{ rule = "given", {limits} }}')
    out = command("check", tmp_path / "x.toml").out
    assert (
        "weights; without it, there are no weights" in out and "banks; without it, its members are not" in out
    )


def test_check_says_how_to_hold_an_index_that_is_named_as_an_asset(tmp_path):
    (tmp_path / "x.toml").write_text('id = "X"\nunits.CRYPTO-LEADERS = 1')
    assert '"CRYPTO-LEADERS" = "crypto-leaders" under [indices]' in command("check", tmp_path / "x.toml").err


def test_schedule_shows_the_weighting_day_and_whether_members_are_selected(tmp_path):
    (tmp_path / "x.toml").write_text(
        """id = "X"
        weighting.rule = "equal"
        schedule.selection_months = [4]
        schedule.review = { rule = "before-rebalance", days = 14 }
        schedule.weighting = { rule = "before-rebalance", days = 7 }
        schedule.rebalance = { rule = "business-day", nth = -1 }"""
    )
    assert command(
        "schedule", tmp_path / "x.toml", "--from", "2026-04-01", "--to", "2026-05-31"
    ).out.split() == [
        "review,rebalance,weighting,members",
        "2026-04-16,2026-04-30,2026-04-23,selected",
        "2026-05-22,2026-05-29,2026-05-22,kept",
    ]


def test_schedule_lists_each_pair_with_a_day_in_the_span():
    out = tickdex("schedule", "crypto-leaders", "--from", "2026-02-24", "--to", "2026-08-21")[1]
    assert out == "review,rebalance\n2026-02-19,2026-02-24\n2026-05-20,2026-05-26\n2026-08-21,2026-08-26\n"


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["check", "bitcoin-rc"], 'Did you mean "bitcoin-rc40"?'),
        (["schedule", "btc-usd", "--from", "1.2.2026"], "Write it like 2026-01-31"),
    ],
)
def test_bad_input_is_one_line_and_status_two(args, message):
    status, out, err = tickdex(*args)
    assert (status, out, message in err, err.count("\n")) == (2, "", True, 1)
