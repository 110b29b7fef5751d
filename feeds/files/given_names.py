"""Decides when a name from an option, or from NAME=FILE, replaces the name that a file has itself.

An option such as --asset names the tables that have no such name. If every table has one, the option can
only be meant to replace it, as NAME=FILE always is. Several names are never merged into one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from engine.basics.errors import InputError
from feeds.files.options import Warn
from feeds.files.sheet import listed


@dataclass
class GivenName:
    """Decides, for the tables that share it, whether the given name replaces their own."""

    name: str | None
    written: str  # The option as the user wrote it, for messages.
    overrules: bool = False  # Whether it is meant to replace the tables' own names.
    _seen: set[str] = field(default_factory=set)
    _replaced: bool = False
    _warned: bool = False

    def replaces(self, found: Iterable[str], where: str, warn: Warn, name: str | None = None) -> bool:
        """Says whether the given name replaces the names `found` in a table.

        Pass `name` if the given name has been converted to the form of the found ones, as symbols are.
        """
        if not self.overrules or not (name := name or self.name):
            return False
        self._seen.update(found)
        if self._seen == {name}:
            return False
        if name in self._seen and not self._replaced:
            if not self._warned:
                others = listed(sorted(self._seen - {name}), 5)
                warn(
                    f"{where}: {self.written} changes nothing. Rows of {others} are read too, "
                    "under those names."
                )
            self._warned = True
            return False
        if len(self._seen) > 1:
            raise InputError(
                f"{where}: {self.written} names one series, but there are rows of "
                f"{listed(sorted(self._seen), 5)}. Leave it out, or keep only the rows that it is meant for."
            )
        self._replaced = True
        return True
