"""Compares published messages by their meaning, whichever releases wrote them."""

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.wording import without_wording
from engine.definition.parsing import parse
from engine.messages.outputs import SELF, Correction, Defined, Output, encode


def say_the_same(one: Output, other: Output) -> bool:
    """Says whether two messages agree apart from wording.

    Notices are compared by kind, index and time, doubts by flag and asset, and definitions after parsing.
    """
    return encode(one) == encode(other) or _meaning(one) == _meaning(other)


def _meaning(message: Output) -> object:
    if isinstance(message, Defined):
        try:
            return replace(message, definition={}), parse(message.definition)
        except InputError:
            return message
    if isinstance(message, Correction) and message.who == SELF:
        message = replace(message, why="")
    return without_wording(message)
