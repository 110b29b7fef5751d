"""Builds the files for one revision of one close. The same log always gives the same bytes."""

import csv
import hashlib
import io
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec import Struct

from engine.basics.csv_cells import cell
from engine.messages.outputs import Close, Composition, Correction, Defined
from publishers.flags import COLUMNS, flag_rows

FORMAT = 1
CHECKSUMS = "SHA256SUMS"

Row = dict[str, Any]


class Identity(Struct, frozen=True):
    """The name, identifiers and currency of an index, as its close files give them."""

    name: str = ""
    isin: str | None = None
    ric: str | None = None
    bloomberg: str | None = None
    currency: str | None = None

    @classmethod
    def of(cls, defined: Defined) -> "Identity":
        terms = {"currency": "USD", **defined.definition, **defined.definition.get("identifiers", {})}
        return msgspec.convert(terms, cls)


@dataclass(frozen=True)
class FileSet:
    """The files of one close. `files` maps names to contents in writing order, with the checksums last."""

    folder: str
    files: dict[str, bytes]


def file_set(close: Close | Correction, compositions: list[Composition], identity: Identity) -> FileSet:
    revised = close if isinstance(close, Correction) else None
    date, revision = close.date or close.time.date(), revised.revision if revised else 0
    stamp = {
        "format": FORMAT,
        "index": close.index,
        "time": close.time,
        "revision": revision,
        "simulated": close.simulated,
    }
    row = stamp | {
        "date": date,
        "level": close.level,
        "status": close.status,
        "warming": isinstance(close, Close) and close.warming,
        **msgspec.structs.asdict(identity),
        "seq": close.seq,
        **{key: getattr(revised, key, None) for key in ("previous", "who", "why")},
    }
    files = {"close.csv": _csv([row]), "close.json": _json(row)}
    if close.doubts:  # An unflagged close gets neither, so its files are the same in every release.
        files["close.json"] = _json(row | {"flags": close.flags, "doubts": close.doubts})
        files["flags.csv"] = _csv([dict(zip(COLUMNS, each, strict=True)) for each in flag_rows(close)])
    for composition in compositions:
        files |= _composition_files(stamp, composition)
    sums = "".join(f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in files.items())
    folder = f"{'simulated/' if close.simulated else ''}{close.index}/{date}/r{revision}"
    return FileSet(folder, files | {CHECKSUMS: sums.encode()})


def _composition_files(stamp: Row, composition: Composition) -> dict[str, bytes]:
    keys = "kind", "date", "divisor", "adjustment", "next_review", "next_rebalance"
    head = stamp | {key: getattr(composition, key) for key in keys}
    components = [msgspec.structs.asdict(component) for component in composition.components]
    terms = dict(sorted(composition.overlay.items()))
    overlay = {f"overlay_{name}": term for name, term in terms.items()}
    return {
        f"{composition.kind}.csv": _csv([head | row | overlay for row in components] or [head | overlay]),
        f"{composition.kind}.json": _json(head | {"components": components, "overlay": terms}),
    }


def _csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(str(item).lower() if isinstance(item, bool) else cell(item) for item in row.values())
    return text.getvalue().encode()


def _json(row: Row) -> bytes:
    return msgspec.json.format(msgspec.json.encode(row)) + b"\n"
