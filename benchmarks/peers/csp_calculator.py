"""The same calculation as a csp graph: a node an asset, and one for the index on a timer.

Each log entry is one tick with a list of trades for each asset, which is cheaper in csp than a tick a
trade. USDT trades keep their place in every asset's list, as the order of the log requires.
"""

import json
import pickle
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import csp
from csp import ts

from benchmarks.peers.plain_calculator import INTERVAL, PlainCalculator, rows

EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - csp takes naive UTC.
MICROSECOND = timedelta(microseconds=1)


@csp.node
def route(entry: ts[bytes], names: list) -> csp.OutputBasket(dict[str, ts[list]], shape="names"):
    routed = {name: [] for name in names}
    for row in rows(entry):
        if row[0].endswith("USDT-USD"):
            for trades in routed.values():
                trades.append(row)
        else:
            routed[row[0][3:7]].append(row)
    csp.output({name: trades for name, trades in routed.items() if trades})


@csp.node
def composite(trades: ts[list], boundary: ts[bool], name: str, state: object) -> ts[float]:
    now = (csp.now() - EPOCH) // MICROSECOND
    if csp.ticked(boundary):
        state.publish(now)
        csp.output(state.assets[name].price)
    if csp.ticked(trades):
        for row in trades:
            state.trade(now, *row)


@csp.node
def level(prices: list[ts[float]]) -> ts[str]:
    return f"{sum(prices.validvalues()):.6f}"


def main() -> None:
    names, entries = pickle.loads(Path(sys.argv[1]).read_bytes())
    curve = [(EPOCH + now * MICROSECOND, payload) for now, payload in entries]
    states = {name: PlainCalculator([name]) for name in names}

    def graph() -> None:
        routed, boundary = route(csp.curve(bytes, curve), names), csp.timer(INTERVAL * MICROSECOND, True)
        prices = [composite(routed[name], boundary, name, states[name]) for name in names]
        csp.add_graph_output("level", level(prices))

    start = time.process_time()
    levels = csp.run(graph, starttime=curve[0][0], endtime=curve[-1][0])["level"]
    seconds = time.process_time() - start

    rate = PlainCalculator([])  # Every node has counted the rate's own repeats; they count once.
    for now, payload in entries:
        for row in rows(payload):
            if row[0].endswith("USDT-USD"):
                rate.trade(now, *row)
    left_out = sum(state.left_out for state in states.values()) - rate.left_out * (len(names) - 1)
    print(json.dumps([seconds, [text for _, text in levels], left_out]))


if __name__ == "__main__":
    main()
