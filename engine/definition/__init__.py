"""Index definitions: their keys, their parsing and stored form, and the data that they need."""

from engine.definition.definition import FORMAT, Base, Definition, Identifiers, IndexId
from engine.definition.parsing import parse

__all__ = ["FORMAT", "Base", "Definition", "Identifiers", "IndexId", "parse"]
