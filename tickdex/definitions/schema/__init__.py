"""The JSON Schema of definition files, made from the classes of `engine.definition` and `engine.rules`.

It keeps to draft 4, the one that Taplo promises to support. A file may inherit most of what it needs, so the
schema has two parts. One names every key with its type, and requires only what cannot be inherited. The other
lists the required keys of a definition that extends nothing.

Rules that relate keys to each other are checked in code, so only `tickdex check` knows them.
"""

import inspect
import json
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect as types

from engine.definition import Definition
from tickdex.definitions import shipped
from tickdex.definitions.loading import FROM_UNDERLYING

Schema = dict[str, Any]

# This is a copy for those who have no Tickdex at hand. A test says how to refresh it.
SCHEMA_FILE = Path(__file__).with_name("tickdex.schema.json")
KEY_DESCRIPTIONS = Path(__file__).with_name("key_descriptions.toml")

_FALSE: Schema = {"type": "boolean", "enum": [False], "description": "Removes the key that was inherited."}
_DEFINITION: Schema = {"$ref": "#/definitions/Definition"}
_REQUIRED_KEYS: Schema = {"$ref": "#/definitions/RequiredKeys"}
# Tombi warns of every key in a table that does not say this, even if another part of the schema has the key.
_OPEN: Schema = {"additionalProperties": True}
_EXTENDS_ANOTHER: Schema = {"required": ["extends"]}
_PLAIN_TYPES: dict[type[types.Type], Schema] = {
    types.BoolType: {"type": "boolean"},
    types.IntType: {"type": "integer"},
    types.FloatType: {"type": "number"},
    types.StrType: {"type": "string"},
    types.DateType: {"type": "string", "format": "date", "pattern": r"^\d{4}-\d\d-\d\d$"},
    types.DecimalType: {"type": ["number", "string"], "pattern": r"^[-+]?[0-9_.]+([eE][-+]?[0-9]+)?$"},
}
_BOUNDS = {
    "string": {"min_length": "minLength", "max_length": "maxLength"},
    "array": {"min_length": "minItems", "max_length": "maxItems"},
    "number": {"ge": "minimum", "gt": "minimum", "le": "maximum", "lt": "maximum"},
}


def schema_text() -> str:
    return json.dumps(_SchemaBuilder().build(), indent=1) + "\n"


class _SchemaBuilder:
    def __init__(self) -> None:
        self._descriptions = tomllib.loads(KEY_DESCRIPTIONS.read_text(encoding="utf-8"))
        self._tables: dict[str, Schema] = {}

    def build(self) -> Schema:
        root = types.type_info(Definition)
        assert isinstance(root, types.StructType)
        table = self._table(root, whole=False)
        described = self._descriptions["Definition"]
        table["properties"] |= {
            "extends": _definition_name() | {"description": described["extends"]},
            "rename": {
                "type": "object",
                "additionalProperties": {"type": "string"},
                "description": described["rename"],
            },
        }
        required = _required_keys(root)
        del required["required"]  # An underlying or a member that is written in place needs no id.
        inner = {
            "Definition": _without_inner_definitions(table),
            "RequiredKeys": _without_inner_definitions(required),
        }
        return {
            "$schema": "http://json-schema.org/draft-04/schema#",
            "title": "Tickdex index definition",
            **table,
            "anyOf": [_EXTENDS_ANOTHER, required | {"required": ["id"]}],
            "definitions": inner | dict(sorted(self._tables.items())),
        }

    def _value(self, kind: types.Type, *, whole: bool) -> Schema:
        """Returns the schema of a value. It is `whole` inside a list, where nothing is inherited."""
        match kind:
            case types.Metadata():
                return self._value(kind.type, whole=whole)
            case types.UnionType():
                if len(options := _alternatives(kind)) == 1:
                    return self._value(options[0], whole=whole)
                return _any_of([self._alternative(each, whole=whole) for each in options]) | _tags(options)
            case types.StructType() if kind.cls is Definition:
                return _any_of([_definition_name(), _DEFINITION])
            case types.StructType():
                return self._table(kind, whole=whole)
            case types.VarTupleType():
                return {
                    "type": "array",
                    "items": self._value(kind.item_type, whole=True),
                    **_bounds(kind, "array"),
                }
            case types.DictType():
                return {"type": "object", "additionalProperties": self._value(kind.value_type, whole=whole)}
            case types.LiteralType():
                return {
                    "type": "string" if isinstance(kind.values[0], str) else "integer",
                    "enum": list(kind.values),
                }
            case types.StrType():
                # Python ends a pattern with \Z, which editors do not know.
                pattern = {"pattern": kind.pattern.replace(r"\Z", "$")} if kind.pattern else {}
                return {"type": "string", **pattern, **_bounds(kind, "string")}
        return _PLAIN_TYPES[type(kind)] | _bounds(kind, "number")

    def _alternative(self, kind: types.Type, *, whole: bool) -> Schema:
        """Refers to a rule by name, since the same rules can be chosen in several places."""
        if not isinstance(kind, types.StructType):
            return self._value(kind, whole=whole)
        name = kind.cls.__name__ + ("InList" if whole else "")
        if name not in self._tables:
            self._tables[name] = self._table(kind, whole=whole)
        return {"$ref": f"#/definitions/{name}"}

    def _table(self, kind: types.StructType, *, whole: bool) -> Schema:
        keys: dict[str, Schema] = {}
        summary = " ".join((inspect.getdoc(kind.cls) or "").partition("\n\n")[0].split())
        if kind.tag_field:
            keys[kind.tag_field] = {"type": "string", "enum": [kind.tag], "description": summary}
        for field in kind.fields:
            value = self._value(field.type, whole=whole)
            if not whole and _can_be_removed(field):
                value = _or_false(value)
            description = self._description(kind.cls, field.encode_name) or summary
            keys[field.encode_name] = value | {"description": description} | _default(field)
        required = {"required": names} if whole and (names := _required_names(kind)) else {}
        return {"type": "object", "properties": keys, **required, "additionalProperties": False}

    def _description(self, table: type, key: str) -> str | None:
        """Looks a key up under its table's class, and then under the classes that it inherits from."""
        found = (self._descriptions.get(each.__name__, {}).get(key) for each in table.__mro__)
        return next(filter(None, found), None)


