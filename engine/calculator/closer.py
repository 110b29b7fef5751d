"""The three steps of a close.

In "window", the close starts to collect trades. In "hold", the closing time comes and the live prices are
kept as they stand. In "seal", once its input is complete, the close is calculated and published.
"""

from datetime import timedelta

from engine.basics.errors import FAILURES, cause, with_advice
from engine.basics.times import HOUR, SECOND, format_time, span
from engine.basics.wording import some_names
from engine.calculator import revising
from engine.calculator.close_calculation import Closed, calculate_close
from engine.calculator.live_index import LiveIndex
from engine.calculator.market_at_close import MarketAtClose, MarketSoFar
from engine.calculator.progress import NEVER, Sealed, plan_close
from engine.index.days import NoCloseDueError
from engine.messages.outputs import Notice, Output

_USUAL_DELAY = HOUR  # Official prices take a while to arrive, so only a longer wait is worth a notice.
_SLOW_FEEDS = 15 * SECOND


class Closer:
    """Takes one index through its closes."""

    def __init__(self, live: LiveIndex) -> None:
        self._live, self._progress, self._rule = live, live.progress, live.definition.close

    def step(self, now: int, outputs: list[Output]) -> None:
        live, progress, rule = self._live, self._progress, self._rule
        start, end = rule.period(progress.close)
        if progress.step == "window":
            if rule.raw_trades:
                for asset in live.index.wanted(progress.close_day):
                    live.composites.kept.keep_tape(asset, start, end, now)
            progress.step, progress.step_at = "hold", self.open_window(now)
        elif progress.step == "hold" and now < progress.close:
            progress.step_at = self.open_window(now)
        elif progress.step == "hold":
            live.composites.held(progress.close)
            progress.step, progress.step_at = "seal", end + span(rule.settle)
        elif (again := self.wait(now, outputs)) > now:
            progress.step_at = again
        else:
            self._seal(now, outputs)

    def open_window(self, now: int) -> int:
        """Starts collecting trades if the window has begun. Returns the time of the next step."""
        start, end = self._rule.period(self._progress.close)
        if not self._rule.official:
            if now < start:
                return start
            composites = self._live.composites
            window = composites.open_window(start, end, now)
            missed = window.opened == now and composites.covered_since(start, now) > start
            # Running feeds fetch past trades only for markets that are new to them. So the window would look
            # complete, although these composites have missed the earlier trades of all other markets.
            if missed and self._live.shared.coverage.venues:
                window.interrupted(start, now)
        return self._progress.close

    def wait(self, now: int, outputs: list[Output]) -> int:
        """Returns when to look again if the close still waits for input, and otherwise `now`."""
        live, progress, rule = self._live, self._progress, self._rule
        limit = progress.close + span(rule.wait if rule.official else rule.refetch_wait)
        if now >= limit:
            return now
        if rule.official:
            awaited, what, again = self.missing_prices(), "the official prices or rates of", limit
            tell_at = progress.close + (0 if rule.lag else _USUAL_DELAY)
            if live.definition.calculation_days == "priced":  # The day may not be a calculation day at all.
                tell_at = limit
        else:
            market = MarketAtClose(live, progress.close_day, progress.close, now)
            assets = sorted(live.index.wanted(progress.close_day))
            awaited = sorted(market.awaited_venues(assets)) or self._new_markets(market, assets, now)
            what, again, tell_at = "trades from", min(limit, now + SECOND), progress.close + _SLOW_FEEDS
        if not awaited:
            return now
        if now < tell_at:
            return min(again, tell_at)
        if progress.told_waiting != progress.close_day:
            progress.told_waiting = progress.close_day
            names = some_names(awaited)
            text = f"The close of {progress.close_day} waits for {what} {names}"
            outputs.append(
                live.notice(now, "close-waiting", f"{text}, until {format_time(limit)} at the latest.")
            )
        return again

    def _new_markets(self, market: MarketAtClose, assets: list[str], now: int) -> list[str]:
        """Returns the markets to wait for.

        An index added during the window may close before feeds subscribe.
        """
        live = self._live
        if not live.shared.live or market.window.opened <= market.start:
            return []
        priced = live.composites.prices(now).keys() | live.overrides.keys()
        return [f"the markets of {asset}" for asset in assets if asset not in priced]

    def missing_prices(self) -> list[str]:
        """Returns the assets and currency pairs that have no official row for the close yet."""
        live, day = self._live, self._live.definition.price_day(self._progress.close_day)
        wanted = live.index.wanted(self._progress.close_day) - live.overrides.keys()
        missing = sorted(asset for asset in wanted if live.shared.reference.price_on(asset, day) is None)
        return [*missing, *live.index.old_rates(wanted, day)]

    def note_loss(self, now: int) -> None:
        """Notes, after the log up to now was lost, that the pending close may have been published in it."""
        progress = self._progress
        if progress.step == "seal" and now >= self._rule.period(progress.close)[1] + span(self._rule.settle):
            progress.maybe_seen = progress.close

    def market(self, sealed: Sealed, now: int) -> MarketSoFar:
        return MarketAtClose(self._live, sealed.day, sealed.close, now)

    def keep_for_revision(self, sealed: Sealed, closed: Closed | None, now: int) -> None:
        revising.keep(self._live, sealed, closed, now)

    def _seal(self, now: int, outputs: list[Output]) -> None:
        live, progress, day = self._live, self._progress, self._progress.close_day
        sealed = Sealed(
            day=day,
            close=progress.close,
            before=live.index.state,
            overrides=dict(sorted(live.overrides.items())),
            official=progress.official,
            suspended=progress.suspended,
            final=progress.ending,
        )
        closed, due = None, True
        try:
            closed = calculate_close(live, sealed, self.market(sealed, now), outputs)
        except NoCloseDueError:
            due = False
        except FAILURES as error:
            text = with_advice(f"No close for {day}: {cause(error)}", error)
            outputs.append(live.notice(now, "no-close", text))
        if closed and progress.suspended:
            outputs.append(live.notice(now, "no-close", f"No close for {day}: the index is suspended."))
            outputs += [output for output in closed.following if isinstance(output, Notice)]
        elif closed and progress.maybe_seen == progress.close:
            why = "The log was lost around this close, so this replaces any close that was published then."
            outputs.append(revising.correction(sealed, closed, why))
            outputs += [output for output in closed.following if isinstance(output, Notice)]
        elif closed:
            outputs += [closed.close, *closed.following]
            outputs += [live.notice(now, kind, text) for kind, text in closed.remarks]
        self.keep_for_revision(sealed, closed, now)

        if self._rule.official:
            progress.official = progress.close
        progress.first_open_day = day + timedelta(days=1)
        plan_close(progress, live.index, progress.first_open_day, progress.close)
        # A doubted close at zero may still be revised, so the index then ends only at the next close.
        progress.ending |= live.index.ended and (not closed or closed.close.status == "ok")
        if progress.ending and (due or live.index.ended):
            progress.terminated, progress.boundary, progress.step_at = True, NEVER, NEVER
            last = (
                f"Its final close is {closed.close.level}"
                if closed and not sealed.suspended
                else "It has no close"
            )
            outputs.append(
                live.notice(now, "terminated", f"{live.definition.id} has ended. {last} on {day}.")
            )
