"""The screen for assets on a list."""

from collections.abc import Sequence

from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.screen import Failures, Filter


class Listed(Filter, frozen=True, kw_only=True, tag="listed"):
    """Keeps only the assets that are on `list`. If that list was not supplied, the screen is skipped."""

    list: str

    def needs(self) -> DataNeeds:
        return DataNeeds(lists=(self.list,))

    def failures(self, assets: Sequence[str], review: Review) -> Failures:
        members = review.members(self.list)
        if members is None:
            review.warn("missing-list", f'The list "{self.list}" was not supplied, so its screen is skipped.')
            return
        yield from ((asset, f"not on the list {self.list}") for asset in assets if asset not in members)
