"""The screen that leaves out the assets on a list."""

from collections.abc import Sequence

from engine.basics.fields import Asset
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.screen import Failures, Filter


class Exclude(Filter, frozen=True, kw_only=True, tag="exclude"):
    """Leaves out the assets on `list`. If there is no such list, it leaves out the named `assets` instead."""

    list: str | None = None
    assets: tuple[Asset, ...] = ()

    def __post_init__(self) -> None:
        if not self.list and not self.assets:
            raise ValueError("give a list, or assets, or both")

    def needs(self) -> DataNeeds:
        return DataNeeds(lists=(self.list,) if self.list else ())

    def has_own_list(self, name: str) -> bool:
        return self.list == name and bool(self.assets)

    def failures(self, assets: Sequence[str], review: Review) -> Failures:
        members = review.members(self.list) if self.list else None
        if members is None and not self.assets:
            review.warn("missing-list", f'The list "{self.list}" was not supplied, so its screen is skipped.')
        excluded = set(self.assets) if members is None else members
        why = f"on the list {self.list}" if self.list else "excluded by name"
        yield from ((asset, why) for asset in assets if asset in excluded)
