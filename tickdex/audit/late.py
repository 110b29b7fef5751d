"""Finds the trades that came too late to count, and moves each, once, to its own time.

A trade is known by its market and id, or, without an id, by its market, time, price and size. Equal rows
without ids are separate trades if they arrive within a minute of each other, and repeats if not.
"""

from collections.abc import Callable, Iterable, Iterator
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from engine.basics.times import MINUTE
from engine.data.trades import NO_ID, TradeBatch
from tickdex.archive.input_tables import Step, Trades, join

Mask = NDArray[np.bool_]
Keys = NDArray[np.uint64]


def not_among(trades: Trades, others: Iterable[Trades]) -> Trades:
    """Returns those of `trades` that are not among `others`."""
    if not len(trades.received):
        return trades
    both = np.stack([_keys(trades.batch), _content_keys(trades.batch)])
    keys, inverse = np.unique(both.ravel(), return_inverse=True)
    own, content = inverse.reshape(both.shape)
    met, met_without_id = np.zeros((2, len(keys)), bool)
    earliest, latest = int(trades.batch.time.min()) - MINUTE, int(trades.batch.time.max()) + MINUTE
    for other in others:
        near = other.batch.take((other.batch.time >= earliest) & (other.batch.time <= latest))
        # Either copy may lack the id that the other has.
        contents = _content_keys(near)
        for marks, theirs in (
            (met, _keys(near)),
            (met, contents),
            (met_without_id, contents[near.id == NO_ID]),
        ):
            at = keys.searchsorted(theirs).clip(max=len(keys) - 1)
            marks[at[keys[at] == theirs]] = True
    return trades.take(~(met[own] | met_without_id[content]))


def collect(steps: Iterable[Step], is_late: Callable[[Trades], Mask], again: Iterable[Step]) -> Trades:
    """Returns the late trades that did not also come on time, each at its own time.

    `again` is a second pass over the log, in which the punctual copies are looked for.
    """
    late = join(
        [step.take(rows) for step in steps if isinstance(step, Trades) and (rows := is_late(step)).any()]
    )
    _, first, inverse = np.unique(_keys(late.batch), return_index=True, return_inverse=True)
    is_first = first[inverse] == np.arange(len(inverse))
    alongside = (late.batch.id == NO_ID) & (late.received - late.received[first[inverse]] <= MINUTE)
    punctual = (step.take(~is_late(step)) for step in again if isinstance(step, Trades))
    batch = not_among(late.take(is_first | alongside), punctual).batch
    return Trades(batch, batch.time).take(batch.time.argsort(kind="stable"))


def merge(steps: Iterable[Step], moved: Trades) -> Iterator[Step]:
    """Yields the steps with the moved trades, each after every entry of its time."""
    done = 0
    for step in steps:
        reached = step.received[-1] if isinstance(step, Trades) else step.time
        due = moved.take(slice(done, done := max(done, int(moved.received.searchsorted(reached)))))
        if not len(due.received):
            yield step
        elif isinstance(step, Trades):
            both = join([step, due])
            yield both.take(both.received.argsort(kind="stable"))
        else:
            yield from (due, step)


def _keys(batch: TradeBatch) -> Keys:
    return np.where(batch.id == NO_ID, _content_keys(batch), _hash(batch, batch.id))


def _content_keys(batch: TradeBatch) -> Keys:
    return _hash(batch, batch.time, batch.price, batch.size)


def _hash(batch: TradeBatch, *columns: NDArray[np.int64] | NDArray[np.float64]) -> Keys:
    names = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in batch.markets)
    keys: Keys = np.frombuffer(names, "<u8")[batch.market]
    for column in columns:  # SplitMix64's mixer, after each column.
        keys = keys ^ column.view(np.uint64)
        keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys
