"""Reads a definition file, and every definition that it names."""

import math
import tomllib
from decimal import Decimal
from pathlib import Path

from engine.basics.errors import InputError
from engine.basics.formats import check_format
from engine.definition import FORMAT, Definition, parse
from engine.definition.errors import suggestion
from engine.definition.size import MOST_COMPONENTS
from tickdex.definitions import FOLDER, shipped
from tickdex.definitions.inheritance import Table, merge, rename_assets

_MAX_DEPTH = 16
_MOST_MEGABYTES = 8  # This is ample for the largest index that is allowed.
_FILE_KEYS = ("extends", "rename")  # These are resolved here, so the engine never sees them.
# An index takes these keys from its first member or its underlying, unless it states them itself.
_FROM_FIRST_MEMBER = ("intraday", "pricing", "close")
FROM_UNDERLYING = (
    "currency",
    "calculation_days",
    "calendar",
    "interval",
    "intraday",
    "hours",
    "pricing",
    "close",
    "checks",
)


def load_definition(name_or_path: str | Path) -> Definition:
    path = _find(str(name_or_path), Path(), "")
    return parse(_read(path, ()), _label(path), _FILE_KEYS)


def _find(name: str, folder: Path, where: str) -> Path:
    if name in shipped():
        return FOLDER / f"{name}.toml"
    path = folder / Path(name).expanduser()
    try:
        if path.is_file():
            return path
    except OSError:
        pass
    if name.endswith(".toml") or "/" in name:
        raise InputError(f"{where}There is no file {path}.")
    raise InputError(
        f'{where}"{name}" is neither a shipped definition nor a file. {suggestion(name, shipped())}'
    )


def _label(path: Path) -> str:
    return path.stem if path.parent == FOLDER else str(path)


def _read(path: Path, seen: tuple[Path, ...]) -> Table:
    where = _label(path)
    if path.resolve() in seen or len(seen) > _MAX_DEPTH:
        raise InputError(
            f"{where} builds on itself, through extends, underlying, parent or indices. Break that circle."
        )
    if path.stat().st_size > _MOST_MEGABYTES << 20:
        raise InputError(
            f"{where} is too large for a definition, which may have {_MOST_MEGABYTES} MB "
            f"and {MOST_COMPONENTS:,} assets at most."
        )
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        table = tomllib.loads(text, parse_float=_parse_number)
    except OSError as error:
        raise InputError(f"{where} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{where} is not a TOML file in UTF-8. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not valid TOML: {error}.") from None
    if type(table.get("format")) is int:
        check_format(where, table["format"], FORMAT)
    return _resolve(table, path, (*seen, path.resolve()))


def _parse_number(text: str) -> float | Decimal:
    """Returns a float, or a Decimal if a float would lose digits, as it can of a divisor or a cap factor."""
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(f"{text} is not a finite number")
    return number if Decimal(repr(number)) == Decimal(text) else Decimal(text)


def _resolve(table: Table, path: Path, seen: tuple[Path, ...]) -> Table:
    """Returns the table with what it inherits, and with each definition that it names written in."""

    def read_named(key: str, name: object) -> Table:
        if not isinstance(name, str):
            raise InputError(
                f"{_label(path)}, {key}: expected the name of a definition or a file, in quotes."
            )
        found = _find(name, path.parent, f"{_label(path)}, {key}: ")
        read = _read(found, seen)
        # It is checked alone, so that its mistakes are reported under its own name. A file without an id
        # holds only some keys for others to extend, and cannot be checked alone.
        if "id" in read:
            parse(read, _label(found), _FILE_KEYS)
        return read

    extended = read_named("extends", table.pop("extends")) if "extends" in table else {}
    if "rename" in table:
        extended = rename_assets(extended, table.pop("rename"), _label(path))
    for key in ("identifiers", "name") if "id" in table else ():  # These belong to the extended index.
        extended.pop(key, None)
    # Keys that the extended definition took from its underlying are dropped, since the underlying may change.
    if isinstance(was := extended.get("underlying"), dict):
        extended = {
            key: value
            for key, value in extended.items()
            if key not in FROM_UNDERLYING or value != was.get(key)
        }
    for key in ("underlying", "parent"):
        if isinstance(inner := table.get(key), str):
            extended.pop(key, None)
            table[key] = read_named(key, inner)
        elif isinstance(inner, dict):
            if "extends" in inner:
                extended.pop(key, None)
            table[key] = _resolve(inner, path, seen)

    if isinstance(indices := table.get("indices"), dict):
        for name, member in indices.items():
            if isinstance(member, dict):
                indices[name] = {"id": name} | _resolve(member, path, seen)
            else:
                indices[name] = read_named(f"indices.{name}", member)
        first: Table = next(iter(indices.values()), {})
        extended = merge({key: first[key] for key in _FROM_FIRST_MEMBER if key in first}, extended)

    table = merge(extended, table)
    if isinstance(underlying := table.get("underlying"), dict):
        underlying.setdefault("id", "underlying")
        table = merge({key: underlying[key] for key in FROM_UNDERLYING if key in underlying}, table)
    return table
