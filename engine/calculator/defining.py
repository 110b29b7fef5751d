"""Adds an index to a family, or changes its definition."""

from datetime import date, timedelta

from msgspec.structs import replace

from engine.basics.errors import InputError, UnavailableError
from engine.basics.times import local_day, span, to_datetime
from engine.calculator.family import Family, pricing_of
from engine.calculator.index_runner import IndexRunner
from engine.calculator.progress import Progress, next_boundary, plan_close
from engine.definition import Definition
from engine.definition.stored_form import published_form
from engine.entries import inputs
from engine.messages.outputs import Defined, Output
from engine.pricing.composite_prices import CompositePrices


def define(family: Family, item: inputs.Define, now: int) -> list[Output]:
    definition, old = item.definition, family.runners.get(item.definition.id)
    outputs: list[Output] = [Defined(definition.id, to_datetime(now), published_form(definition))]
    if old and item.state is None:
        index = family.new_index(old.definition, old.index.state)
        try:
            outputs += index.redefine(definition, old.day(now), to_datetime(now), old.current_prices(now))
            if index.started and index.state.buckets != old.index.state.buckets:
                for struck in old.index, index:
                    old.require_undoubted(struck, old.composites.prices(now))
        except UnavailableError as error:
            hint = (
                "Try again with an effective time a minute ahead, so that its markets have time to get "
                "reliable prices."
            )
            raise InputError(f"{definition.id} keeps its definition. {error} {hint}") from None
    else:
        index = family.new_index(definition, item.state)
        index.state.check()

    progress = replace(old.progress, opened=None) if old else Progress(0, date.min, 0, "window", 0)
    if old and (old.definition != definition or item.state):
        progress.forget_closes()  # They were calculated under other rules, and cannot be revised now.
        progress.lone_trades = {}
    # A value that falls due at this very moment is still published, and one that is out is not repeated.
    progress.boundary = next_boundary(definition, now - (progress.boundary == now))
    if index.closed:
        progress.first_open_day = max(progress.first_open_day, index.closed + timedelta(days=1))
    if progress.step != "seal" and progress.close != now:
        today = local_day(now, definition.close.zone)
        owed = replace(progress)
        plan_close(progress, index, max(today, progress.first_open_day), now)
        skips_it = old and index.started and progress.first_open_day <= owed.close_day < progress.close_day
        is_owed = skips_it and family.calculation.keeps_owed_close
        if is_owed and index.definition.calculates_on(owed.close_day):
            # The new closing time has passed, so this day closes at the old one.
            progress.close_day, progress.close = owed.close_day, owed.close
            progress.step_at = max(now, owed.close - span(definition.close.window))
    runner = family.calculation.runner(
        index, _composites(family, definition, old, now), family.shared, progress
    )
    if progress.step == "seal" or progress.close == now:  # The close under way may need another window.
        runner.closer.open_window(now)
    family.runners[definition.id] = runner
    if old and old.composites is not runner.composites:
        family.composites = {other.composites.settings: other.composites for other in family.runners.values()}
    family.due = min(family.due, runner.due)
    return outputs


def _composites(family: Family, definition: Definition, old: IndexRunner | None, now: int) -> CompositePrices:
    settings = pricing_of(definition)
    if settings not in family.composites:
        family.composites[settings] = family.calculation.composites(settings, family.excluded)
        if old and old.composites.settings.currency == settings.currency:
            family.composites[settings].inherit(old.composites, now)
    close = span(definition.close.window) + span(definition.close.settle)
    family.composites[settings].reach_back(max([close, *map(span, settings.vwap_windows)]), now)
    return family.composites[settings]
