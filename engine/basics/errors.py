"""The errors that users see."""


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do."""


class UnavailableError(Exception):
    """A number cannot be calculated yet. The message names what is missing."""


class NewerFormatError(InputError):
    """Stored data has a newer format than this release can read. Such data must not be skipped."""

    def __init__(self, what: str, found: int, known: int) -> None:
        super().__init__(f"{what} has format {found}; this Tickdex reads up to {known}. Upgrade Tickdex.")


# The errors that one index's data can cause. They cost that index a level, and do not affect the others.
FAILURES = (UnavailableError, ValueError, ArithmeticError, LookupError)


def cause(error: Exception) -> str:
    """Returns a sentence for a notice that describes one of the `FAILURES`."""
    if isinstance(error, UnavailableError | InputError):
        return str(error)
    return f"The calculation failed ({type(error).__name__}); check the prices, events and rounding."
