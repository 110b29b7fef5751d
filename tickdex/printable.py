"""Makes text from a file or a server safe to show on a terminal."""


def printable(text: str) -> str:
    """Replaces control characters with spaces, so that the text cannot send commands to the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
