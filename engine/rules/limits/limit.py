"""The base class of limits on weights, and how several limits are applied together."""

from collections.abc import Sequence
from decimal import Decimal

from engine.basics.decimals import ONE, ZERO, percent, shares
from engine.basics.errors import UnavailableError
from engine.rules.limits.bounds import SLACK, Bounds, ConflictError
from engine.rules.review import Review
from engine.rules.rule import Rule

Weights = dict[str, Decimal]


class LimitRule(Rule, frozen=True):
    """A limit only sets bounds on the weights. It moves no weight itself, so no limit can undo another."""

    def bound(self, bounds: Bounds, sizes: Weights, review: Review) -> None:
        raise NotImplementedError

    def tighten(self, bounds: Bounds, sizes: Weights, weights: Weights, review: Review) -> bool:
        """Adds a bound if the weights meet the bounds so far but still break this limit. Says if it did."""
        return False

    def each_between(self) -> tuple[Decimal, Decimal]:
        """Returns the lowest and the highest weight that it allows an ordinary component."""
        return ZERO, ONE

    def only_caps(self) -> bool:
        """Says whether equal weights are used instead when there are too few components for this limit."""
        return False


def limited(sizes: Weights, limits: Sequence[LimitRule], review: Review) -> Weights:
    """Returns weights that sum to one, meet every limit, and are otherwise proportional to the sizes."""
    if not (sizes := {asset: size for asset, size in sizes.items() if size}):
        return {}
    # The result must not depend on the order in which the limits were written.
    limits = sorted(limits, key=repr)
    bounds = Bounds(dict.fromkeys(sizes, ONE))
    for limit in limits:
        limit.bound(bounds, sizes, review)
    try:
        weights = bounds.meet(sizes)
        while sum(limit.tighten(bounds, sizes, weights, review) for limit in limits):
            weights = bounds.meet(sizes)
    except ConflictError as conflict:
        if not all(limit.only_caps() for limit in limits):
            raise UnavailableError(f"The limits on the weights cannot all be met: {conflict}.") from None
        caps = " and ".join(map(percent, sorted(set(bounds.caps.values()), reverse=True)))
        text = f"{len(sizes)} components cannot all stay within {caps}, so their weights are equal."
        review.warn("impossible-cap", text)
        return shares(dict.fromkeys(sizes, ONE))
    _explain(bounds, weights, review)
    return weights


def check_limits(limits: Sequence[LimitRule]) -> None:
    floor = max((limit.each_between()[0] for limit in limits), default=ZERO)
    cap = min((limit.each_between()[1] for limit in limits), default=ONE)
    if floor > cap:
        raise ValueError(f"weighting.limits has a floor of {percent(floor)}, above its cap of {percent(cap)}")


def groups_from(lists: Sequence[str], sizes: Weights, review: Review) -> dict[str, frozenset[str]]:
    """Returns the components on each of the lists, leaving out lists that have none."""
    groups = {}
    for name in lists:
        if (members := review.members(name)) is None:
            review.warn_once(
                "missing-list", f'The list "{name}" was not supplied, so its group limit is not applied.'
            )
        elif components := frozenset(members & sizes.keys()):
            groups[name] = components
    return groups


def _explain(bounds: Bounds, weights: Weights, review: Review) -> None:
    for asset, weight in weights.items():
        if weight == bounds.caps[asset] < 1:
            review.remark(asset, f"held to a cap of {percent(weight)}")
        elif weight == bounds.floor:
            review.remark(asset, f"held at the floor of {percent(weight)}")
    for group in sorted(set(bounds.groups), key=lambda group: (group.name, group.limit)):
        if sum(weights[asset] for asset in sorted(group.members)) > group.limit - SLACK:
            for asset in group.members:
                review.remark(asset, f"its group {group.name} is held to {percent(group.limit)}")
