"""Times `tickdex replay` of a CSV file, against pyarrow merely streaming that file.

Each side is a whole command, with its start-up. The file has the calculator benchmark's market.
"""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv

from benchmarks import market
from benchmarks.harness import Result, show
from engine.basics.times import SECOND
from engine.data.trades import unpack

ROWS, PART, RATE, ROUNDS = 10_000_000, 100_000, 1000, 3
GROWN = 3_000_000, 30_000_000
TICKDEX = [sys.executable, "-m", "tickdex"]
STREAM = "import sys, pyarrow.csv; print(sum(map(len, pyarrow.csv.open_csv(sys.argv[1]))))"
# A bare interpreter starts each command, because a child's peak counts what its parent held.
TIMER = """
import os, sys, time
start = time.monotonic()
_, status, used = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(time.monotonic() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
sys.exit(bool(status))
"""


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float
    output: str


def cost(command: Sequence[object]) -> Cost:
    ran = subprocess.run([sys.executable, "-c", TIMER, *map(str, command)], capture_output=True, text=True)
    assert not ran.returncode, ran.stderr
    return Cost(*map(float, ran.stdout.split()[-3:]), ran.stdout + ran.stderr)


def write_trades(path: Path, rows: int) -> None:
    """Writes the same part again and again, with later times and ids. Times are in milliseconds."""
    batch, _ = unpack([entry.payload for entry in market.entries(PART, rate=RATE)])
    batch = batch.take(batch.time.argsort(kind="stable"))
    venues, symbols = zip(*(name.split() for name in batch.markets), strict=True)
    same = {"venue": pa.array(venues).take(batch.market), "symbol": pa.array(symbols).take(batch.market)}
    same |= {"price": pa.array(batch.price.round(4)), "size": pa.array(batch.size.round(6))}
    same = {name: column.cast(pa.string()) for name, column in same.items()}
    with path.open("wb") as file:
        for part in range(rows // PART):
            times = (batch.time + part * PART * SECOND // RATE) // 1000
            table = pa.table({"time": times, **same, "id": batch.id + part * PART})
            pyarrow.csv.write_csv(
                table, file, pyarrow.csv.WriteOptions(include_header=not part, quoting_style="none")
            )


def replayed(folder: Path, rows: int) -> Cost:
    spent = cost([*TICKDEX, "replay", folder / "all.toml", folder / f"{rows}.csv", "--out", folder])
    with (folder / "values.csv").open() as file:
        values = list(csv.DictReader(file))
    counted = int(spent.output.partition("Trades counted: ")[2].split()[0].replace(",", ""))
    assert f" of {rows:,}." in spent.output and counted > 0.99 * rows, spent.output
    assert abs(len(values) - rows / RATE / 15) <= 2
    return spent


def replays(folder: Path) -> list[Result]:
    units = "".join(f"{asset} = 1\n" for asset in market.assets(25))
    (folder / "all.toml").write_text(f'id = "ALL"\n[pricing]\nquotes = ["USD", "USDT"]\n[units]\n{units}')
    for rows in PART, ROWS, *GROWN:
        write_trades(folder / f"{rows}.csv", rows)
    os.sync()
    _, small, large = (replayed(folder, rows) for rows in (PART, *GROWN))  # The first compiles, if need be.
    ours, peer = [], []
    for _ in range(ROUNDS):
        ours.append(replayed(folder, ROWS))
        peer.append(cost([sys.executable, "-c", STREAM, folder / f"{ROWS}.csv"]))
        assert peer[-1].output.split()[0] == str(ROWS)
    (seconds, cpu, peaks, _), (its_seconds, its_cpu, _, _) = zip(*ours, strict=True), zip(*peer, strict=True)
    work, against = f"Replay of a {ROWS // 10**6}-million-row CSV", "pyarrow merely streaming it"
    more = f"{GROWN[0] // 10**6} to {GROWN[1] // 10**6} million rows"
    return [
        Result(work, against, "s", [*seconds], [*its_seconds], 1 / 3, charted=True),
        Result(f"{work}, by CPU time", against, "CPU s", [*cpu], [*its_cpu], 1 / 3),
        Result("Replay time", more, "CPU s", [large.cpu], [small.cpu], 1 / 11, growth=True),
        # The smallest file is no baseline for memory, since it ends before the buffers have filled.
        Result(
            "Replay memory",
            f"{ROWS // 10**6} to {GROWN[1] // 10**6} million rows",
            "MB at the peak",
            [large.megabytes],
            [*peaks],
            1 / 1.1,
            growth=True,
        ),
    ]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        return replays(Path(folder))


if __name__ == "__main__":
    show(run())
