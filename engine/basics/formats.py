"""Checks format numbers. Everything stored has one, and a release reads its own format and earlier ones."""

import msgspec

from engine.basics.errors import NewerFormatError


class _Numbered(msgspec.Struct):
    format: int = 1


def check_format(what: str, found: int, newest: int) -> None:
    """Refuses data of a newer format. `what` is the subject of the error message, such as "A checkpoint"."""
    if found > newest:
        raise NewerFormatError(what, found, newest)


def check_json_format(what: str, data: bytes | str, newest: int) -> None:
    """Refuses a JSON record of a newer format. Call this before decoding, since it may have any shape."""
    check_format(what, msgspec.json.decode(data, type=_Numbered).format, newest)
