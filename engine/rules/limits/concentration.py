"""The 5/10/40 rule of UCITS funds."""

from decimal import Decimal

from engine.basics.decimals import ZERO
from engine.basics.errors import UnavailableError
from engine.basics.fields import check_fraction
from engine.rules.limits.bounds import SLACK, Bounds, ConflictError
from engine.rules.limits.limit import LimitRule, Weights, groups_from
from engine.rules.review import Review
from engine.rules.rule import DataNeeds

Issuer = tuple[str | None, frozenset[str]]  # The name of an issuer's list, if it has one, and its components.


class Concentration(LimitRule, frozen=True, kw_only=True, tag="5-10-40"):
    """The 5/10/40 rule: no issuer weighs over `limit`, and those over `threshold` together at most `total`.

    While the large issuers together weigh too much, the smallest of them is cut to the threshold, as far as
    the other limits allow. The components on each list in `issuers` count as one issuer. Any other component
    is an issuer by itself.
    """

    threshold: Decimal = Decimal("0.05")
    limit: Decimal = Decimal("0.1")
    total: Decimal = Decimal("0.4")
    issuers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in ("threshold", "limit", "total"):
            check_fraction(key, getattr(self, key))
        if not self.threshold < self.limit <= self.total:
            raise ValueError("threshold, limit and total must rise in that order, as 0.05, 0.1 and 0.4 do")

    def needs(self) -> DataNeeds:
        return DataNeeds(lists=self.issuers)

    def bound(self, bounds: Bounds, sizes: Weights, review: Review) -> None:
        for issuer in self._issuers(sizes, review):
            _hold(bounds, issuer, self.limit)

    def tighten(self, bounds: Bounds, sizes: Weights, weights: Weights, review: Review) -> bool:
        totals = {issuer: _sum(weights, issuer) for issuer in self._issuers(sizes, review)}
        large = {issuer: total for issuer, total in totals.items() if total > self.threshold + SLACK}
        if sum(large.values()) <= self.total + SLACK:
            return False
        # Several issuers may be at the limit. Their sizes then decide which is the smallest.
        named = {min(issuer[1]): issuer for issuer in large}
        by_size = review.in_order({asset: _sum(sizes, issuer) for asset, issuer in named.items()})
        order = sorted(map(named.__getitem__, reversed(by_size)), key=lambda one: large[one].quantize(SLACK))
        possible = (issuer for issuer in order if self._can_hold(bounds, issuer, sizes))
        _hold(bounds, next(possible, order[0]), self.threshold)
        return True

    def each_between(self) -> tuple[Decimal, Decimal]:
        return ZERO, self.limit

    def _can_hold(self, bounds: Bounds, issuer: Issuer, sizes: Weights) -> bool:
        """Says whether the issuer can be cut to the threshold, which needs room for its weight elsewhere."""
        trial = Bounds(dict(bounds.caps), bounds.floor, list(bounds.groups))
        _hold(trial, issuer, self.threshold)
        try:
            trial.meet(sizes)
        except ConflictError:
            return False
        return True

    def _issuers(self, sizes: Weights, review: Review) -> list[Issuer]:
        groups, listed = groups_from(self.issuers, sizes, review), dict[str, str]()
        for name, members in groups.items():
            for asset in sorted(members):
                if listed.setdefault(asset, name) != name:
                    raise UnavailableError(
                        f"{asset} is on the lists of two issuers, {listed[asset]} and {name}. Keep it on one."
                    )
        return [*groups.items(), *((None, frozenset([asset])) for asset in sizes if asset not in listed)]


def _hold(bounds: Bounds, issuer: Issuer, limit: Decimal) -> None:
    name, members = issuer
    if name is None:
        bounds.cap(members, limit)
    else:
        bounds.cap_together(name, members, limit)


def _sum(amounts: Weights, issuer: Issuer) -> Decimal:
    return sum((amounts[asset] for asset in sorted(issuer[1])), ZERO)
