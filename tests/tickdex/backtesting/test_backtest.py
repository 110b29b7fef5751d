from decimal import Decimal

import pandas as pd
import pytest

import tickdex
from tests.support.commands import command, rows_of
from tests.support.reading import ReadResult, saved
from tickdex.definitions import shipped

INDEX = 'id = "PAIR"\nunits = { A = 2, B = 1 }\n'
PRICES = "date,A,B\n2024-01-01,10,80\n2024-01-02,12,\n2024-01-03,15,90\n"


@pytest.fixture
def files(tmp_path):
    return saved(tmp_path, INDEX, "pair.toml"), saved(tmp_path, PRICES)


def test_the_command_writes_closes_and_every_days_composition(files, tmp_path):
    ran = command("backtest", *files, "--from", "2024-01-02", "--out", out := tmp_path / "out")
    assert (ran.status, ran.out) == (0, "")
    assert (out / "closes.csv").read_text() == (
        "date,index,level,status\n2024-01-02,PAIR,104.00,stale\n2024-01-03,PAIR,120.00,ok\n"
    )
    held = [
        (r["date"], r["asset"], r["units"], float(r["weight"])) for r in rows_of(out / "compositions.csv")
    ]
    assert held[2:] == [("2024-01-03", "A", "2", 0.25), ("2024-01-03", "B", "1", 0.75)]
    assert "PAIR" in (out / "report.html").read_text()


def test_the_function_takes_a_data_frame_and_gives_one(files):
    result = tickdex.backtest(
        files[0], pd.read_csv(files[1], index_col=0, parse_dates=True), end="2024-01-02"
    )
    assert result.closes.to_pandas().set_index("date")["level"]["2024-01-02"] == 104
    assert result.compositions.to_polars()["weight"].sum() == pytest.approx(2)
    assert result.closes[0]["level"] == Decimal("100.00")


@pytest.mark.parametrize(
    ("theirs", "status", "text"), [("116.51", 0, "within 3%"), ("116.50", 1, "significant")]
)
def test_a_difference_above_three_per_cent_is_a_failed_check(files, tmp_path, theirs, status, text):
    series = saved(tmp_path, f"date,level\n2024-01-01,100\n2024-01-03,{theirs}\n", "published.csv")
    ran = command("backtest", *files, "--compare", series, "--out", tmp_path)
    assert ran.status == status and text in ran.err and "2024-01-03" in ran.err
    assert [row["other"] for row in rows_of(tmp_path / "comparison.csv")] == ["100", theirs]


@pytest.mark.parametrize(("rebase", "difference"), [(False, "-0.5"), (True, "0")])
def test_another_definition_is_run_on_the_same_data(files, tmp_path, rebase, difference):
    double = saved(tmp_path, 'id = "DOUBLE"\nunits = { A = 4, B = 2 }\n', "double.toml")
    result = tickdex.backtest(*files, compare=double, rebase=rebase)
    assert {row["difference"] for row in result.comparison} == {Decimal(difference)}


@pytest.mark.parametrize("index", shipped())
def test_every_shipped_definition_runs_on_a_sample_that_says_it_is_simulated(index, tmp_path):
    ran = command("backtest", index, "--sample", "--to", "2022-06-30", "--out", tmp_path)
    assert ran.status == 0 and "SIMULATED" in ran.err
    closes = rows_of(tmp_path / "closes.csv")
    assert len(closes) > 100 and closes[-1]["date"] == "2022-06-30"
    assert all(row["simulated"] == "true" for path in tmp_path.glob("*.csv") for row in rows_of(path))
    assert "simulated" in (tmp_path / "report.html").read_text().lower()
    assert not (tmp_path / "state.json").exists(), "it could start a real index"


def test_a_sample_reaches_back_to_the_base_date_of_an_index_that_is_held(tmp_path):
    member = 'indices.OLD = { id = "OLD", units.BTC = 1, base.date = 2021-11-01 }'
    blend = saved(tmp_path, f'id = "X"\nweighting.rule = "equal"\n{member}', "x.toml")
    result = tickdex.backtest(blend, sample=True, end="2022-01-10")
    assert (len(result.closes), result.warnings) == (8, [])


def test_simulated_files_give_a_labelled_backtest_and_are_refused_by_a_real_log(files, tmp_path):
    marked = saved(tmp_path, "date,asset,price,simulated\n2024-01-03,B,91,true\n", "marked.csv")
    assert "SIMULATED" in command("backtest", *files, marked, "--out", tmp_path).err
    assert not (tmp_path / "state.json").exists()
    with pytest.raises(tickdex.InputError, match="simulated data"):
        ReadResult(marked).reference.check_for(1, simulated=False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--sample"),
        (["PRICES", "--sample"], "never mixes"),
        (["PRICES", "--to", "soon"], "not a date"),
        (["none.csv"], "cannot be read"),
    ],
)
def test_bad_arguments_are_told(files, tmp_path, arguments, message):
    ran = command(
        "backtest", files[0], *(files[1] if a == "PRICES" else a for a in arguments), "--out", tmp_path
    )
    assert ran.status == 2 and message in ran.err


def test_doubts_reach_flags_csv_the_summary_the_report_and_the_result(files, tmp_path):
    pence = saved(tmp_path, "date,A,B\n2024-01-01,10,80\n2024-01-02,12,\n2024-01-03,1500,90\n", "pence.csv")
    ran = command("backtest", files[0], pence, "--out", out := tmp_path / "out")
    flags = [(r["time"], r["date"], r["of"], r["flag"], r["asset"]) for r in rows_of(out / "flags.csv")]
    assert flags == [
        ("2024-01-02T15:00:00Z", "2024-01-02", "close", "stale", "B"),
        ("2024-01-03T15:00:00Z", "2024-01-03", "close", "suspect", "A"),
    ]
    assert ran.status == 0 and "suspect, A: 1 close (2024-01-03)" in ran.err
    assert "2024-01-03: suspect. The price of A went from 12 to 1500" in (out / "report.html").read_text()
    with pytest.warns(tickdex.DataWarning, match="confirm for A on 2024-01-03"):
        assert tickdex.backtest(files[0], pence).flags.to_pandas()["flag"].tolist() == ["stale", "suspect"]


@pytest.mark.parametrize(("first", "status"), [("2024-01-02", 1), ("2024-01-03", 0)])
def test_strict_fails_only_if_a_close_that_is_shown_is_not_ok(files, tmp_path, first, status):
    ran = command("backtest", *files, "--from", first, "--strict", "--out", out := tmp_path / "out")
    assert (ran.status, len(rows_of(out / "flags.csv"))) == (status, status)
    assert (out / "flags.csv").read_text().startswith("time,date,index,of,flag,asset,reason\n")
