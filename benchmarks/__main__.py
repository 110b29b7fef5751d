"""`python -m benchmarks [NAME...]` measures, and rewrites the generated part of docs/performance.md."""

import argparse
import importlib
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks import page
from benchmarks.harness import Result, show

NAMES = (
    *("feeds", "pipeline", "delay", "simulated", "latency", "overload", "calculator"),
    *("replay", "fanout", "backtest", "verify", "startup", "endurance"),
)


def measure(name: str) -> list[Result]:
    return importlib.import_module(f"benchmarks.{name}").run()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(NAMES)}")
    names = parser.parse_args().names
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]}. Choose from {', '.join(NAMES)}.")
    for name in names or NAMES:
        print(f"{name}:", flush=True)
        start, stolen = time.monotonic(), page.stolen_seconds()
        # In a process of its own, so that none inherits another's memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            results = pool.submit(measure, name).result()
        show(results)
        runs = page.kept() | {
            name: page.Run.of(results, time.monotonic() - start, page.stolen_seconds() - stolen)
        }
        page.write({each: runs[each] for each in NAMES if each in runs})


if __name__ == "__main__":
    main()
