"""The bounds that limits set, and the weights that meet them all.

Each weight is `size * scale`, clipped to its own floor and cap. All assets share one scale, except that a
group at its limit has a smaller one. This is the result that "spread the excess pro rata, and repeat"
converges to. Only one set of weights has this form, so the order in which the bounds were set cannot matter.

Groups that are disjoint or nested form one layer, which is solved exactly. Groups that overlap, such as
sectors and countries, fall into several layers. The layers are solved in turn, each starting from the sizes
as the others have cut them, until they agree.
"""

from collections.abc import Iterable
from decimal import Decimal
from itertools import count
from math import prod

from msgspec import Struct, field

from engine.basics.decimals import ONE, ZERO, percent

Weights = dict[str, Decimal]

SLACK = Decimal("1e-15")  # A weight or a sum this close to a bound counts as being at it.
_ROUNDING = Decimal("1e-40")
_AGREED = Decimal("1e-18")
_VANISHED = Decimal("1e-60")  # Layers that cannot agree cut some sizes further at every turn.
# Solving goes on as long as this many turns shrink the layers' disagreement by this factor. If they could
# agree only by giving a component no weight at all, it shrinks ever more slowly.
_TURNS, _PROGRESS = 500, Decimal("0.49")


class ConflictError(Exception):
    """The bounds cannot all be met. The message is a clause that says why."""


class Group(Struct, frozen=True):
    name: str
    members: frozenset[str]
    limit: Decimal


class Bounds(Struct):
    """The caps, floor and group limits on a set of weights. Of two on the same thing, the tighter applies."""

    caps: Weights
    floor: Decimal = ZERO
    groups: list[Group] = field(default_factory=list)

    def cap(self, assets: Iterable[str], limit: Decimal) -> None:
        self.caps.update({asset: min(limit, self.caps[asset]) for asset in assets})

    def cap_together(self, name: str, members: frozenset[str], limit: Decimal) -> None:
        self.groups.append(Group(name, members, limit))

    def meet(self, sizes: Weights) -> Weights:
        """Returns the weights that meet every bound. The sizes are above zero, in any unit."""
        if squeezed := [asset for asset, cap in self.caps.items() if cap < self.floor]:
            raise ConflictError(f"{min(squeezed)} would have a cap below the floor of {percent(self.floor)}")
        layers = _layers(self.groups)
        if len(layers) == 1:
            return self._meet_layer(sizes, layers[0])[0]
        cuts, earlier_gap = [dict.fromkeys(sizes, ONE) for _ in layers], Decimal("Infinity")
        for turn in count(1):
            results = []
            for number, layer in enumerate(layers):
                others = cuts[:number] + cuts[number + 1 :]
                cut_sizes = {a: size * prod(cut[a] for cut in others) for a, size in sizes.items()}
                weights, cuts[number] = self._meet_layer(cut_sizes, layer)
                results.append(weights)
            gap = max(sum((abs(other[a] - weights[a]) for a in sizes), ZERO) for other in results)
            if gap < _AGREED:
                return weights
            if turn % _TURNS == 0:
                if gap > _PROGRESS * earlier_gap:
                    break
                earlier_gap = gap
            if any(min(cut.values()) < _VANISHED for cut in cuts):
                break
        names = sorted({group.name for group in self.groups})
        raise ConflictError(f"no weights were found that keep all of {', '.join(names)} within their limits")

    def _meet_layer(self, sizes: Weights, groups: list[Group]) -> tuple[Weights, Weights]:
        """Returns the weights for one layer, and the factor by which its groups cut each size.

        Groups are taken from the smallest outwards. What the members would weigh with their group at its
        limit becomes their caps.
        """
        caps, scales = dict(self.caps), {}
        for group in groups:
            members = sorted(group.members)
            if len(members) * self.floor > group.limit:
                raise ConflictError(
                    f"the {len(members)} components of {group.name} cannot each have "
                    f"{percent(self.floor)} within the group's limit of {percent(group.limit)}"
                )
            if sum(caps[asset] for asset in members) > group.limit:
                weights, scale = _spread({a: sizes[a] for a in members}, group.limit, self.floor, caps)
                caps.update(weights)
                scales[group] = scale
        if len(sizes) * self.floor > 1:
            raise ConflictError(f"{len(sizes)} components cannot each have {percent(self.floor)}")
        if (room := sum(caps.values(), ZERO)) < 1 - _ROUNDING:
            raise ConflictError(f"the caps leave room for only {room:.2%} in {len(sizes)} components")
        weights, common = _spread(sizes, ONE, self.floor, caps)
        cuts = dict.fromkeys(sizes, ONE)
        for group, scale in scales.items():
            cuts.update({asset: min(cuts[asset], scale / common) for asset in group.members})
        return weights, cuts


def _spread(sizes: Weights, total: Decimal, floor: Decimal, caps: Weights) -> tuple[Weights, Decimal]:
    """Shares `total` pro rata within the floor and caps. Also returns the scale of the unclipped weights.

    If the excess over the caps is more than the shortfall to the floor, the scale can only rise, so whatever
    is over stays at its cap. Otherwise the scale can only fall, and whatever is under stays at the floor.
    """
    free, held = dict(sizes), dict[str, Decimal]()
    total += 0 * caps[next(iter(sizes))]  # Stored weights have the cap's trailing zeros, as in release 0.1.0.
    while True:
        rest, size = total - sum(held.values()), sum(free.values(), ZERO)
        weights = {asset: rest * (own / size) for asset, own in free.items()}
        over = {asset: caps[asset] for asset, weight in weights.items() if weight > caps[asset]}
        under = {asset: floor for asset, weight in weights.items() if weight < floor}
        excess = sum(weights[asset] - bound for asset, bound in (over | under).items())
        settled = (over or under) if excess >= 0 else under
        if len(settled) in (0, len(free)):
            return held | weights | settled, rest / size
        held |= settled
        for asset in settled:
            del free[asset]


def _layers(groups: list[Group]) -> list[list[Group]]:
    """Sorts the groups into layers in which no two groups overlap partly, with smaller groups first."""
    layers: list[list[Group]] = [[]]
    for group in sorted(groups, key=lambda group: (group.name, group.limit)):
        home = next((layer for layer in layers if not any(_cross(group, other) for other in layer)), None)
        if home is None:
            layers.append(home := [])
        home.append(group)
    return [sorted(layer, key=lambda group: len(group.members)) for layer in layers]


def _cross(one: Group, other: Group) -> bool:
    first, second = one.members, other.members
    return not (first.isdisjoint(second) or first <= second or second <= first)
