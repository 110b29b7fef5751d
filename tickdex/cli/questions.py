"""Asks the operator for confirmation before something that is hard to undo."""

import sys

from tickdex.cli.output import say


def at_a_terminal() -> bool:
    """Returns whether someone is there to see a question and answer it."""
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def confirmed(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not sys.stdin.isatty():
        say("")
    return answer.strip().lower() in ("y", "yes")
