"""Revises closes automatically when the rest of their input arrives.

Invariants:
- `progress.revisable` holds the index's latest closes, in order and without a gap. So calculating them again
  from the state before the first gives the state that the index should have now.
- A close from trades is kept for a short while or, if it is in doubt, until the next one is sealed. Closes at
  official prices need no trades, so the last few are kept, and more from the first that is in doubt.
- Nothing changes unless a revision is published. Values are never revised.
"""

from decimal import Decimal
from hashlib import blake2b

from engine.basics.errors import FAILURES
from engine.basics.times import MINUTE, SECOND, span
from engine.calculator.close_calculation import Closed, calculate_close
from engine.calculator.live_index import LiveIndex
from engine.calculator.market_at_close import MarketAtClose
from engine.calculator.progress import NEVER, Sealed
from engine.index import ROUTINE
from engine.messages.outputs import SELF, Composition, Correction, Notice, Output

_LEAST_OFFICIAL, _MOST_OFFICIAL = 3, 10
_NEGLIGIBLE = Decimal("0.00001")  # Merely recounting a window can move a level by this fraction.
_AFTERMATH = 15 * MINUTE  # How long a close that seemed complete can still take in late trades.
# How often a close is checked for new input, unless the index's interval is shorter.
_OFTEN, _SELDOM = 15 * SECOND, 5 * MINUTE
LONGEST_DELAY = _SELDOM + _OFTEN  # The longest time from a close's last late trade to its revision.


def keep(live: LiveIndex, sealed: Sealed, closed: Closed | None, now: int) -> None:
    """Keeps a close for revision. This is called as each close is sealed; `closed` is None if it failed."""
    progress, official = live.progress, live.definition.close.official
    _record(sealed, closed)
    # An index that has not started will start later, and a revision would move that start.
    if not (sealed.before.started or closed):
        progress.forget_closes()
    elif official:
        progress.revisable = _worth_keeping([*progress.revisable, sealed][-_MOST_OFFICIAL:])
    else:
        sealed.counted = sealed.seen = MarketAtClose(live, sealed.day, sealed.close, now).completeness()
        progress.revisable, progress.revise_at = [sealed], next_look(live, now)


def revise_if_changed(live: LiveIndex, now: int) -> list[Output]:
    """Checks the kept closes for new input, and revises those that it changes."""
    progress = live.progress
    due = progress.reference_changed and any(sealed.doubted for sealed in progress.revisable)
    why = "Reference data for this close has arrived or been corrected."
    progress.reference_changed, progress.revise_at = False, NEVER
    if live.definition.close.official:
        outputs = _revise(live, why, now)
        progress.revisable = _worth_keeping(progress.revisable)
        return outputs

    (sealed,) = progress.revisable
    market = MarketAtClose(live, sealed.day, sealed.close, now)
    before, sealed.seen = sealed.seen, market.completeness()
    # Wait until the late trades have all arrived, so that they cause one revision and not one a page.
    arriving = sealed.seen != before or bool(market.awaited_venues([]))
    if sealed.seen != sealed.counted and not arriving:
        due, why = True, "More trades of this close's window have arrived."
    outputs = []
    if due:
        outputs, sealed.counted = _revise(live, why, now), sealed.seen
    if arriving or now < market.end + _AFTERMATH:
        progress.revise_at = next_look(live, now)
    elif sealed.doubted or live.shared.coverage.behind(market.end):
        progress.revise_at = next_look(live, now, _SELDOM)
    else:
        progress.forget_closes()
    return outputs


def _revise(live: LiveIndex, why: str, now: int) -> list[Output]:
    progress, standing = live.progress, (live.index, live.progress.opened)
    live.index = type(live.index)(live.definition, live.shared.reference, progress.revisable[0].before)
    outputs: list[Output] = []
    results = []
    for sealed in progress.revisable:
        before, progress.opened = live.index.state, None
        try:
            closed = calculate_close(live, sealed, MarketAtClose(live, sealed.day, sealed.close, now), [])
        except FAILURES:
            closed = None
        results.append((sealed, before, closed))
    changed = [(sealed, closed) for sealed, _, closed in results if closed and _differs(live, sealed, closed)]
    if not changed or any(sealed.level and not closed for sealed, _, closed in results):
        live.index, progress.opened = standing
        return []

    for sealed, closed in changed:
        warnings = [o for o in closed.following if isinstance(o, Notice) and o.kind not in ROUTINE]
        outputs += [] if sealed.suspended else [correction(sealed, closed, why), *warnings]
    for sealed, before, closed in results:
        sealed.before = before
        _record(sealed, closed)
    progress.opened = None
    live.changes += 1
    return outputs


def _differs(live: LiveIndex, sealed: Sealed, closed: Closed) -> bool:
    """Says whether to publish a revision. An undoubted close is not revised for a negligible change."""
    if sealed.level and not (live.definition.close.official or sealed.doubted or _doubted(closed)):
        published = Decimal(sealed.level)
        return abs(Decimal(closed.close.level) - published) > _NEGLIGIBLE * abs(published)
    return _digest(closed) != sealed.digest


def correction(sealed: Sealed, closed: Closed, why: str) -> Correction:
    close = closed.close
    return Correction(
        *(close.index, close.time, "close", close.level, close.status, sealed.level, SELF, why),
        date=close.date,
        compositions=[output for output in closed.following if isinstance(output, Composition)],
        flags=close.flags,
        doubts=close.doubts,
    )


def _record(sealed: Sealed, closed: Closed | None) -> None:
    if closed:
        sealed.level, sealed.digest = closed.close.level, _digest(closed)
        sealed.doubted = _doubted(closed)


def _doubted(closed: Closed) -> bool:
    return any(doubt.flag != "override" for doubt in closed.close.doubts)


def _digest(closed: Closed) -> str:
    """Returns a hash of all that makes a revision worth publishing: the level, flags and holdings."""
    close, compositions = closed.close, [o for o in closed.following if isinstance(o, Composition)]
    terms = [
        f"{item.kind} {item.divisor} {part.asset} {part.units} {part.cap_factor}"
        for item in compositions
        if item.kind != "announced"
        for part in item.components
    ]
    return blake2b(
        "|".join([close.level, close.status, *close.flags, *terms]).encode(), digest_size=16
    ).hexdigest()


def _worth_keeping(closes: list[Sealed]) -> list[Sealed]:
    first_doubt = next((at for at, sealed in enumerate(closes) if sealed.doubted), len(closes))
    return closes[min(first_doubt, max(0, len(closes) - _LEAST_OFFICIAL)) :]


def next_look(live: LiveIndex, now: int, every: int = _OFTEN) -> int:
    every = min(every, span(live.definition.interval))
    return (now // every + 1) * every
