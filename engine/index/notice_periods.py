"""Checks the notice period that a guide promises before an event. A late event is still applied."""

import datetime as dt

from engine.index.actions import changes_holdings
from engine.index.basket import LATE, Basket
from engine.rules.calendar import DAY


def note_short_notice(basket: Basket, day: dt.date) -> None:
    """Gives a notice for each event that is announced too late. Call this before `day` is opened."""
    definition, state, limits = basket.top, basket.state, basket.top.checks
    if not limits.notice_days or not state.started or day <= state.started:
        return
    first = max(state.opened - LATE, state.started + DAY)
    held, announced = basket.units(), set(state.announced)
    for event in basket.market.events(first, definition.earliest_event(day) - DAY):
        if event.key in announced or event.key in state.applied or not changes_holdings(basket, event, held):
            continue
        required = f"{limits.notice_days} {limits.notice_in.replace('-', ' ')}"
        basket.note(
            "short-notice",
            f"{event} is announced only on {day}, in breach of the notice that the rules require "
            f"({required}). It is applied all the same.",
        )
