"""A capped quarterly index over seven years, against the same index in bt.

Both sides read the same CSV file, and write each day's close and composition to CSV files. A second row
times only the calculation, from data in memory to a level for every day. Neither side's imports are timed.
"""

import datetime as dt
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import tickdex
from benchmarks import harness
from benchmarks.harness import Result, cpu_seconds
from engine import backtest
from engine.data.reference import ReferenceData
from feeds.files import ReadOptions, read
from tickdex.definitions import load

ASSETS, DAYS, LIMIT, ROUNDS = 50, 7 * 365 + 2, 0.1, 5
FIRST = dt.date(2018, 1, 1)

QUARTERLY = f"""
id = "CAPPED"
decimals = 4
base = {{ date = {FIRST}, level = 100 }}
calendar.weekends = true
schedule = {{ months = [1, 4, 7, 10], rebalance = {{ rule = "business-day", nth = 1 }} }}
"""
CAPPED = f'{QUARTERLY}weighting = {{ rule = "capped", limit = {LIMIT} }}'
BUFFERED = f"""{QUARTERLY}
screens = [{{ rule = "largest", count = 450, buffer = [400, 480] }}]
weighting = {{ rule = "market-cap", limits = [{{ rule = "cap", limit = {LIMIT / 2}, largest = {LIMIT} }}] }}
"""


def write_market(path: Path, assets: int) -> Path:
    """Writes daily prices and market caps. A few assets are large enough for the cap to bind."""
    random = np.random.default_rng(7)
    prices = (100 * np.exp(random.normal(0, 0.02, (DAYS, assets)).cumsum(axis=0))).round(6)
    columns = {
        "date": (np.datetime64(FIRST) + np.arange(DAYS)).repeat(assets),
        "asset": [f"A{number:03}" for number in range(assets)] * DAYS,
        "price": prices.ravel(),
        "market_cap": (prices * 1e9 / np.arange(1, assets + 1) ** 1.2).round().astype(np.int64).ravel(),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def in_memory(path: Path) -> ReferenceData:
    return read([path], ReadOptions(), print).reference_data()


def from_files(definition: Path, data: Path, out: Path) -> None:
    """Runs a backtest through the Python API, with every check of the file and of its data."""
    result = tickdex.backtest(definition, data)
    result.closes.write_csv(out / "closes.csv")
    result.compositions.write_csv(out / "compositions.csv")


def require_same_files(ours: Path, theirs: Path) -> None:
    """Compares every row that the two sides wrote. Our units are for a level of 100, bt's for a million."""
    for name, rows, keys, scales in (
        ("closes.csv", DAYS, ["date"], {"level": (1, 1.01e-4)}),
        ("compositions.csv", DAYS * ASSETS, ["date", "asset"], {"weight": (1, 2e-10), "units": (1e-4, 1e-9)}),
    ):
        our, their = (pyarrow.csv.read_csv(folder / name) for folder in (ours, theirs))
        assert len(our) == rows and our.select(keys).equals(their.select(keys)), f"The rows of {name} differ."
        for column, (scale, allowed) in scales.items():
            difference = np.abs(our[column].to_numpy() - scale * their[column].to_numpy()).max()
            assert difference <= allowed, f"The column {column} of {name} differs by up to {difference}."


def against_bt(folder: Path, data: Path) -> list[Result]:
    """The two sides take turns. Each has a first round that is not counted."""
    definition, reference = load(str(folder / "capped.toml")), in_memory(data)
    (folder / "bt").mkdir()
    command = [harness.peer_python("bt", ["bt"]), "-m", "benchmarks.peers.bt_backtest"]
    command += [data, folder / "bt", str(LIMIT)]
    rounds = []
    with subprocess.Popen(command, cwd=harness.ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:
        assert peer.stdin and peer.stdout
        name = f"bt {json.loads(peer.stdout.readline())}"
        for _ in range(1 + ROUNDS):
            whole = cpu_seconds(lambda: from_files(folder / "capped.toml", data, folder / "ours"))
            calculation = cpu_seconds(lambda: backtest.run(definition, reference))
            peer.stdin.write(b"\n")
            peer.stdin.flush()
            rounds.append((whole, calculation, *json.loads(peer.stdout.readline())))
    require_same_files(folder / "ours", folder / "bt")
    whole, calculation, its_whole, its_calculation = map(list, zip(*rounds[1:], strict=True))
    work = f"Backtest, {ASSETS} capped assets over 7 years"
    return [
        Result(f"{work}, from a file to files", name, "CPU s", whole, its_whole, 10, charted=True),
        Result(f"{work}, in memory", name, "CPU s", calculation, its_calculation, 10),
    ]


def growth(folder: Path, data: Path) -> list[Result]:
    capped, buffered = load(str(folder / "capped.toml")), load(str(folder / "buffered.toml"))
    small, large = in_memory(data), in_memory(write_market(folder / "large.csv", 10 * ASSETS))
    few, many, with_buffer = [], [], []
    for _ in range(ROUNDS):
        few.append(cpu_seconds(lambda: backtest.run(capped, small)))
        many.append(cpu_seconds(lambda: backtest.run(capped, large)))
        with_buffer.append(cpu_seconds(lambda: backtest.run(buffered, large)))
    work = f"Backtest, {10 * ASSETS} assets"
    return [
        Result(work, f"{ASSETS} assets", "CPU s", many, few, 1 / 12, growth=True),
        Result(
            f"{work} with a buffer and two caps", "one cap", "CPU s", with_buffer, many, 1 / 2, growth=True
        ),
    ]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "capped.toml").write_text(CAPPED)
        (folder / "buffered.toml").write_text(BUFFERED)
        data = write_market(folder / "daily.csv", ASSETS)
        return against_bt(folder, data) + growth(folder, data)


if __name__ == "__main__":
    harness.show(run())
