"""Tracks how complete the log is for each venue, according to the feeds' reports."""

from msgspec import Struct, field

from engine.basics.times import DAY, HOUR, SECOND
from engine.entries.inputs import Coverage

_KEPT = 3 * DAY
# Gaps do not count if they add up to less than this time, or less than this share of the window.
_SLIGHT, _SLIGHT_SHARE = 5 * SECOND, 0.01
_ALIVE = 15 * SECOND  # A feed reports every five seconds.
# A venue that no feed has reported on for this long can only have volume that no feed brought.
_ABANDONED = DAY + HOUR


class Claim(Struct, array_like=True):
    """What one feed last reported about a venue, and at which log time."""

    time: int
    through: int
    refetching: bool


class VenueState(Struct):
    """Each feed's last report on one venue, and the spans that the feeds have reported lost."""

    claims: dict[str, Claim] = field(default_factory=dict)  # By feed.
    lost: list[tuple[int, int]] = field(default_factory=list)

    @property
    def through(self) -> int:
        return max(claim.through for claim in self.claims.values())


class FeedCoverage(Struct):
    """The coverage of each venue that a feed has reported on. Venues with pushed trades are not in it.

    A feed's later report replaces its earlier one, since it may find a gap after the fact. Among redundant
    feeds the most complete one counts, and a span that one has vouched for is not lost when another loses it.
    """

    venues: dict[str, VenueState] = field(default_factory=dict)

    def add(self, entry: Coverage, now: int) -> None:
        for report in entry.venues:
            state = self.venues.setdefault(report.venue, VenueState())
            state.claims.pop(entry.feed, None)
            state.claims = {feed: claim for feed, claim in state.claims.items() if claim.time >= now - _ALIVE}
            vouched = max((claim.through for claim in state.claims.values()), default=0)
            state.lost += [(max(start, vouched), end) for start, end in report.lost if end > vouched]
            state.lost = _joined([gap for gap in state.lost if gap[1] > now - _KEPT])
            state.claims[entry.feed] = Claim(now, min(report.through, now), report.refetching)
        # Feeds are running, so a venue that none of them reports on any more is not being refetched.
        for state in self.venues.values():
            for claim in state.claims.values():
                claim.refetching &= claim.time >= now - _ALIVE

    def behind(self, end: int) -> set[str]:
        """Returns the venues from which trades from before `end` may still arrive."""
        lagging = {venue for venue, state in self.venues.items() if end - _ABANDONED < state.through < end}
        return lagging | self.refetching(end)

    def refetching(self, end: int) -> set[str]:
        return {
            venue
            for venue, state in self.venues.items()
            if state.through < end and any(claim.refetching for claim in state.claims.values())
        }

    def with_gaps(self, start: int, end: int) -> set[str]:
        """Returns the venues for which the log lacks a notable part of this span, or the end of it."""
        lacking, slight = self.behind(end), max(_SLIGHT, _SLIGHT_SHARE * (end - start))
        for venue, state in self.venues.items():
            lost = sum(max(0, min(end, until) - max(start, since)) for since, until in state.lost)
            if lost > slight or any(since < end <= until for since, until in state.lost):
                lacking.add(venue)
        return lacking

    def speaks_for(self, venue: str, end: int) -> bool:
        """Says whether some feed has reported on the venue recently enough to vouch for it at `end`."""
        return venue in self.venues and self.venues[venue].through > end - _ABANDONED


def _joined(gaps: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Merges overlapping gaps, since redundant or restarted feeds may each report the same one."""
    joined: list[tuple[int, int]] = []
    for start, end in sorted(gaps):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined
