"""The limit on the number of components in an index.

It is checked when a new definition is parsed, not by `Definition` itself, since the log of an earlier release
may hold a larger index.
"""

from engine.basics.errors import InputError
from engine.definition.definition import Definition

MOST_COMPONENTS = 25_000


def check_size(definition: Definition, where: str) -> None:
    rules = definition.layers[0]
    named = {*rules.named_assets, *(rules.base.weights if rules.base else ())}
    if len(named) > MOST_COMPONENTS:
        raise InputError(
            f"{where} names {len(named):,} assets, and an index may have {MOST_COMPONENTS:,} at most. "
            "Split it into several indices."
        )
