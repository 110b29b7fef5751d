import subprocess
import sys
from pathlib import Path

import engine.pricing.compiled

CALLEE = """
from engine.pricing.compiled import compiled
from engine.pricing.limit import LIMIT

@compiled
def doubled():
    return {factor} * LIMIT
"""
CALLER = """
from engine.pricing import callee
from engine.pricing.compiled import compiled

@compiled
def answer():
    return callee.doubled()

print(answer(), len(answer.stats.cache_hits))
"""


def test_cached_code_is_reused_until_something_that_it_uses_changes_in_another_file(tmp_path):
    folder = tmp_path / "engine" / "pricing"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    (folder / "compiled.py").write_text(Path(engine.pricing.compiled.__file__).read_text())
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(factor=2))
    (folder / "limit.py").write_text("LIMIT = 1")

    def answer_and_cache_hits():
        command = [sys.executable, "-B", "-c", "import engine.pricing.caller"]
        return subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout.split()

    assert answer_and_cache_hits() == ["2", "0"]
    assert answer_and_cache_hits() == ["2", "1"]
    (folder / "limit.py").write_text("LIMIT = 10")
    assert answer_and_cache_hits() == ["20", "0"]
    (folder / "callee.py").write_text(CALLEE.format(factor=3))
    assert answer_and_cache_hits() == ["30", "0"]
