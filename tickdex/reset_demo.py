"""Prepares the data directory of `make demo`. Run it as `python -m tickdex.reset_demo DIRECTORY`.

It deletes the last demo's data, because the service would rightly treat the time since then as an outage.
Then it makes the key that the dashboard's switch needs.
"""

import asyncio
import shutil
import sys
from pathlib import Path

from engine.basics.errors import InputError
from publishers.access import AccessSettings, add_key, keys_path
from tickdex.log.embedded import EmbeddedServer
from tickdex.service import directory

_MARKER = "made-by-make-demo"  # Only a directory that holds this file is ever emptied.


def reset(folder: Path) -> str:
    """Empties the directory, and returns a new administrator's key for it."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _MARKER).exists():
        raise InputError(f"{folder} holds files that the demo did not make. Choose another DEMO_DIR.")
    with directory.locked(folder):
        records = (directory.read_record(path.parent) for path in folder.rglob("service.json"))
        if any(record and not record.simulated for record in records):
            raise InputError(
                f"{folder} holds real data, which the demo never deletes. Choose another DEMO_DIR."
            )
        (folder / _MARKER).touch()
        if (folder / "valkey").is_dir():  # A demo that was killed leaves its Valkey server running.
            asyncio.run(EmbeddedServer(folder / "valkey").evict_orphan()).close()
        for path in folder.iterdir():
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name not in ("lock", _MARKER):
                path.unlink()
        return add_key(keys_path(AccessSettings(), folder), "demo", admin=True)


if __name__ == "__main__":
    try:
        print(f'The key for "Cause trouble" on the dashboard is {reset(Path(sys.argv[1]))}')
    except InputError as error:
        sys.exit(str(error))
