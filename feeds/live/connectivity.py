"""Tells whoever runs the service which venues work, which do not, and what to do."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence

from feeds.live.failures import CHECK_NETWORK
from feeds.live.feed import FeedStatus

log = logging.getLogger(__name__)

REPEAT_EVERY = 600  # Seconds, while no venue works.


class ConnectivityLog:
    """Logs one summary as soon as every venue has answered or had its time, and another when that changes."""

    def __init__(self, patience: float) -> None:
        """A venue counts as failing once it has not been live for `patience` seconds."""
        self._patience = patience
        self._last_live: dict[str, float] = {}
        self._said: set[tuple[str, str]] | None = None
        self._said_at = 0.0

    def update(self, feeds: Sequence[FeedStatus]) -> None:
        moment = time.monotonic()
        for feed in feeds:
            if feed.state == "live" or feed.venue not in self._last_live:
                self._last_live[feed.venue] = moment
        live = [feed.venue for feed in feeds if feed.state == "live"]
        failing = [
            feed
            for feed in feeds
            if moment - self._last_live[feed.venue] > self._patience
            or (feed.state == "down" and self._said is None)
            or (feed.state != "live" and any(feed.venue == venue for venue, _ in self._said or ()))
        ]
        if not feeds or len(live) + len(failing) < len(feeds):
            return
        state, quiet_for = {(feed.venue, feed.remedy) for feed in failing}, moment - self._said_at
        changed = state != self._said and quiet_for > 2 * self._patience
        if self._said is None or changed or (not live and quiet_for > REPEAT_EVERY):
            self._said, self._said_at = state, moment
            log.log(logging.WARNING if failing else logging.INFO, _summary(live, failing))


def _summary(live: list[str], failing: list[FeedStatus]) -> str:
    if not failing:
        return f"Connected to {', '.join(live)}."
    alike: defaultdict[str, list[str]] = defaultdict(list)
    for feed in failing:
        advice = (
            f"{feed.detail.rstrip('.')}. {feed.remedy}" if feed.detail else f"no answer yet. {CHECK_NETWORK}"
        )
        alike[advice.strip()].append(feed.venue)
    lines = [f"  {', '.join(venues)}: {advice}" for advice, venues in alike.items()]
    if live:
        return "\n".join(
            [f"Values come from {', '.join(live)}. These venues fail, and are tried again:", *lines]
        )
    last = "  `tickdex doctor` tests each connection, and `--simulate` runs without exchanges."
    return "\n".join(["No venue can be reached, so no trades are coming in. Still trying:", *lines, last])
