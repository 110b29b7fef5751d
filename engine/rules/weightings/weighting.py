"""The base class of weightings. A weighting gives each asset a size, and then applies its limits."""

from typing import ClassVar

from msgspec import Struct

from engine.basics.decimals import shares
from engine.basics.fields import check_positive
from engine.rules.limits import Limit
from engine.rules.limits.limit import Weights, check_limits, limited
from engine.rules.review import Review
from engine.rules.rule import Rule
from engine.rules.schedule import Schedule
from engine.rules.universe import Universe


class BasketTerms(Struct, frozen=True, kw_only=True):
    """The other keys of a definition that a weighting may be incompatible with."""

    universe: Universe
    schedule: Schedule | None
    formula: str
    reinvest: str
    has_screens: bool
    has_base_weights: bool
    rounds_units: bool


class WeightingRule(Rule, frozen=True, kw_only=True):
    """Gives weights that sum to one. An asset without a size is left out, and the review is told why."""

    one_unit_each: ClassVar[bool] = False  # Whether the divisor absorbs each change, rather than the units.
    # Whether it names its own assets, through `named_assets` or `weights_list`.
    gives_universe: ClassVar[bool] = False

    limits: tuple[Limit, ...] = ()

    def sizes(self, assets: list[str], review: Review) -> Weights:
        """Returns the amounts that the weights are proportional to, before the limits apply."""
        raise NotImplementedError

    def all_limits(self) -> tuple[Limit, ...]:
        return self.limits

    def weigh(self, assets: list[str], review: Review) -> Weights:
        sizes, limits = self.sizes(assets, review), self.all_limits()
        return limited(sizes, limits, review) if limits else shares(sizes)

    def named_assets(self) -> tuple[str, ...]:
        """Returns the universe, if the weighting itself names the assets."""
        return ()

    def weights_list(self) -> str | None:
        """Returns the name of the list of dated weights that it reads. Its members are then the universe."""
        return None

    def first_buckets(self) -> tuple[str, ...]:
        """Returns the asset that each bucket starts in, if the basket is split into buckets."""
        return ()

    def bucket(self, month: int, months: tuple[int, ...]) -> int:
        """Returns the number of the bucket whose turn it is in this month, counted from 0."""
        return 0

    def check(self, schedule: Schedule | None) -> None:
        """Refuses limits that contradict each other, and a schedule that it cannot work with."""
        check_limits(self.all_limits())

    def check_basket(self, terms: BasketTerms) -> None:
        """Refuses other keys of the definition that it cannot work with."""


def check_weights(weights: Weights) -> None:
    """Refuses weights that do not add up. A small difference is allowed, since guides round their tables."""
    for asset, weight in weights.items():
        check_positive(f"the weight of {asset}", weight)
    total = sum(map(float, weights.values()))
    if weights and min(abs(total - 1), abs(total / 100 - 1)) > 0.0025:
        raise ValueError(f"the weights add up to {total:g}; they must add up to 1 or to 100")