def _required_keys(kind: types.Type) -> Schema:
    """Returns a schema that says only which keys a table must have if it inherits none."""
    match kind:
        case types.UnionType() if all(options := [_required_keys(each) for each in _alternatives(kind)]):
            return _any_of(options) | (_tags(_alternatives(kind)) if len(options) > 1 else {})
        case types.StructType():
            keys: Schema = {kind.tag_field: {"enum": [kind.tag]}} if kind.tag_field else {}
            for field in kind.fields:
                inner = _alternatives(field.type)[0]
                nested = {"anyOf": [_EXTENDS_ANOTHER, _REQUIRED_KEYS]}
                if getattr(inner, "cls", None) is Definition:
                    keys[field.encode_name] = nested
                elif (
                    isinstance(inner, types.DictType) and getattr(inner.value_type, "cls", None) is Definition
                ):
                    keys[field.encode_name] = {"additionalProperties": nested}
                elif field.name in FROM_UNDERLYING:  # It may be inherited without `extends`.
                    continue
                elif required := _required_keys(field.type):
                    keys[field.encode_name] = required
            schema = {"properties": keys, "required": _required_names(kind)}
            return {word: value for word, value in schema.items() if value}
    return {}


def _without_inner_definitions(table: Schema) -> Schema:
    """Leaves unchecked the parent or underlying of a definition that is itself written inside another.

    Taplo offers every dotted path as a key, and with recursion those would be many thousands.
    """
    unchecked = {"type": ["string", "object", "boolean"], "description": "Another definition.", **_OPEN}
    return table | {"properties": table["properties"] | {"parent": unchecked, "underlying": unchecked}}


def _required_names(kind: types.StructType) -> list[str]:
    tag = [kind.tag_field] if kind.tag_field else []
    return [*tag, *(field.encode_name for field in kind.fields if field.required)]


def _alternatives(kind: types.Type) -> list[types.Type]:
    """Returns the types that a value may have. TOML has no null, so None is not among them."""
    options = kind.types if isinstance(kind, types.UnionType) else [kind]
    return [each for each in options if not isinstance(each, types.NoneType)]


def _any_of(options: list[Schema]) -> Schema:
    flat = [each for option in options for each in option.get("anyOf", [option])]
    return flat[0] if len(flat) == 1 else {"anyOf": flat}


def _tags(options: list[types.Type]) -> Schema:
    """Lists all the names of a choice of rules in one place, so that an editor offers every one of them."""
    rules = [each for each in options if isinstance(each, types.StructType)]
    if not rules:
        return {}
    return {
        "properties": {rules[0].tag_field: {"type": "string", "enum": [each.tag for each in rules]}},
        **_OPEN,
    }


def _or_false(schema: Schema) -> Schema:
    """Also allows `false`. Taplo points at a mistake more exactly if it is not inside an "anyOf"."""
    if schema.get("type") in ("object", "array"):
        return schema | {"type": [schema["type"], "boolean"], "not": {"enum": [True]}}
    return schema | {"anyOf": [*schema["anyOf"], _FALSE]} if "anyOf" in schema else _any_of([schema, _FALSE])


def _definition_name() -> Schema:
    """Any path is allowed. The shipped names are listed so that an editor offers them."""
    return {"anyOf": [{"type": "string", "enum": shipped()}, {"type": "string"}]}


def _can_be_removed(field: types.Field) -> bool:
    """Returns whether to offer `false` for a key. A plain value with a default is restated instead."""
    containers = types.StructType | types.DictType | types.VarTupleType
    return field.default is None or (
        not field.required and isinstance(_alternatives(field.type)[0], containers)
    )


def _bounds(kind: types.Type, of: str) -> Schema:
    found = {
        word: getattr(kind, name, None)
        for name, word in _BOUNDS[of].items()
        if getattr(kind, name, None) is not None
    }
    strict = {"gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
    return found | {word: True for name, word in strict.items() if getattr(kind, name, None) is not None}


def _default(field: types.Field) -> Schema:
    """Returns a key's default, if it is a plain value or a list of them that is not empty."""
    if not isinstance(field.default, str | int | float | Decimal | tuple) or field.default in ("", ()):
        return {}
    return {"default": json.loads(msgspec.json.Encoder(decimal_format="number").encode(field.default))}
