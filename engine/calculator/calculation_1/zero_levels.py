"""In calculation 1 an overlay that has reached zero stays at zero, and an overlay above it has no level."""

from engine.index.overlay import Overlay


class EndlessOverlay(Overlay):
    """An overlay that does not end at zero."""

    @property
    def ended(self) -> bool:
        return False

    @property
    def _underlying_may_end(self) -> bool:
        return False
