"""The log in Redis: the stream of inputs, the stream of outputs, and the records that the roles share."""

from tickdex.log.connection import EmptyError, FullError, RefusedError, TroubleError, UpgradeFirstError
from tickdex.log.lease import FencedError, Lease
from tickdex.log.reader import EntriesRead, LostError, Reader
from tickdex.log.records import ORIGIN, Checkpoint, Position, Progress, Recovered
from tickdex.log.removals import RemovedError
from tickdex.log.settings import RedisSettings
from tickdex.log.streams import Log

__all__ = [
    "ORIGIN",
    "Checkpoint",
    "EmptyError",
    "EntriesRead",
    "FencedError",
    "FullError",
    "Lease",
    "Log",
    "LostError",
    "Position",
    "Progress",
    "Reader",
    "Recovered",
    "RedisSettings",
    "RefusedError",
    "RemovedError",
    "TroubleError",
    "UpgradeFirstError",
]
