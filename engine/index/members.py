"""The members of an index of indices. Each is calculated inside that index, with its level as its price.

- Members are valued at the prices of the index that holds them, and close at its closing time.
- On a day that is not one of its own calculation days, a member has the level of its last close.
- The members' notices and doubts become those of the index.
"""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Iterator
from decimal import Decimal
from typing import Generic, Protocol, TypeVar

from msgspec.structs import replace

from engine.basics.decimals import ZERO
from engine.data.doubts import Doubt
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.index.basket import Basket, Prices, Quotes
from engine.index.levels import shown
from engine.index.overlay import Overlay
from engine.index.state import IndexState, MemberState


class Member(Protocol):
    """What an index asks of a member, which is a whole index and may have members of its own."""

    definition: Definition
    state: IndexState
    doubts: list[Doubt]

    @property
    def ended(self) -> Overlay | None: ...

    @property
    def closing_level(self) -> Decimal | None: ...

    def assets(self, day: dt.date | None = None) -> list[str]: ...

    def quotes(self, day: dt.date, prices: Prices, *, closing: bool = False) -> Quotes: ...

    def levels(self, day: dt.date, quotes: Quotes) -> list[Decimal]: ...

    def weights(self, day: dt.date, prices: Prices) -> dict[str, Decimal]: ...

    def doubts_at(self, day: dt.date, prices: Prices, *, closing: bool) -> list[Doubt]: ...

    def open(self, day: dt.date) -> None: ...

    def announce(self, day: dt.date) -> None: ...

    def catch_up(self, days: list[dt.date], *, live: bool) -> None: ...

    def close(
        self,
        day: dt.date,
        quotes: Quotes,
        prices: Prices,
        carried: Collection[str],
        *,
        doubts: Collection[Doubt],
    ) -> None: ...


M = TypeVar("M", bound=Member)


class Members(Generic[M]):
    """Takes each member through the steps of its owner's day. Most indices have no members."""

    def __init__(self, basket: Basket, make: Callable[[Definition, ReferenceData, IndexState], M]) -> None:
        self._basket, top, state = basket, basket.top, basket.state
        indices = basket.rules.indices
        if not state.started:
            state.members = {name: MemberState(IndexState()) for name in indices}
        pricing = replace(top.pricing, currency=basket.market.pricing_currency) if indices else None
        self.layers: dict[str, M] = {
            name: make(
                replace(index, pricing=pricing, close=top.close, intraday=top.intraday),
                basket.market.reference,
                state.members[name].state,
            )
            for name, index in sorted(indices.items())
        }
        # Caches each member's history, since a start is tried again at every boundary.
        self.pasts: dict[str, tuple[object, M | None]] = {}

    def open(self, day: dt.date) -> None:
        for _, member in self._open_on(day):
            member.open(day)
        self.take_notes()

    def announce(self, day: dt.date) -> None:
        for _, member in self._open_on(day):
            member.announce(day)
        self.take_notes()

    def priced(self, day: dt.date, prices: Prices, *, closing: bool = False) -> Prices:
        """Returns the prices, together with the level of each member at those prices."""
        if not self.layers:
            return prices
        market, levels = self._basket.market, {}
        for name, member in self.layers.items():
            level = self._basket.state.members[name].level
            if is_open(member, day) and not (closing and member.state.closed == day):
                quotes = member.quotes(day, prices, closing=closing)
                level = shown(member.definition, member.levels(day, quotes))
            levels[name] = market.convert(level, member.definition.currency, market.pricing_currency, day)
        return {**prices, **levels}

    def catch_up(self, day: dt.date, *, live: bool) -> None:
        for _, member in self._open_on(day):
            member.catch_up([day], live=live)
        self._take_closes(day)

    def close(
        self, day: dt.date, prices: Prices, carried: Collection[str], doubts: Collection[Doubt]
    ) -> None:
        for _, member in self._open_on(day):
            if member.state.closed != day:
                quotes = member.quotes(day, prices, closing=True)
                member.close(day, quotes, prices, carried, doubts=doubts)
        self._take_closes(day)

    def doubts(self, day: dt.date, prices: Prices, *, closing: bool) -> list[Doubt]:
        """Returns the doubts of the members that are held. For one that has just closed, that close's."""
        found = []
        for name, member in self.layers.items():
            if not self._basket.holds(name):
                continue
            if closing and member.state.closed == day:
                own = member.doubts
            elif is_open(member, day):
                own = member.doubts_at(day, prices, closing=closing)
            else:
                own = member.doubts_at(member.state.closed or day, {}, closing=False)
            found += [replace(doubt, reason=f"In {name}: {doubt.reason}") for doubt in own]
        return found

    def doubted_levels(self, day: dt.date, theirs: Collection[Doubt]) -> list[Doubt]:
        """Returns a doubt for each member whose close rests on a doubted price, in case it sets units."""
        found, lasting = [], {s.asset for s in self._basket.state.suspicions if s.lasts == "always"}
        for name, member in self._open_on(day):
            assets = set(member.assets())
            passing = {s.reason for s in member.state.suspicions if s.lasts == "holds"}
            own = [d for d in theirs if d.asset in assets and d.flag in ("disputed", "jump", "partial")]
            own += [d for d in member.doubts if d.flag == "suspect" and d.reason in passing]
            if name not in lasting:
                found += [replace(doubt, asset=name) for doubt in own if not doubt.minor][:1]
        return found

    def looked_through(self, held: Iterable[str], day: dt.date | None = None) -> list[str]:
        """Replaces each member by the assets that it holds. With a `day`, closed members are left out."""
        assets: list[str] = []
        for name in held:
            if not (member := self.layers.get(name)):
                assets.append(name)
            elif not day or is_open(member, day):
                assets += member.assets(day)
        return list(dict.fromkeys(assets))

    def weights(self, day: dt.date, prices: Prices, own: dict[str, Decimal]) -> dict[str, Decimal]:
        """Returns the weights of the underlying assets, given the index's `own` weights of its members."""
        weights = {name: weight for name, weight in own.items() if name not in self.layers}
        for name, member in self.layers.items():
            for asset, weight in member.weights(day, prices).items() if name in own else ():
                weights[asset] = weights.get(asset, ZERO) + own[name] * weight
        return weights

    def _open_on(self, day: dt.date) -> Iterator[tuple[str, M]]:
        return ((name, member) for name, member in self.layers.items() if is_open(member, day))

    def _take_closes(self, day: dt.date) -> None:
        for name, member in self.layers.items():
            if member.state.closed == day and member.closing_level is not None:
                self._basket.state.members[name].level = member.closing_level
        self.take_notes()

    def take_notes(self) -> None:
        for name, member in self.layers.items():
            self._basket.state.notes += [(kind, f"In {name}: {text}") for kind, text in member.state.notes]
            member.state.notes = []


def is_open(member: Member, day: dt.date) -> bool:
    return member.definition.calculates_on(day) and not member.ended
