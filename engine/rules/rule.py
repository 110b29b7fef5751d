"""The base classes of all rules, and how a rule declares the data that it needs."""

from collections.abc import Iterable

from msgspec import Struct

from engine.basics.fields import Table


class DataNeeds(Struct, frozen=True, kw_only=True):
    """The reference data that one rule reads, besides prices."""

    market_caps: bool = False
    volumes: bool = False
    dividends: bool = False
    lists: tuple[str, ...] = ()
    rates: tuple[str, ...] = ()
    days: int = 0  # How many calendar days it looks back from a review.
    reviews: int = 0  # How many periods between reviews it looks back as well.
    closes: int = 0  # How many closes of its underlying must come before its start.


def combined(needs: Iterable[DataNeeds]) -> DataNeeds:
    """Merges the needs of several rules. Closes add up, since each overlay starts after the one below it."""
    parts = [DataNeeds(), *needs]
    return DataNeeds(
        market_caps=any(part.market_caps for part in parts),
        volumes=any(part.volumes for part in parts),
        dividends=any(part.dividends for part in parts),
        lists=tuple(dict.fromkeys(name for part in parts for name in part.lists)),
        rates=tuple(dict.fromkeys(name for part in parts for name in part.rates)),
        days=max(part.days for part in parts),
        reviews=max(part.reviews for part in parts),
        closes=sum(part.closes for part in parts),
    )


class Step(Table, frozen=True):
    """One step of a rulebook. It declares the data that it needs, so no other code has to know about it."""

    def needs(self) -> DataNeeds:
        return DataNeeds()


class Rule(Step, frozen=True, tag_field="rule"):
    """One of several alternatives, chosen by `rule = "..."`."""
