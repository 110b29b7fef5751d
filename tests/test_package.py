import subprocess
import sys
import zipfile
from pathlib import Path

import tickdex

ROOT = Path(__file__).parent.parent
PACKAGES = ("engine", "feeds", "publishers", "tickdex")


def python(code, folder, *options):
    return subprocess.run([sys.executable, *options, "-c", code], cwd=folder, capture_output=True, text=True)


def test_the_wheel_has_every_file_of_the_packages(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    files = {path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file()}
    assert {str(path.relative_to(ROOT)) for path in files if "__pycache__" not in path.parts} <= packed


def test_the_public_names_are_these_and_all_load():
    assert " ".join(sorted(getattr(tickdex, name).__name__ for name in tickdex.__all__)) == (
        "AsyncClient BacktestResult Client Close Composition Correction DataWarning Defined InputError "
        "Notice Prices RefusedError ReplayResult Table Value backtest replay"
    )


def test_the_command_line_loads_nothing_heavy_before_it_is_needed(tmp_path):
    loaded = python("import sys, tickdex.cli; print(*sys.modules)", tmp_path).stdout.split()
    assert "tickdex.cli.serve" in loaded
    assert not {"numba", "numpy", "pyarrow", "aiohttp", "redis", "holidays"} & set(loaded)


def test_a_users_own_module_of_the_same_name_as_one_of_ours_is_named(tmp_path):
    (tmp_path / "engine.py").write_text("")
    said = python("import tickdex", tmp_path).stderr
    assert "engine.py" in said and "Rename" in said
