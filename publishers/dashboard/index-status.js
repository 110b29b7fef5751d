// Chooses the label that is shown beside an index, such as Live, Closed or Late.
// Flags come from the calculator, and so do the times at which values and closes are due (/v1/timetables).

import { mainFlag } from "./flags.js";
import { day, duration, epoch, moment, place, span, wallClock } from "./format.js";

const VALUE_GRACE = 10;
const CLOSE_GRACE = 60;

/** Returns the index's next close as {time, date, due, opens}, or null. The timetable can be a few seconds behind the stream. */
export function nextClose({ id, prices, close }, timetables) {
  if (timetables?.terminated.includes(id)) return null;
  const timetable = timetables?.indices[id];
  const ahead = (time) => time && !(close && epoch(close.time) >= epoch(time));
  if (ahead(timetable?.next_close))
    return { time: timetable.next_close, date: timetable.close_date, due: timetable.close_due, opens: timetable.window_start };
  return ahead(prices?.next_close) ? { time: prices.next_close } : null;
}

/** Returns text such as "13:00 New York". On a half day it differs from the time in the definition. */
export const closingTime = ({ definition: { close } }, next) =>
  `${next ? wallClock(next.time, close.zone) : close.time} ${place(close.zone)}`;

const doubt = (label, tone, why) => ({ label, tone, why, doubtful: true });
const resting = (label, why) => ({ label, tone: "muted", why });

/** Returns {label, tone, why}, and sets `doubtful` if the number shown is flagged or out of date. */
export function statusOf(index, now, { connection, timetables }) {
  const { id, definition, value, close, prices } = index;
  if (connection === "connecting") return resting("Connecting", "The page is catching up with the service.");
  if (connection !== "live")
    return doubt("Disconnected", "bad", "This is the last number received. It may be out of date.");
  if (timetables?.terminated.includes(id))
    return resting("Ended", `This index is terminated.${close ? ` Its last close was on ${day(close.date)}.` : ""}`);
  if (timetables?.suspended.includes(id))
    return doubt("Suspended", "bad", "The administrator has suspended this index.");

  const next = nextClose(index, timetables);
  if (definition.intraday) {
    const state = lateOrClosed(index, now, timetables?.indices[id] ?? {});
    if (state?.doubtful) return state;
    // The last value was heading for a close that the calculator has since passed by.
    const awaited = nextClose({ prices, close });
    if (state && awaited && next && epoch(awaited.time) < Math.min(now, epoch(next.time)))
      return doubt("No close", "bad", `The close at ${moment(awaited.time)} UTC was not published.`);
    if (state) return state;
  }
  if (next?.due && now > epoch(next.due) + CLOSE_GRACE)
    return doubt("Close overdue", "bad", `The close of ${day(next.date)} has not been published.`);

  const shown = definition.intraday ? value : close;
  if (shown?.status === "stale") {
    const { label, meaning } = mainFlag(shown);
    return doubt(label, "warn", meaning);
  }
  if (!definition.intraday) return resting("End of day", `This index has one level a day, its close at ${closingTime(index, next)}.`);
  if (value.delayed) return doubt("Delayed", "warn", "This value was published late.");
  return { label: "Live", tone: "good", why: `A new value comes every ${definition.interval}.` };
}

/** Returns the status that says why no values are arriving, or null if they are. */
function lateOrClosed({ definition, value }, now, { values_from, values_until }) {
  const from = values_from ? epoch(values_from) : -Infinity;
  const until = values_until ? epoch(values_until) : Infinity;
  if (now < from) return resting("Closed", `Values resume at ${moment(values_from)} UTC.`);
  if (!value) return resting("No value yet", "The index is waiting for the prices of its components.");

  const patience = 2 * span(definition.interval) + VALUE_GRACE;
  const silentAt = (time) => time - Math.max(from, epoch(value.time)) > patience;
  // If the timetable still shows hours that ended a while ago, the calculator has stopped.
  if (until < now && now < until + patience + CLOSE_GRACE && !silentAt(until))
    return resting("Closed", "The day's values are complete.");
  const age = duration(now - epoch(value.time));
  return silentAt(now) ? doubt("Late", "bad", `No value has come for ${age}. The last was at ${moment(value.time)} UTC.`) : null;
}
