"""The peer's side of benchmarks/backtest.py. It runs in bt's own environment."""

import json
import sys
import time
from importlib.metadata import version

import bt
import numpy as np
import pandas as pd


def levels(prices: pd.DataFrame, caps: pd.DataFrame, limit: float) -> pd.Series:
    """Weights come from the day before, and on the first day from that day. bt's statistics are not run."""
    earlier = caps.shift(1).fillna(caps)
    weights = earlier.div(earlier.sum(axis=1), axis=0)
    algos = bt.algos
    steps = [algos.RunQuarterly(), algos.WeighTarget(weights), algos.LimitWeights(limit), algos.Rebalance()]
    test = bt.Backtest(bt.Strategy("capped", steps), prices, integer_positions=False, progress_bar=False)
    test.run()
    return test.strategy.prices.iloc[1:]


def main() -> None:
    path, first, limit, rounds = sys.argv[1:]
    market = np.load(path)
    days, assets = market["prices"].shape
    axes = {"index": pd.date_range(first, periods=days), "columns": [f"A{n:03}" for n in range(assets)]}
    prices, caps = pd.DataFrame(market["prices"], **axes), pd.DataFrame(market["caps"], **axes)
    result, seconds = levels(prices, caps, float(limit)), []
    for _ in range(int(rounds)):
        start = time.process_time()
        levels(prices, caps, float(limit))
        seconds.append(time.process_time() - start)
    print(json.dumps({"version": version("bt"), "seconds": seconds, "levels": result.tolist()}))


if __name__ == "__main__":
    main()
