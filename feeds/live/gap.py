"""A span of one market's trades that is to be fetched, and how far that has come. No I/O and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from feeds.venues.venue import Span, Venue, VenueTrade


@dataclass(eq=False)
class Gap:
    """Is a run of skipped `ids`, a time without a subscription, or a `routine` check that expects no loss."""

    span: Span
    ids: range | None = None
    routine: bool = False
    logged_until: int = 0  # What lies before this is fetched to be safe, but is not thought to be missing.
    deferred: bool = False  # It lies before the trades that are needed first, so other gaps go ahead of it.
    found: set[int] = field(default_factory=set)
    left: Span | None = None  # The part of `span` that is still to be fetched.
    # The rest belongs to the code that fetches the gap. Its times are monotonic.
    due: float = 0
    progressed: float = 0
    pages: int = 0
    failures: int = 0
    problem: str = ""  # Why the last request failed.

    @property
    def missing(self) -> int | None:
        return None if self.ids is None else self.ids.stop - self.ids.start - len(self.found)

    @property
    def untried(self) -> bool:
        return not (self.routine or self.ids or self.pages or self.failures)

    @property
    def unfilled(self) -> tuple[int, int]:
        """The times between which trades may be missing. If the start is after the end, none are."""
        # Pages may have passed over ids that the REST API did not have yet.
        left = self.left if self.left and not self.ids else self.span
        return max(left.start, self.logged_until), min(left.end, self.span.end)

    def absorb(self, later: "Gap") -> bool:
        """Takes in a later run of skipped ids, unless it is too far off."""
        assert self.ids and later.ids
        if not 0 <= later.ids.start - self.ids.stop < 100_000:
            return False
        self.found.update(range(self.ids.stop, later.ids.start))
        self.ids, self.failures = range(self.ids.start, later.ids.stop), 0
        self.span, self.left = self.span._replace(end=later.span.end, before=later.span.before), None
        return True

    def split_off(self, before: int) -> "Gap":
        """Removes the part before that time, and returns it as a gap of its own."""
        earlier = Gap(self.span._replace(end=before), logged_until=self.logged_until)
        self.span = Span(before, self.span.end)
        return earlier

    def turn_page(
        self, page: Sequence[VenueTrade], venue: type[Venue]
    ) -> Literal["covered", "more", "stuck"]:
        """Narrows `left` by a page, which is oldest first."""
        left = self.left or self.span
        if len(page) < venue.page_size:
            return "covered"
        forward = venue.paging == "forward"
        _, edge_id, edge_time, _, _ = page[-1] if forward else page[0]
        edge = edge_id if isinstance(edge_id, int) else None
        if forward:
            by_id = edge is not None and left.before is not None
            covered = (edge or 0) >= (left.before or 0) if by_id else edge_time > left.end
            self.left = left._replace(start=edge_time, after=edge)
        else:
            by_id = edge is not None and left.after is not None
            covered = (edge or 0) <= (left.after or 0) if by_id else edge_time < left.start
            self.left = left._replace(end=edge_time, before=edge)
        return "covered" if covered else "stuck" if venue.paging == "latest" or self.left == left else "more"
