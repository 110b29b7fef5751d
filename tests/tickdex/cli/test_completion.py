"""Presses Tab in real interactive shells, set up with the lines that `tickdex completion --help` gives."""

import asyncio
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import command
from tests.support.waiting import until
from tickdex.cli import app

STARTUP_FILES = {"bash": ".bashrc", "zsh": ".zshrc", "fish": ".config/fish/config.fish"}
BEFORE = {"zsh": "bindkey -e; autoload -U compinit; compinit -u -D\n"}
COMPLETED = {
    "tickdex backt": "tickdex backtest",
    "tickdex check crypto-lea": "tickdex check crypto-leaders",
    "tickdex check my-i": "tickdex check my-index.toml",
    "tickdex check data/ot": "tickdex check data/other.toml",
    "tickdex check two": "tickdex check two words.toml",
    "tickdex backtest btc-usd data/da": "tickdex backtest btc-usd data/daily.csv",
    "tickdex keys add x --adm": "tickdex keys add x --admin",
    "tickdex serve --role calc": "tickdex serve --role calculator",
}


@pytest.mark.parametrize("shell", STARTUP_FILES)
async def test_tab_completes_commands_options_shipped_definitions_and_files(shell, tmp_path):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    (line,) = (line for line in app.commands["completion"].examples.values() if f"completion {shell}" in line)
    for name in STARTUP_FILES[shell], "my-index.toml", "two words.toml", "data/other.toml", "data/daily.csv":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / STARTUP_FILES[shell]).write_text(f"{BEFORE.get(shell, '')}{line}\ntouch ready\n")
    (tmp_path / ".local/share/fish/generated_completions").mkdir(parents=True)  # Or fish reads all man pages.
    environment = {name: value for name, value in os.environ.items() if name.startswith("PYTHON")}
    environment |= {"HOME": str(tmp_path), "TERM": "dumb" if shell == "fish" else "vt100"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    keyboard, terminal = pty.openpty()
    # The shell must own the terminal, which `login_tty` sees to.
    start = "import os, sys; os.login_tty(0); os.execvp(sys.argv[1], sys.argv[1:])"
    process = subprocess.Popen(
        [sys.executable, "-c", start, shell, "-i"], stdin=terminal, cwd=tmp_path, env=environment
    )
    loop, result = asyncio.get_running_loop(), tmp_path / "completed"
    loop.add_reader(keyboard, os.read, keyboard, 65536)  # A shell whose output is not read would block.
    try:
        await until((tmp_path / "ready").exists)
        for typed, expected in COMPLETED.items():
            result.write_text("")
            # After Tab, Ctrl-A goes to the start of the line, so that it is echoed instead of run.
            os.write(keyboard, f"{typed}\t\x01echo >completed \r".encode())
            await until(lambda: result.read_text().endswith("\n"))
            assert result.read_text().strip() == expected
    finally:
        loop.remove_reader(keyboard)
        process.kill()
        process.wait()
        os.close(keyboard)
        os.close(terminal)


def test_an_unknown_shell_is_refused():
    ran = command("completion", "tcsh")
    assert (ran.status, ran.out) == (2, "") and "'bash', 'zsh', 'fish'" in ran.err


def test_completing_the_name_of_a_definition_does_not_load_the_engine(tmp_path):
    code = "import sys; from tickdex.cli import main\ntry: main()\nfinally: print('msgspec' in sys.modules)"
    asked = {"_TICKDEX_COMPLETE": "bash_complete", "COMP_WORDS": "tickdex serve sol", "COMP_CWORD": "2"}
    ran = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | asked, capture_output=True, text=True
    )
    assert ran.stdout.split() == ["plain,sol-usd", "False"]
