"""Which messages a subscriber takes."""

from collections.abc import Iterable
from typing import get_args

from engine.messages.outputs import Output
from publishers.access import ALL

TYPE_OF: dict[type, str] = {kind: kind.__struct_config__.tag for kind in get_args(Output)}


class Topics(dict[str, frozenset[str]]):
    """The types of message that a subscriber takes, by index or for `ALL`. It is never modified."""

    def wants(self, message: Output) -> bool:
        kind = TYPE_OF[type(message)]
        if message.index is None:
            return any(kind in types for types in self.values())
        return kind in self.get(message.index, ()) or kind in self.get(ALL, ())

    def plus(self, other: "Topics") -> "Topics":
        return Topics(self | {index: types.union(self.get(index, ())) for index, types in other.items()})

    def minus(self, indices: Iterable[str], types: Iterable[str] | None) -> "Topics":
        """Returns a copy without these types of these indices. No `types` means all types."""
        named, gone = set(indices), frozenset(types or TYPE_OF.values())
        left = {index: had - gone if index in named or ALL in named else had for index, had in self.items()}
        return Topics({index: had for index, had in left.items() if had})
