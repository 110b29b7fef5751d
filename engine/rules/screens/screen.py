"""The base classes of screens."""

from collections.abc import Iterator, Sequence

from engine.rules.review import Review
from engine.rules.rule import Rule
from engine.rules.schedule import Schedule

Failures = Iterator[tuple[str, str]]


class ScreenRule(Rule, frozen=True):
    """Takes the remaining assets and returns those that pass. It records its reasons in the review."""

    def apply(self, assets: list[str], review: Review) -> list[str]:
        raise NotImplementedError

    def apply_after(self, earlier: "Sequence[ScreenRule]", assets: list[str], review: Review) -> list[str]:
        """Like `apply`, for a screen that must know which screens came before it."""
        return self.apply(assets, review)

    def check(self, schedule: Schedule | None) -> None:
        """Refuses a schedule that it cannot work with."""

    def has_own_list(self, name: str) -> bool:
        """Says whether it names assets to use in place of this list if the list is not supplied."""
        return False


class Filter(ScreenRule, frozen=True, kw_only=True):
    """A screen that each asset passes or fails by itself."""

    entry_only: bool = False  # If true, only newcomers must pass it, and current components are exempt.

    def apply(self, assets: list[str], review: Review) -> list[str]:
        exempt = review.held if self.entry_only else frozenset()
        failed = {asset: why for asset, why in self.failures(assets, review) if asset not in exempt}
        review.reasons.update(failed)
        return [asset for asset in assets if asset not in failed]

    def failures(self, assets: list[str], review: Review) -> Failures:
        """Yields each asset that fails, and why."""
        raise NotImplementedError


def screened(assets: Sequence[str], screens: Sequence[ScreenRule], review: Review) -> list[str]:
    passed = list(assets)
    for number, screen in enumerate(screens):
        passed = screen.apply_after(screens[:number], passed, review)
    return passed
