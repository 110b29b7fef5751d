"""How long `tickdex --help` takes, beside the same command of release 0.1.0.

Each side is a whole process of the same interpreter, started in its own source folder. The two take turns, so
that a busy moment of the machine falls on both.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import ROOT, Result, released_source, show

ROUNDS = 21
# Both releases must show these words, or the time is not that of the help.
COMMANDS = {("--help",): ("backtest", "serve", "verify"), ("serve", "--help"): ("--simulate", "--data-dir")}


def milliseconds(source: Path, arguments: tuple[str, ...]) -> float:
    environment = os.environ | {"PYTHONPATH": str(source), "COLUMNS": "80"}
    command = [sys.executable, "-m", "tickdex", *arguments]
    start = time.perf_counter()
    ran = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True, check=True)
    elapsed = time.perf_counter() - start
    assert all(word in ran.stdout for word in COMMANDS[arguments]), ran.stdout
    return 1000 * elapsed


def run() -> list[Result]:
    released, results = released_source(), []
    for arguments in COMMANDS:
        result = Result(f"`tickdex {' '.join(arguments)}`", "release 0.1.0", "ms", [], [], target=2)
        for source in ROOT, released:  # The first run of each side writes its bytecode, and is not counted.
            milliseconds(source, arguments)
        for _ in range(ROUNDS):
            result.ours.append(milliseconds(ROOT, arguments))
            result.peer.append(milliseconds(released, arguments))
        results.append(result)
    return results


if __name__ == "__main__":
    show(run())
