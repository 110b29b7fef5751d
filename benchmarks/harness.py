"""What the benchmarks share: results, repeated measurement, and peers in environments of their own."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE = "bdad905a382bd45d05a2afe80146720cf8a4b039"

# Installed software has its bytecode, so no side is to be timed while it compiles its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@dataclass
class Result:
    """Costs (less is better) of the same work, ours and a peer's, one of each for every round.

    `target` is the least `peer / ours` aimed for: 10 for ten times faster, 1/3 for within three times.
    For growth, the peer is our own cost for a tenth of the work, and `growth` is set.
    The comparisons with other software are `charted`. For a `rate`, more is better.
    """

    work: str
    against: str
    unit: str
    ours: list[float]
    peer: list[float]
    target: float
    growth: bool = False
    charted: bool = False
    rate: bool = False

    @property
    def ratio(self) -> float:
        ours, peer = statistics.median(self.ours), statistics.median(self.peer)
        return ours / peer if self.rate else peer / ours

    @property
    def met(self) -> bool:
        return self.ratio >= self.target

    @property
    def aim(self) -> str:
        if self.growth or self.target <= 1:
            return f"{'at most' if self.growth else 'within'} {times(1 / self.target)}"
        return times(self.target)

    def __str__(self) -> str:
        ratio = f"grows {1 / self.ratio:.2f}x" if self.growth else f"{self.ratio:.2f}x"
        verdict = " (met)" if self.met else " (MISSED)"
        figures = f"{spread(self.ours)} against {spread(self.peer)} {self.unit}"
        return f"{self.work} | {self.against}: {figures}, {ratio}{verdict}"


def times(ratio: float) -> str:
    figure = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}" if ratio >= 1 else f"{ratio:.2g}"
    return f"{figure}\N{MULTIPLICATION SIGN}"


def spread(samples: Sequence[float]) -> str:
    """The median, and the range if there is one."""

    def short(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    median = short(statistics.median(samples))
    return median if len(samples) == 1 else f"{median} ({short(min(samples))} to {short(max(samples))})"


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peer_python(name: str, requirements: Sequence[str]) -> Path:
    """The interpreter of an environment that has only these requirements. Run it with `cwd=ROOT`."""
    folder = ROOT / "benchmarks" / ".peers" / name
    python, stamp = folder / "bin" / "python", folder / "installed"
    if not stamp.exists() or stamp.read_text().splitlines() != list(requirements):
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        stamp.write_text("\n".join(requirements))
    return python


def released_source() -> Path:
    """Returns a folder with the source of release 0.1.0, taken from this repository's history."""
    folder = ROOT / "benchmarks" / ".peers" / "tickdex-0.1.0"
    if not (folder / "pyproject.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        packed = subprocess.run(
            ["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "-x", "-C", folder], input=packed.stdout, check=True)
    return folder


def show(results: Sequence[Result]) -> None:
    for result in results:
        print(result, flush=True)


def peak_megabytes(pid: int | str = "self") -> float:
    """Unlike getrusage, this does not count what the parent held when it forked."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def process_cpu(pid: int) -> float:
    """The CPU seconds so far of a process and of its children, running or ended."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            ticks += sum(map(int, fields[11:15])) if str(pid) in (path.parent.name, fields[1]) else 0
    return ticks / os.sysconf("SC_CLK_TCK")


def ended_cpu() -> float:
    """The CPU seconds of the children that have been waited for."""
    return os.times().children_user + os.times().children_system
