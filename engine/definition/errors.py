"""Turns parsed TOML into Structs, with errors that name the key and suggest the right one."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from engine.basics.errors import InputError

T = TypeVar("T")

_WORDS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "decimal": "a number",
    "bool": "true or false",
    "object": "a table",
    "array": "a list",
    "date": "a date",
    "datetime": "a date with a time",
    "time": "a time without quotes",
}


def convert(data: object, kind: type[T], where: str, also: Iterable[str] = ()) -> T:
    """Converts plain data to `kind`, or raises an `InputError` that says which key is wrong and why.

    `where` names the file. `also` lists further keys to suggest, which the caller has handled itself. In the
    message, the entries of a list are counted from 1. Since settings may hold secrets, a wrong value is
    quoted only if its key has a fixed set of choices or a pattern.
    """
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `")
        in_key, _, path = path.rstrip("`").rpartition("$")
        types, value, key = _follow(inspect.type_info(kind), data, path)
        sentence = (
            "a name is not allowed: " + _plain(problem)
            if in_key
            else _explain(problem, types, value, () if key else also)
        )
        ending = "" if sentence.endswith((".", "?")) else "."
        raise InputError(f"{where}{', ' if key else ''}{key}: {sentence}{ending}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns a sentence that suggests what may have been meant by the unknown `word`."""
    known = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), known, 1):
        return f'Did you mean "{known[close[0]]}"?'
    return f"Choose from: {', '.join(known.values())}." if known else "It takes no further keys."


def _explain(problem: str, types: list[inspect.Type], value: Any, also: Iterable[str]) -> str:
    structs = _structs(types, value)
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        names = [field.encode_name for struct in structs for field in struct.fields]
        return f'"{found[1]}" is not a key here. {suggestion(found[1], [*names, *also])}'
    if found := re.fullmatch(r"Object missing required field `(.*)`", problem):
        tags = [str(struct.tag) for struct in structs if struct.tag_field == found[1]]
        return f'"{found[1]}" is missing.' + (f" Choose from: {', '.join(tags)}." if tags else "")
    literals = [str(choice) for t in types if isinstance(t, inspect.LiteralType) for choice in t.values]
    if problem.startswith("Invalid") and literals:
        return f'"{value}" is not known. {suggestion(str(value), literals)}'
    for described in types:
        description = isinstance(described, inspect.Metadata) and (described.extra_json_schema or {})
        if description and "description" in description and problem.startswith("Expected `str"):
            given = f'"{value}" is not' if isinstance(value, str) else "expected, in quotes,"
            return f"{given} {description['description']}"
    if problem.startswith("Invalid decimal"):
        return "expected a number, without quotes or a unit"
    if problem.startswith("Invalid RFC3339"):
        return "expected a date such as 2024-01-31"
    return _plain(problem)


def _plain(problem: str) -> str:
    """Replaces the type names in one of msgspec's messages with ordinary words."""

    def words(found: re.Match[str]) -> str:
        return " or ".join(_WORDS.get(name, name) for name in found[1].split(" | ") if name != "null")

    return re.sub(r"`([a-z |]+)`", words, "e" + problem[1:]) if problem.startswith("Expected") else problem


def _follow(root: inspect.Type, value: Any, path: str) -> tuple[list[inspect.Type], Any, str]:
    """Follows msgspec's error path. Returns the types allowed there, the value, and the user's key for it."""
    types, key = list(_unwrap(root)), ""
    for name, index in re.findall(r"\.([^.\[]+)|\[([^]]+)\]", path):
        found: list[inspect.Type] = []
        if name:
            found = [f.type for s in _structs(types, value) for f in s.fields if f.encode_name == name]
            tags = [s.tag for s in types if isinstance(s, inspect.StructType) and s.tag_field == name]
            found += [inspect.LiteralType(tuple(map(str, tags)))] if tags else []
            value, key = value.get(name) if isinstance(value, dict) else None, f"{key}.{name}"
        elif index.isdigit():
            found = [t.item_type for t in types if isinstance(t, inspect.CollectionType)]
            value = value[int(index)] if isinstance(value, list | tuple) else None
            key = f"{key}[{int(index) + 1}]"
        else:  # msgspec does not say which entry of a table is wrong.
            found = [t.value_type for t in types if isinstance(t, inspect.DictType)]
            entry = (
                next((name for name, item in value.items() if not _fits(item, found)), None)
                if value
                else None
            )
            value, key = (value[entry], f"{key}.{entry}") if entry else (None, key)
        types = [inner for outer in found for inner in _unwrap(outer)]
    return types, value, key.lstrip(".")


def _fits(value: object, types: list[inspect.Type]) -> bool:
    """Says whether a value fits one of these types. Where that is hard to tell, it is assumed to fit."""
    for kind in (inner for outer in types for inner in _unwrap(outer)):
        if isinstance(kind, inspect.StrType):
            return isinstance(value, str) and re.search(kind.pattern or "", value) is not None
        if isinstance(kind, inspect.DecimalType | inspect.FloatType | inspect.IntType):
            return re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", str(value)) is not None
        if isinstance(kind, inspect.StructType):
            try:
                msgspec.convert(value, kind.cls)
            except msgspec.ValidationError:
                return False
    return True


def _structs(types: list[inspect.Type], value: Any) -> list[inspect.StructType]:
    """Returns the Struct whose tag the value names, or all the Structs among the types if it names none."""
    structs = [t for t in types if isinstance(t, inspect.StructType)]
    named = [
        s for s in structs if isinstance(value, dict) and s.tag_field and value.get(s.tag_field) == s.tag
    ]
    return named or structs


def _unwrap(kind: inspect.Type) -> Iterator[inspect.Type]:
    yield kind
    if isinstance(kind, inspect.Metadata):
        yield from _unwrap(kind.type)
    elif isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _unwrap(member)
