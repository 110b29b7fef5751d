"""The errors that users see."""


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do."""


class UnavailableError(Exception):
    """A number cannot be calculated yet. The message names what is missing.

    The message may be stored and compared as a complaint, so rewording it needs care: see "Compatibility" in
    docs/architecture.md. `advice` says what to do. It is only shown, and may change freely.
    """

    def __init__(self, *args: object, advice: str = "") -> None:
        super().__init__(*args)
        self.advice = advice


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


def with_advice(text: str, error: Exception) -> str:
    """Returns the text of a notice, followed by the error's advice if it has any."""
    return f"{text} {error.advice}" if isinstance(error, UnavailableError) and error.advice else text
