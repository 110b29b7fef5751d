"""Times the calculator from log entries to values, against plain Python, and shows how its cost grows."""

import itertools
import json
import subprocess
import sys
from collections.abc import Iterable
from decimal import Decimal

from benchmarks import market
from benchmarks.harness import ROOT, Result, cpu_seconds, peak_megabytes, show
from benchmarks.peers.plain_calculator import PlainCalculator, rows
from engine.calculator import Calculator, warm_up
from engine.entries.inputs import Entry
from engine.messages.outputs import Value

TRADES, ROUNDS, READ = 1_000_000, 3, 256
WORK = "Log entries to values, 25 assets on 8 venues"


def ours(entries: Iterable[Entry], definitions: list[Entry]) -> tuple[float, list[str], int]:
    """Returns the CPU seconds, the levels and the number of trades left out. Entries come in batches."""
    calculator, levels, seconds, stream = Calculator(), [], 0.0, itertools.chain(definitions, entries)
    while read := list(itertools.islice(stream, READ)):
        outputs: list[object] = []
        seconds += cpu_seconds(lambda: outputs.extend(calculator.apply(read)))  # noqa: B023
        levels += [output.level for output in outputs if isinstance(output, Value)]
    return seconds, levels, sum(sum(v.left_out.values()) for v in calculator.snapshot().venues.values())


def plain(entries: list[Entry]) -> tuple[float, list[str], int]:
    calculator = PlainCalculator(market.assets(25))

    def work() -> None:
        for now, payload in entries:
            calculator.advance(now)
            for name, time, price, size, trade_id in rows(payload):
                calculator.trade(now, name, time, price, size, trade_id)

    return cpu_seconds(work), calculator.levels, calculator.left_out


def against_plain_python() -> Result:
    entries, index = list(market.entries(TRADES)), [market.define("ALL", market.assets(25))]
    result = Result(WORK, "plain Python", "ns of CPU a trade", [], [], 20, charted=True)
    for _ in range(ROUNDS):
        (our_time, our_levels, our_left), (time, levels, left) = ours(entries, index), plain(entries)
        assert our_left == left > 0 and len(our_levels) == len(levels) > 0, (our_left, left)
        assert all(
            abs(Decimal(a) - Decimal(b)) <= Decimal("1e-6") for a, b in zip(our_levels, levels, strict=True)
        )
        result.ours.append(our_time / TRADES * 1e9)
        result.peer.append(time / TRADES * 1e9)
    return result


def in_own_process(trades: int, assets: int, indices: int) -> list[float]:
    """Runs the calculator in a new process, and returns its CPU seconds and peak megabytes."""
    command = [sys.executable, "-m", "benchmarks.calculator", *map(str, (trades, assets, indices))]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def growth() -> list[Result]:
    results = []
    for what, small, large, memory in [
        ("3 to 30 million trades", (3_000_000, 25, 1), (30_000_000, 25, 1), 1.1),
        ("200 to 2,000 markets, same trades", (TRADES, 25, 1), (TRADES, 250, 1), 10),
        ("1,000 to 10,000 indices of 5 assets, same trades", (TRADES, 25, 1000), (TRADES, 25, 10_000), 10),
    ]:
        (time, peak), (later_time, later_peak) = in_own_process(*small), in_own_process(*large)
        results += [
            Result("Calculator time", what, "s of CPU", [later_time], [time], 1 / 11, growth=True),
            Result(
                "Calculator memory", what, "MB at the peak", [later_peak], [peak], 1 / memory, growth=True
            ),
        ]
    return results


def run() -> list[Result]:
    warm_up()
    return [against_plain_python(), *growth()]


if __name__ == "__main__":
    if len(sys.argv) == 1:
        show(run())
    else:
        trades, count, indices = map(int, sys.argv[1:])
        names = market.assets(count)
        baskets = [names] if indices == 1 else [(names * 2)[n % count :][:5] for n in range(indices)]
        definitions = [market.define(f"I{number}", held) for number, held in enumerate(baskets)]
        warm_up()
        print(json.dumps([ours(market.entries(trades, count), definitions)[0], peak_megabytes()]))
