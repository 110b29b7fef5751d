"""Something that keeps failing is logged when it starts, once a minute while it lasts, and when it ends."""

import logging
import time

from tickdex.log.connection import public_cause


class Outage:
    """Holds the present problem of something that is being retried, and logs it without flooding."""

    def __init__(self, logger: logging.Logger, effect: str, over: str) -> None:
        self.problem: str | None = None  # In words that `/readyz` may show to anyone.
        self._logger, self._effect, self._over = logger, effect, over
        self._said = 0.0

    def note(self, cause: object) -> None:
        new, self.problem = self.problem is None, f"{self._effect}: {public_cause(cause)}."
        if new or time.monotonic() - self._said > 60:
            self._said = time.monotonic()
            self._logger.warning("%s: %s.", self._effect, str(cause).rstrip("."))

    def end(self) -> None:
        if self.problem:
            self.problem = None
            self._logger.info("%s", self._over)
