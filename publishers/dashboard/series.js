// Loads an index's history over a range, and keeps it up to date from the stream.

import { get } from "./api.js";
import { store, on } from "./store.js";
import { epoch, iso, span } from "./format.js";

const gcd = (a, b) => (b ? gcd(b, a % b) : a);

/**
 * Follows the values of the `seconds` up to the newest one, about `step` seconds apart. Without `seconds` it follows
 * the closes. The result's `points` are messages in order of time. Until all are there, it has `loading` or `error` set.
 */
export function followSeries(id, { seconds, step = 1, limit = 10_000 }, changed, signal) {
  const { definition, value } = store.indices.get(id);
  const of = seconds ? "value" : "close";
  const interval = span(definition.interval);
  const spacing = (step * interval) / gcd(step, interval); // Values fall on multiples of the interval.
  const series = { points: [], loading: true, error: null, spacing };
  const known = new Map();

  function add(messages) {
    for (const message of messages) {
      const at = epoch(message.time);
      if ((message.revision ?? 0) >= (known.get(at)?.revision ?? 0)) known.set(at, { ...message, at });
    }
    const times = [...known.keys()].sort((a, b) => a - b);
    const newest = times.at(-1);
    for (const at of seconds ? times : []) {
      if (at <= newest - seconds || (at % spacing && at !== newest)) known.delete(at);
    }
    series.points = times.map((at) => known.get(at)).filter(Boolean);
    changed();
  }

  async function load() {
    if (signal.aborted) return;
    const range = seconds && value ? { from: iso(epoch(value.time) - seconds), step: `${spacing}s` } : {};
    try {
      const { items } = await get(`v1/indices/${id}/${of}s`, { ...range, order: "desc", limit }, signal);
      Object.assign(series, { loading: false, error: null });
      if (!signal.aborted) add(seconds && value ? [...items, value] : items);
    } catch (error) {
      series.error = error;
      changed();
      setTimeout(load, 2000 + 2000 * Math.random());
    }
  }

  on(
    `${of} correction`,
    (message) => message.index === id && (message.of ?? of) === of && add([message]),
    signal,
  );
  load();
  return series;
}

/** Returns the points, with a null where values are missing, so that no line is drawn across. */
export function withGaps({ points, spacing }) {
  const gap = (i) => (points[i] && points[i - 1] ? points[i].at - points[i - 1].at : 0);
  // A gap is also compared with its neighbours, since values may have been further apart in the past.
  const broken = (i) => gap(i) > 2.5 * Math.max(spacing, gap(i - 1), gap(i + 1));
  return points.flatMap((point, i) => (broken(i) ? [null, point] : [point]));
}
