"""The errors that users see."""


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do."""


class UnavailableError(Exception):
    """A number cannot be calculated yet. The message names what is missing."""


class NewerFormatError(InputError):
    """Stored data that this release cannot read, and must not skip."""

    def __init__(self, what: str, found: int, known: int) -> None:
        super().__init__(f"{what} has format {found}; this Tickdex reads up to {known}. Upgrade Tickdex.")
