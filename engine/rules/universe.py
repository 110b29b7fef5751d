"""The assets that an index chooses from."""

from collections.abc import Sequence

from engine.basics.fields import Asset
from engine.rules.review import Review
from engine.rules.rule import DataNeeds, Step, combined
from engine.rules.screens import Screen
from engine.rules.screens.screen import screened


class Universe(Step, frozen=True, kw_only=True):
    """The assets that the index chooses from.

    They are the named `assets`, or the members of a `list`, or else every asset in the data. If the list was
    not supplied, the screens under `otherwise` approximate it.
    """

    assets: tuple[Asset, ...] = ()
    list: str | None = None
    otherwise: tuple[Screen, ...] = ()

    def __post_init__(self) -> None:
        if self.assets and self.list:
            raise ValueError("give assets or a list, not both")
        if self.otherwise and not self.list:
            raise ValueError("otherwise applies only when a list is missing, so it needs the key list")

    def needs(self) -> DataNeeds:
        own = DataNeeds(lists=(self.list,) if self.list else ())
        return combined([own, *(screen.needs() for screen in self.otherwise)])

    def candidates(self, review: Review) -> Sequence[str]:
        review.universe = self.candidates
        if self.assets:
            return review.with_price(review.current(self.assets))
        members = review.members(self.list) if self.list else review.market.assets(review.day)
        if members is not None:
            review.reasons.update(dict.fromkeys(review.held - members, "not in the universe"))
            return review.with_price(review.current(members))
        if not self.otherwise:
            review.warn("missing-list", f'The list "{self.list}" is the universe, and was not supplied.')
            return []
        review.warn("missing-list", f'The list "{self.list}" was not supplied, so screens approximate it.')
        review.universe = _every_asset  # These screens choose from every asset in the data.
        approximated = screened(_every_asset(review), self.otherwise, review)
        review.universe = self.candidates
        return approximated


def _every_asset(review: Review) -> list[str]:
    return review.with_price(review.current(review.market.assets(review.day)))
