"""What the ranking screens share: ordering the assets, and filling a number of places from that order."""

from typing import Annotated

from msgspec import Meta

from engine.rules.measures.measure import MeasureRule
from engine.rules.review import Review

Rank = Annotated[int, Meta(ge=1)]
Buffer = tuple[Rank, ...]


def ranked(assets: list[str], by: MeasureRule, review: Review) -> dict[str, str]:
    """Ranks the assets that have a value, and returns each one's place in words, best first."""
    return places(review.in_order(by.values(assets, review)), by.name)


def places(order: list[str], name: str) -> dict[str, str]:
    """Returns each asset's place in words, best first."""
    return {asset: f"number {rank} by {name}" for rank, asset in enumerate(order, 1)}


def check_buffer(buffer: Buffer | None, count: int) -> None:
    if buffer is not None and not (len(buffer) == 2 and buffer[0] <= count <= buffer[1]):
        raise ValueError(
            f"buffer is two ranks, the first at most count ({count}) and the second at least count; "
            "any asset up to the first is selected, and a component may stay up to the second"
        )


def fill(placed: dict[str, str], count: int, buffer: Buffer | None, review: Review) -> list[str]:
    """Selects the ranks up to the buffer's first, then components up to its second, then newcomers."""
    order, (upper, lower) = list(placed), buffer or (count, count)
    kept = [asset for asset in order[upper:lower] if asset in review.held]
    newcomers = [asset for asset in order[upper:] if asset not in review.held]
    chosen = set([*order[:upper], *kept, *newcomers][:count])
    for rank, (asset, place) in enumerate(placed.items(), 1):
        if asset in chosen:
            review.remark(asset, place if rank <= count else f"{place}, and kept by the buffer to {lower}")
        elif rank <= count:
            review.reasons[asset] = f"{place}, but components within the buffer keep their places"
        elif buffer and asset in review.held:
            why = (
                f"beyond the buffer to {lower}" if rank > lower else "within the buffer, but no place is left"
            )
            review.reasons[asset] = f"{place}, {why}"
        else:
            review.reasons[asset] = f"{place}, outside the largest {count}"
    return sorted(chosen)
