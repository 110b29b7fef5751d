"""The peer's side of benchmarks/backtest.py: `DATA_FILE OUT_FOLDER LIMIT`. It runs in bt's own environment.

For each line on its input it runs one backtest, and answers with the CPU seconds that it took.
"""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

import bt
import pandas as pd


def read(path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the prices and the market caps, by day and asset."""
    table = pd.read_csv(path, parse_dates=["date"]).pivot(index="date", columns="asset")
    return table["price"], table["market_cap"]


def calculate(prices: pd.DataFrame, caps: pd.DataFrame, limit: float) -> bt.Backtest:
    """Weights come from the day before, and on the first day from that day. bt's statistics are not run."""
    earlier = caps.shift(1).fillna(caps)
    weights = earlier.div(earlier.sum(axis=1), axis=0)
    algos = bt.algos
    steps = [algos.RunQuarterly(), algos.WeighTarget(weights), algos.LimitWeights(limit), algos.Rebalance()]
    test = bt.Backtest(bt.Strategy("capped", steps), prices, integer_positions=False, progress_bar=False)
    test.run()
    return test


def write(levels: pd.Series, positions: pd.DataFrame, prices: pd.DataFrame, out: Path) -> None:
    """A day's close is made by the positions from before that day's rebalance."""
    levels.round(4).rename("level").to_csv(out / "closes.csv", index_label="date")
    units = positions.shift(1).fillna(positions)
    worth = units * prices
    weights = worth.div(worth.sum(axis=1), axis=0).round(10)
    table = pd.DataFrame({"units": units.stack(), "weight": weights.stack()})
    table.to_csv(out / "compositions.csv", index_label=["date", "asset"])


def main() -> None:
    path, out, limit = sys.argv[1:]
    print(json.dumps(version("bt")), flush=True)
    for _ in sys.stdin:
        start = time.process_time()
        prices, caps = read(path)
        in_memory = time.process_time()
        test = calculate(prices, caps, float(limit))
        levels = test.strategy.prices.iloc[1:]  # bt adds a day before the first.
        calculated = time.process_time()
        write(levels, test.positions.iloc[1:], prices, Path(out))
        print(json.dumps([time.process_time() - start, calculated - in_memory]), flush=True)


if __name__ == "__main__":
    main()
