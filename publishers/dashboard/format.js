// Formats numbers and times. A level stays the string that was published: it never passes through a float.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const UNITS = { s: 1, m: 60, h: 3600, d: 86400 };
export const NONE = "–";

export const level = (text) =>
  text?.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ",")) ?? NONE;

const fixed = new Map();
export function places(number, count) {
  if (!fixed.has(count)) {
    fixed.set(
      count,
      new Intl.NumberFormat("en-US", { minimumFractionDigits: count, maximumFractionDigits: count }),
    );
  }
  return fixed.get(count).format(number);
}

/** Formats a price with six significant digits, and at least two decimal places. */
export function price(value) {
  if (value == null) return NONE;
  const magnitude = Math.floor(Math.log10(Math.abs(value) || 1));
  return places(Number(value), Math.min(18, Math.max(2, 5 - magnitude)));
}

export const count = (number) => (number == null ? NONE : places(number, 0));
export const amount = (value) => (Math.abs(value) >= 1e5 ? count(Number(value)) : price(value));
export const percent = (fraction, digits = 2) =>
  fraction == null ? NONE : `${places(fraction * 100, digits)}%`;

export function signed(number, digits) {
  const size = places(Math.abs(number), digits);
  return /[1-9]/.test(size) ? `${number > 0 ? "+" : "−"}${size}` : size;
}

/** Converts a message's time to seconds since 1970. */
export const epoch = (time) => Date.parse(time) / 1000;
export const iso = (seconds) => new Date(seconds * 1000).toISOString().replace(".000", "");
export const day = (date) =>
  date ? `${Number(date.slice(8, 10))} ${MONTHS[date.slice(5, 7) - 1]} ${date.slice(0, 4)}` : NONE;
export const clock = (time) => time.slice(11, 19);
export const shortDay = (date) => day(date).replace(` ${new Date().getUTCFullYear()}`, "");
export const moment = (time) => (time ? `${shortDay(time)} ${clock(time)}` : NONE);
export const withMoments = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, moment);

const clocks = new Map();
/** Returns the hour and minute of a time in a definition's zone, which may be a fixed offset such as "UTC+1". */
export function wallClock(time, timeZone) {
  const [, sign, hours, minutes = 0] = timeZone.match(/^(?:UTC)?([+-])(\d+)(?::(\d+))?$/) ?? [];
  if (sign) return clock(iso(epoch(time) + Number(`${sign}${hours * 3600 + minutes * 60}`))).slice(0, 5);
  if (!clocks.has(timeZone))
    clocks.set(timeZone, new Intl.DateTimeFormat("en-GB", { timeZone, timeStyle: "short" }));
  return clocks.get(timeZone).format(Date.parse(time));
}

export const place = (zone) => zone.split("/").pop().replaceAll("_", " ");

/** Returns the seconds in a definition's duration, such as "15s". */
export const span = (text) =>
  [...text.matchAll(/(\d+)([smhd])/g)].reduce((sum, [, n, unit]) => sum + n * UNITS[unit], 0);

export function duration(seconds) {
  if (seconds == null) return NONE;
  const whole = Math.max(0, Math.floor(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
  return `${Math.floor(whole / 86400)} d ${Math.floor((whole % 86400) / 3600)} h`;
}

export function countdown(seconds) {
  const days = Math.floor(seconds / 86400);
  return `${days ? `${days} d ` : ""}${clock(iso(Math.floor(seconds)))}`;
}
