"""Keeps each index's newest messages, by following the output stream."""

import datetime as dt
from dataclasses import dataclass, field

from engine.messages import outputs
from engine.messages.outputs import Correction, Defined, Notice, Output, Prices
from publishers.http.messages import Close, Composition, Index, Value
from publishers.http.revisions import revised, unrevised


@dataclass(slots=True)
class LatestOfIndex:
    """One index's newest messages as first published, and the corrections that may still concern them."""

    defined: Defined
    value: outputs.Value | None = None
    prices: Prices | None = None
    close: outputs.Close | None = None
    compositions: dict[str, outputs.Composition] = field(default_factory=dict)
    # Under "value" and "close", the correction of the most recent number of that kind.
    corrections: dict[str, Correction] = field(default_factory=dict)

    def take(self, message: Output) -> None:
        if isinstance(message, outputs.Value):
            self.value = message
        elif isinstance(message, Prices):
            self.prices = message
        elif isinstance(message, outputs.Close):
            self.close = message
        elif isinstance(message, outputs.Composition):
            self.compositions[message.kind] = message
        elif isinstance(message, Defined):
            self.defined = message
        elif isinstance(message, Correction):
            known = self.corrections.get(message.of)
            if known is None or (message.time, message.seq) > (known.time, known.seq):
                self.corrections[message.of] = message

    def first_messages(self) -> list[Output]:
        """Returns the messages that a new subscriber gets first."""
        correction = self._current("value", self.value)
        return [each for each in (self.defined, self.value, self.prices, correction) if each]

    def as_revised(self) -> Index:
        originals = (self.value, self.close, *self.compositions.values())
        items = [unrevised(each) for each in originals if each]
        for correction in self._current("value", self.value), self._current("close", self.close):
            items += revised(correction) if correction else []
        value, close, compositions = None, None, dict[str, Composition]()
        for item in items:
            if isinstance(item, Value):
                value = item
            elif isinstance(item, Close):
                close = item
            elif (held := compositions.get(item.kind)) is None or _order(item) >= _order(held):
                compositions[item.kind] = item
        if close and (announced := compositions.get("announced")) and announced.date <= close.date:
            del compositions["announced"]  # That rebalance has been made.
        index, terms = self.defined.index, self.defined.definition
        name, currency = terms.get("name") or index, terms.get("currency", "USD")
        return Index(
            index, name, currency, terms, value, self.prices, close, compositions,
            simulated=self.defined.simulated,
        )  # fmt: skip

    def _current(self, of: str, original: outputs.Value | outputs.Close | None) -> Correction | None:
        correction = self.corrections.get(of)
        return correction if correction and (not original or correction.time >= original.time) else None


def _order(composition: Composition) -> tuple[dt.date, dt.datetime]:
    return composition.date, composition.time


class LatestValues(dict[str, LatestOfIndex]):
    """The newest messages of every index, by its id."""

    def take(self, message: Output) -> None:
        if isinstance(message, Notice):
            return
        if newest := self.get(message.index):
            newest.take(message)
        elif isinstance(message, Defined):
            self[message.index] = LatestOfIndex(message)
