"""The running feeds: connections, gap recovery and the warm start."""

from typing import TYPE_CHECKING, Any

from feeds.live.settings import FeedSettings

if TYPE_CHECKING:
    from feeds.live.runner import Feeds

__all__ = ["FeedSettings", "Feeds"]


def __getattr__(name: str) -> Any:
    """Imports `Feeds` on first use, so that reading the settings does not load the network libraries."""
    if name != "Feeds":
        raise AttributeError(name)
    from feeds.live.runner import Feeds

    return Feeds
