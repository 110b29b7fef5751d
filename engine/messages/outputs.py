"""The messages that the calculator publishes. Their JSON is the public wire format.

Levels, prices and units are decimal strings without an exponent.
"""

import datetime as dt
from typing import Any, Literal

import msgspec
from msgspec import Struct, field

from engine.data.doubts import Doubt, Flag, Status


class Message(Struct, tag_field="type", kw_only=True, omit_defaults=True):
    """The fields that every published message has.

    `seq` numbers the whole output stream from 1. It has a gap only after data was lost, and a "lost" notice
    then says so. `delayed` is the only field that does not follow from the log: the service sets it on
    messages that it publishes late.
    """

    seq: int = 0
    simulated: bool = False
    delayed: bool = False


class Level(Message, kw_only=True):
    """A message with a level. `flags` lists each kind of doubt once; `doubts` gives each asset and reason."""

    flags: tuple[Flag, ...] = ()
    doubts: tuple[Doubt, ...] = ()


class Value(Level, tag="value", gc=False):
    """The level of an index at a boundary, which is a multiple of its publishing interval.

    `warming` is true while the volume that weights some market does not cover its whole period yet.
    """

    index: str
    time: dt.datetime
    level: str
    status: Status
    warming: bool = False


class Prices(Message, tag="prices"):
    """The prices behind a value. This message follows each value.

    `vwaps` holds the rolling VWAPs by window and then by asset. While the close window is open,
    `indicative_close` is the close that the trades so far would give.
    """

    index: str
    time: dt.datetime
    prices: dict[str, str]
    vwaps: dict[str, dict[str, str]]
    stale: list[str]
    next_close: dt.datetime
    indicative_close: str | None = None


class Close(Level, tag="close"):
    """The official closing level of an index for one calculation day."""

    index: str
    time: dt.datetime
    date: dt.date
    level: str
    status: Status
    warming: bool = False


class Component(Struct, omit_defaults=True):
    """One asset of a basket. It is worth `units * cap_factor * price * fx`, and `weight` is a fraction."""

    asset: str
    units: str
    cap_factor: str
    price: str
    fx: str
    weight: str


class Composition(Message, tag="composition"):
    """The holdings of an index. Their level is `(sum of the components' worth - adjustment) / divisor`.

    `kind` says which holdings these are:
    - "closing": those that made the close of `date`.
    - "opening": those that apply on `date`, the calculation day after a close.
    - "announced": those that the rebalance on `date` will bring.

    For an index with an overlay, `overlay` has the numbers that lead from the basket's level to the index's.
    """

    index: str
    time: dt.datetime
    date: dt.date
    kind: Literal["closing", "opening", "announced"]
    components: list[Component]
    divisor: str
    adjustment: str
    overlay: dict[str, str] = field(default_factory=dict)
    next_review: dt.date | None = None
    next_rebalance: dt.date | None = None


class Correction(Level, tag="correction"):
    """A numbered revision of a value or a close. That of a close has a `date` and revised `compositions`."""

    index: str
    time: dt.datetime
    of: Literal["value", "close"]
    level: str
    status: Status
    previous: str | None  # The level that this replaces, or None if none had been published.
    who: str
    why: str
    revision: int = 0  # Revisions count from 1, and the original is revision 0.
    date: dt.date | None = None
    compositions: list[Composition] = field(default_factory=list)


class Notice(Message, tag="notice"):
    """A remark for people, such as a warning or a record of a decision.

    Programs should rely on `kind`, since the wording of `text` may change. A notice without an `index`
    concerns all indices.
    """

    time: dt.datetime
    kind: str
    text: str
    index: str | None = None


class Defined(Message, tag="definition"):
    """An index was added or changed."""

    index: str
    time: dt.datetime
    definition: dict[str, Any]


Output = Value | Prices | Close | Composition | Correction | Notice | Defined

SELF = "tickdex"  # The `who` of a revision that the calculator makes by itself.

encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Output).decode
