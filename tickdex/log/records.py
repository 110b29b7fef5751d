"""Places in the log, and what is stored beside it."""

from typing import NamedTuple

from engine.basics.times import MILLISECOND
from engine.messages.outputs import Output


class Position(NamedTuple):
    """The id that Redis gave an input entry."""

    ms: int
    n: int

    @classmethod
    def parse(cls, text: str | bytes) -> "Position":
        ms, n = (text if isinstance(text, str) else text.decode()).split("-")
        return cls(int(ms), int(n))

    @property
    def time(self) -> int:
        return self.ms * MILLISECOND

    def __str__(self) -> str:
        return f"{self.ms}-{self.n}"


ORIGIN = Position(0, 0)


class Progress(NamedTuple):
    """The inputs up to `position` are durable, and gave exactly the outputs up to `seq`.

    Outputs up to `trimmed_seq` have left Redis. `now` is the time that a new entry would get, which is
    `redis_time` unless Redis's clock has jumped. While it is `full`, Redis takes no new entries.
    """

    position: Position
    seq: int
    trimmed_seq: int
    now: int
    archived: Position
    redis_time: int
    full: bool


class Checkpoint(NamedTuple):
    position: Position
    seq: int
    data: bytes

    def fields(self) -> list[str | bytes | int]:
        """Returns the checkpoint as the names and values of a hash in Redis."""
        return ["position", str(self.position), "seq", self.seq, "data", self.data]


class Recovered(NamedTuple):
    """What the archive has for continuing in an empty Redis. `latest` is in order of `seq`."""

    checkpoint: Checkpoint
    latest: list[Output]
    simulated: bool
    memory: dict[str, bytes]
    calculation: int
