"""Applies each kind of input to a family, and words the notice about it."""

from engine.basics.errors import InputError
from engine.basics.fields import SMALLEST_PLACE
from engine.basics.times import to_datetime
from engine.calculator.defining import define
from engine.calculator.family import Family
from engine.calculator.index_runner import IndexRunner
from engine.calculator.progress import next_boundary
from engine.definition.changes import describe_changes
from engine.entries import inputs
from engine.messages.outputs import Notice, Output
from engine.pricing.layout import LARGEST


def take_effect(family: Family, item: inputs.Input, now: int, seq: int) -> list[Output]:
    """Applies an input, and returns what is to be published. `seq` is that of the last output so far."""
    if not isinstance(item, inputs.Define):
        family.forget_wanted_assets()
    match item:
        case inputs.Start():
            family.shared.live, family.simulated = True, family.simulated or item.simulated
        case inputs.Reference():
            _add_reference(family, item, now)
        case inputs.WarmStart():
            for composites in family.composites.values():
                composites.warm(item.markets, now)
        case inputs.Report():
            return [Notice(to_datetime(now), item.kind, item.text, item.index)]
        case inputs.Define():
            return _define(family, item, now)
        case inputs.Coverage():
            family.shared.coverage.add(item, now)
        case inputs.SkipValues():
            _skip_values(family, item.until)
        case inputs.Terminate():
            progress = _running(family, item.index).progress
            progress.ending = True
            what = f"{item.index} is terminated, with a final close on {progress.close_day},"
            return _record(item, now, "terminating", what.removesuffix("" if item.who else ","), item.index)
        case inputs.Suspend() | inputs.Resume():
            suspended = _running(family, item.index).progress.suspended = isinstance(item, inputs.Suspend)
            verb = "suspended" if suspended else "resumed"
            return _record(item, now, verb, f"{item.index} is {verb}", item.index)
        case inputs.Exclude() | inputs.Restore():
            excluded = isinstance(item, inputs.Exclude)
            (family.excluded.add if excluded else family.excluded.discard)(item.venue)
            for composites in family.composites.values():
                composites.readmit(item.venue, now)
            verb = "excluded" if excluded else "restored"
            return _record(item, now, f"venue-{verb}", f"The venue {item.venue} is {verb}")
        case inputs.Override():
            return _override(family, item, now)
        case inputs.Correct():
            return _correct(family, item, now, seq)
    return []


def take_up_new_rules(family: Family, now: int) -> None:
    """After an upgrade, starts the work that the earlier calculation did not do."""
    for runner in family.runners.values():
        runner.progress.opened = None
        if runner.progress.step != "window":
            runner.progress.step_at = min(runner.progress.step_at, max(now, runner.closer.open_window(now)))
    family.expect_splits(now)


def _skip_values(family: Family, until: int) -> None:
    if not family.simulated:
        raise InputError("Values can only be skipped in a simulated log.")
    for runner in family.runners.values():
        runner.progress.boundary = max(runner.progress.boundary, next_boundary(runner.definition, until - 1))
    family.plan()


def _running(family: Family, index: str) -> IndexRunner:
    if family.runner(index).progress.terminated:
        raise InputError(f"{index} has been terminated. To calculate it again, define it under another id.")
    return family.runner(index)


def _define(family: Family, item: inputs.Define, now: int) -> list[Output]:
    name = item.definition.id
    old = _running(family, name) if name in family.runners else None
    outputs = define(family, item, now)
    family.expect_splits(now, added=None if old else family.runners[name])
    if not old:
        return outputs
    changes = describe_changes(old.definition, item.definition, family.runners[name].index.layers.cycle)
    return _record(item, now, "redefined", f"The definition of {name} is changed", name, changes) + outputs


def _add_reference(family: Family, reference: inputs.Reference, now: int) -> None:
    family.shared.reference.add(reference)
    for runner in family.runners.values():
        runner.reference_arrived(now)
    family.expect_splits(now)


def _override(family: Family, item: inputs.Override, now: int) -> list[Output]:
    asset, _, currency = item.asset.rpartition("-")
    if item.price is None:
        for prices in family.shared.overrides.values():
            prices.pop(item.asset, None)
        family.shared.overrides.get(currency, {}).pop(asset, None)
        return _record(item, now, "override-ended", f"The override of {item.asset} is ended")
    if not (
        item.price.is_finite() and 0 <= item.price < LARGEST and item.price.adjusted() >= -SMALLEST_PLACE
    ):
        raise InputError(
            f"{item.price} cannot be the price of {item.asset}: it is negative, not a number, or too large "
            "or too small to calculate with."
        )
    if currencies := sorted(family.currencies(item.asset, now)):
        if len(currencies) > 1:
            names = " or ".join(f"{item.asset}-{currency}" for currency in currencies)
            raise InputError(
                f"{item.asset} is priced in several currencies. Name one of them, by overriding {names}."
            )
        asset, currency = item.asset, currencies[0]
    elif currency not in family.currencies():
        raise InputError(f"No index holds or expects {item.asset}, so an override would change nothing.")
    family.shared.overrides[currency][asset] = item.price
    return _record(item, now, "override", f"The price of {item.asset} is set to {item.price:f}")


def _correct(family: Family, item: inputs.Correct, now: int, seq: int) -> list[Output]:
    moved = not all(
        family.runner(name).index.state.means_the_same(state) for name, state in item.replaces.items()
    )
    if moved or family.corrected_at > item.seq:
        return _record(item, now, "correction-refused", "A correction that later events overtook is refused")
    runners = [(family.runner(name), state) for name, state in item.states.items()]
    family.corrected_at = seq + 1
    if item.reference:
        _add_reference(family, item.reference, now)
    for runner, state in runners:
        runner.index, runner.progress.opened = family.new_index(runner.definition, state), None
    # The calculator must not undo what an operator has revised.
    for name in {*item.states, *(revision.index for revision in item.revisions if revision.of == "close")}:
        if name in family.runners:
            family.runners[name].progress.forget_closes()
    notice = _record(item, now, "correction", f"{len(item.revisions):,} revisions are published")
    return notice + family.numbered([*item.revisions])


def _record(
    decision: inputs.Decision, now: int, kind: str, what: str, index: str | None = None, more: str = ""
) -> list[Output]:
    who = f" by {decision.who}" if decision.who else ""
    text = what + who + (f": {decision.why}" if decision.why else ".")
    return [Notice(to_datetime(now), kind, f"{text.removesuffix('.')}. {more}" if more else text, index)]
