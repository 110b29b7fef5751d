"""Warnings about an entry, which change no number. They are worked out before the entry is applied."""

from datetime import timedelta

from engine.basics.times import format_time, to_datetime
from engine.basics.wording import some_names
from engine.calculator.family import Family, effective
from engine.calculator.index_runner import IndexRunner
from engine.definition.changes import describe_changes
from engine.entries import inputs
from engine.messages.outputs import Notice

_NOTABLE_CHANGE = 0.0001


def advise(family: Family, item: inputs.Input, now: int) -> list[Notice]:
    if isinstance(item, inputs.Define) and effective(item) > now and item.definition.id in family.runners:
        name, when = item.definition.id, format_time(effective(item))
        changes = describe_changes(family.runners[name].definition, item.definition)
        text = f"The definition of {name} will change at {when}. {changes} {item.why}".strip()
        return [Notice(to_datetime(now), "redefinition-announced", text, name)]
    if not isinstance(item, inputs.Reference):
        return []
    notices = [
        notice for runner in family.runners.values() if (notice := _changed_too_late(runner, item, now))
    ]
    if unknown := _unknown_assets(family, item, now):
        text = f"There are events for {some_names(unknown)}, which no index holds and no daily row names."
        notices.append(
            Notice(to_datetime(now), "unknown-asset", f"{text} They change nothing; check the spelling.")
        )
    return notices


def _changed_too_late(runner: IndexRunner, rows: inputs.Reference, now: int) -> Notice | None:
    """Warns if official prices have changed for a close that is too old to be revised automatically."""
    definition, index, kept = runner.definition, runner.index, runner.progress.revisable
    if not (definition.close.official and index.closed and (started := index.layers.state.started)):
        return None
    last = (
        definition.price_day(kept[0].day) - timedelta(days=1) if kept else definition.price_day(index.closed)
    )
    held, known = set(index.assets()), runner.shared.reference.price_on
    changed = [
        row
        for row in rows.daily
        if row.price
        and row.asset in held
        and started <= row.date <= last
        and (old := known(row.asset, row.date))
        and abs(row.price / float(old) - 1) > _NOTABLE_CHANGE
    ]
    if not changed:
        return None
    assets, first = some_names({row.asset for row in changed}), min(row.date for row in changed)
    text = f"Prices of {assets} have changed, the earliest of them on {first}."
    return runner.notice(
        now,
        "late-correction",
        f"{text} The closes that used the old prices stay as they are until you run tickdex correct.",
    )


def _unknown_assets(family: Family, rows: inputs.Reference, now: int) -> set[str]:
    """Returns the assets that events name and nothing else knows.

    Adjustments, confirmations and additions are left out, since they need not name a known asset.
    """
    named = {event.asset for event in rows.events if event.kind not in ("adjustment", "confirm", "addition")}
    if not family.runners or not (named := named - family.shared.reference.prices.keys()):
        return set()
    named -= {row.asset for row in rows.daily} | {event.other for event in rows.events if event.other}
    return named.difference(*(runner.index.wanted(runner.day(now)) for runner in family.runners.values()))
