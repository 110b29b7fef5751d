"""Operators' decisions that a correction takes back: finding them in the log, and reading it without them.

A correction changes the past alone. So the running calculator must already be where the log without the
decision leads, or it would go on publishing the mistake.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import format_time, to_micros
from engine.calculator import Calculator
from engine.entries import inputs
from engine.entries.inputs import Entry
from tickdex.audit.record import TICK, Record, readable_input

Kind = Literal["override", "suspend", "exclude", "restore", "define"]


class TakenBack(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One decision of the log. `subject` is its asset, index or venue. Times are microseconds."""

    kind: Kind
    subject: str
    logged: int
    effective: int
    instead: str | None = None  # The price that an override should have had.


class LoggedDecision(NamedTuple):
    """An operator's decision in the log, with the name by which a correction takes it back."""

    name: TakenBack
    decision: inputs.Decision

    def in_words(self) -> str:
        price = f" to {self.decision.price:f}" if isinstance(self.decision, inputs.Override) else ""
        signed = f" ({self.decision.who}: {self.decision.why})" if self.decision.who else ""
        return f"{self.name.kind} {self.name.subject}{price} at {format_time(self.name.effective)}{signed}"


def name_of(logged: int, item: inputs.Input | None) -> TakenBack | None:
    """Returns the name by which a correction takes a decision back, or None if it cannot be taken back."""
    kind: Kind
    match item:
        case inputs.Override(subject, price) if price is not None:
            kind = "override"
        case inputs.Suspend(subject):
            kind = "suspend"
        case inputs.Exclude(subject):
            kind = "exclude"
        case inputs.Restore(subject):
            kind = "restore"
        case inputs.Define(definition):
            kind, subject = "define", definition.id
        case _:
            return None
    effective = max(logged, to_micros(item.effective)) if item.effective else logged
    return TakenBack(kind=kind, subject=subject, logged=logged, effective=effective)


def decisions(record: Record, until: int) -> Iterator[LoggedDecision]:
    """Yields the decisions that had taken effect by a time.

    It reads the log from its start, since a decision may be logged long before it takes effect.
    """
    for span in record.after(0):
        for entry in span.others():
            item = readable_input(entry)
            if (name := name_of(entry.time, item)) and name.effective <= until:
                assert isinstance(item, inputs.Decision)
                yield LoggedDecision(name, item)
        if span.end.time > until:
            break


def find(record: Record, wanted: Iterable[tuple[str, str]], start: int, end: int) -> list[LoggedDecision]:
    """Returns, for each kind and subject, the one decision that took effect in the span."""
    inside = [each for each in decisions(record, end) if each.name.effective >= start]
    between, chosen = f"between {format_time(start)} and {format_time(end)}", []
    for kind, subject in dict.fromkeys(wanted):
        found = [each for each in inside if (each.name.kind, each.name.subject) == (kind, subject)]
        if not found:
            others = f" These did:{_listed(inside)}" if inside else " Check --from and --to."
            raise InputError(f'No "{kind} {subject}" took effect {between}.{others}')
        if len({each.name.effective for each in found}) > 1:
            raise InputError(
                f'More than one "{kind} {subject}" took effect {between}. '
                f"Narrow --from and --to to the mistaken one:{_listed(found)}"
            )
        chosen += found
    for name, decision in chosen:
        if isinstance(decision, inputs.Define):
            _check_definition(record, name, decision)
    return chosen


def _listed(found: list[LoggedDecision]) -> str:
    return "".join(f"\n  {each.in_words()}" for each in found[:20]) + "\n  and more" * (len(found) > 20)


def _check_definition(record: Record, name: TakenBack, decision: inputs.Define) -> None:
    before = record.live_at(max(name.logged, name.effective - 1)).definitions().get(name.subject)
    if before is None:
        raise InputError(
            f"That definition added {name.subject}, and what it has published cannot be withdrawn. "
            "Change it with tickdex define, or end it with tickdex terminate."
        )
    old, new = before.close, decision.definition.close
    if (old.time, old.zone) != (new.time, new.zone):
        raise InputError(
            f"That definition changed the closing time of {name.subject}, and a published close cannot be "
            "moved to another time. Set the time right for the future with tickdex define."
        )


def rewritten(entry: Entry, item: inputs.Input, taken_back: Iterable[TakenBack]) -> Entry:
    """Returns the entry as it should have been. Of two corrections of one decision, the later holds."""
    name = name_of(entry.time, item)
    found = [each for each in taken_back if replace(each, instead=None) == name]
    if not found:
        return entry
    if (price := found[-1].instead) is None:
        return Entry(entry.time, TICK)
    assert isinstance(item, inputs.Override)
    return Entry(entry.time, inputs.encode(replace(item, price=Decimal(price))))


def left_to_do(taken_back: Iterable[TakenBack], amended: Calculator, live: Calculator) -> list[str]:
    """Returns the commands that would bring the running calculator into line with the amended one."""
    ours, theirs, steps = amended.snapshot(), live.snapshot(), []
    for each in taken_back:
        name = each.subject
        if each.kind == "override":
            for asset in sorted(ours.overrides.keys() | theirs.overrides.keys()):
                right, now = ours.overrides.get(asset), theirs.overrides.get(asset)
                if (right and Decimal(right)) != (now and Decimal(now)):
                    steps.append(f"tickdex override {asset} {right or 'end'}")
        elif each.kind == "suspend":
            if name in theirs.suspended and name not in ours.suspended:
                steps.append(f"tickdex resume {name}")
        elif each.kind == "define":
            if amended.definitions().get(name) != live.definitions().get(name):
                steps.append(f"tickdex define, with the definition that {name} should have")
        else:
            out, is_out = (name in view.venues and view.venues[name].excluded for view in (ours, theirs))
            if out != is_out:
                steps.append(f"tickdex {'exclude' if out else 'restore'} {name}")
    return list(dict.fromkeys(steps))
