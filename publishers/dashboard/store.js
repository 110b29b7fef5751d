// Keeps each index's newest messages, by following the stream.
//
// `seq` is that of the last message received, so a new connection resumes with no gap. If the service cannot
// resume, everything is loaded again and the event "loaded" rebuilds the view. A connection counts as live
// from its first heartbeat, which says that it has caught up, until it closes or falls silent.

import { address, get, getAll, key, latest } from "./api.js";
import { epoch } from "./format.js";

const TYPES = ["value", "prices", "close", "composition", "correction", "notice", "definition"];
const SILENCE = 25_000; // Heartbeats come every 10 s.
const STATUS_EVERY = 3000;

export const store = {
  indices: new Map(),
  connection: "connecting", // Or "live", "lost", "locked".
  heard: null, // When the connection was last known to be live.
  simulated: false,
  timetables: null,
  status: null,
  statusError: null,
};

let seq = null;
let log; // The name of the log that `seq` belongs to.
let skew = 0;
let failures = 0;
const events = new EventTarget();
const emit = (type, detail) => events.dispatchEvent(new CustomEvent(type, { detail }));

/** Calls back on each message of these types, or on "loaded", "connection" and "status", until `signal` aborts. */
export function on(types, callback, signal) {
  for (const type of types.split(" "))
    events.addEventListener(type, (event) => callback(event.detail), { signal });
}

/** Returns the time in seconds by the service's clock, since the reader's may be wrong. */
export const now = () => Date.now() / 1000 + skew;

function become(connection) {
  if (store.connection === connection) return;
  store.connection = connection;
  emit("connection", connection);
}

export async function connect() {
  try {
    // A request comes first even on a resume, because a browser does not say why a websocket was refused.
    if (seq === null) await load();
    else await get("v1/indices", { limit: 1, short: true });
    await listen();
  } catch (error) {
    if (error.status === 401) return become("locked");
    if (error.status === undefined) reportError(error);
  }
  become("lost");
  setTimeout(connect, Math.min(5000, 250 * 2 ** failures++) * (1 + Math.random() / 2));
}

async function load() {
  const [all] = await Promise.all([getAll("v1/indices", { short: true }), loadTimetables()]);
  store.indices = new Map(all.items.map((index) => [index.id, index]));
  store.simulated = Boolean(all.simulated);
  [seq, log] = [all.seq, undefined];
  emit("loaded");
}

/** Returns the close before the latest. It is fetched once, and after that the stream keeps it up to date. */
function previousClose(index) {
  if (index.close && !("previous" in index)) {
    index.previous = null;
    const { date } = index.close;
    latest(`v1/indices/${index.id}/closes`, 2).then(
      (closes) => index.close.date === date && (index.previous ??= closes.find((each) => each.date < date)),
      () => setTimeout(() => index.previous ?? delete index.previous, 5000),
    );
  }
  return index.previous;
}

export const hasEnded = ({ id }) => Boolean(store.timetables?.terminated.includes(id));

/** Returns the number to show (the newest, or an ended index's final close) and the close to measure its change from. */
export function headline(index) {
  const { value, close } = index;
  if (value && (!close || (epoch(value.time) > epoch(close.time) && !hasEnded(index))))
    return { shown: value, since: close };
  return { shown: close, since: previousClose(index) };
}

/** Follows the stream. The promise resolves when the connection ends. */
function listen() {
  return new Promise((resolve) => {
    const url = address("v1/stream").href.replace(/^http/, "ws");
    const socket = new WebSocket(url, key() ? ["tickdex", `key.${key()}`] : []);
    const end = () => {
      clearTimeout(silence);
      socket.onmessage = socket.onclose = null;
      socket.close();
      resolve();
    };
    let silence = setTimeout(end, SILENCE);
    socket.onclose = end;
    socket.onopen = () =>
      socket.send(JSON.stringify({ op: "subscribe", indices: ["*"], types: TYPES, after: seq, log }));
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      clearTimeout(silence);
      silence = setTimeout(end, SILENCE);
      const otherLog = message.type !== "error" && Boolean(message.simulated) !== store.simulated;
      if (otherLog || message.code === "too_old" || message.code === "ahead") seq = null;
      if (otherLog || message.type === "error") return end();
      seq = message.seq;
      take(message);
      if (store.connection === "live") store.heard = now();
      emit(message.type, message);
    };
  });
}

function take(message) {
  if (message.type === "heartbeat") {
    skew = epoch(message.time) - Date.now() / 1000;
    log = message.log;
    failures = 0;
    return become("live");
  }
  if (message.type === "definition") {
    const { index: id, definition } = message;
    const terms = { id, definition, name: definition.name || id, currency: definition.currency };
    store.indices.set(id, { compositions: {}, ...store.indices.get(id), ...terms });
  }
  const index = store.indices.get(message.index);
  if (!index) return;
  if (message.type === "close") advance(index, message.date);
  if (["value", "prices", "close"].includes(message.type)) index[message.type] = message;
  if (message.type === "composition") index.compositions[message.kind] = message;
  if (message.type === "correction") correct(index, message);
}

function advance(index, date) {
  if (index.close && date <= index.close.date) return;
  index.previous = index.close;
}

function correct(index, correction) {
  const { of, time, date, compositions = [] } = correction;
  if (of === "close") advance(index, date); // It may supply a close that was missed.
  if (!index[of] || epoch(time) >= epoch(index[of].time)) index[of] = correction;
  else if (of === "close" && date >= index.previous?.date) index.previous = correction;
  for (const revised of compositions) {
    const held = index.compositions[revised.kind];
    const order = held ? revised.date.localeCompare(held.date) || epoch(revised.time) - epoch(held.time) : 0;
    if (order >= 0) index.compositions[revised.kind] = revised;
  }
}

/** If the request fails, the last timetables stay, so that missing values still show as late. */
async function loadTimetables() {
  store.timetables = await get("v1/timetables").catch(() => store.timetables);
}

export async function pollTimetables() {
  if (!document.hidden && store.connection === "live") await loadTimetables();
  emit("status");
  setTimeout(pollTimetables, STATUS_EVERY);
}

/** Polls the service's status, and stops if the key may not read it. */
export async function pollStatus() {
  try {
    if (!document.hidden) [store.status, store.statusError] = [await get("v1/status"), null];
  } catch (error) {
    [store.status, store.statusError] = [null, error];
  }
  emit("status");
  if (![401, 403].includes(store.statusError?.status)) setTimeout(pollStatus, STATUS_EVERY);
}
