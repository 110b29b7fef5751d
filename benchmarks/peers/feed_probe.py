"""Lets the feeds benchmark ask a client what it has done and what that cost."""

import asyncio
import json
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

BASES = ["BTC", "ETH", "SOL", "XRP", "DOGE", "ADA", "LINK", "DOT", "BCH", "LTC"]


def answer_probes(trades: Callable[[], int]) -> None:
    """For each line on stdin, prints the trades so far and the CPU seconds, with those of child processes."""

    def answer() -> None:
        if not os.read(0, 100):
            os._exit(0)
        times = os.times()
        cpu = time.process_time() + times.children_user + times.children_system
        for child in multiprocessing.active_children():
            cpu += int(Path(f"/proc/{child.pid}/schedstat").read_text().split()[0]) / 1e9
        print(json.dumps([trades(), cpu]), flush=True)

    asyncio.get_running_loop().add_reader(sys.stdin, answer)
