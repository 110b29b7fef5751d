// The cards that list notices and corrections, newest first.

import { latest } from "../api.js";
import { store, on } from "../store.js";
import { h, patch } from "../dom.js";
import { flagBadges } from "../flags.js";
import { day, level, moment, withMoments } from "../format.js";
import { badge, card, explanationLink, failure, link, note, table } from "../widgets.js";

const about = ({ index }) =>
  store.indices.has(index) ? h("a", { href: link("indices", index) }, index) : (index ?? "All");

const COLUMNS = {
  notice: (named) => [
    ["Time", (notice) => moment(notice.time), "muted"],
    named && ["Index", about],
    ["Kind", (notice) => badge(notice.kind, "muted")],
    ["Notice", (notice) => withMoments(notice.text), "prose fill"],
  ],
  correction: (named) => [
    named && ["Index", about],
    [
      "Revises",
      (correction) =>
        h(
          "a",
          { href: explanationLink(correction) },
          correction.date ? `Close of ${day(correction.date)}` : moment(correction.time),
        ),
    ],
    ["Was", (correction) => h("s", null, level(correction.previous)), "number muted"],
    ["Now", (correction) => [flagBadges(correction.doubts), " ", level(correction.level)], "number"],
    ["Revision", (correction) => correction.revision, "number wide"],
    ["Why", ({ who, why }) => [why, h("small", null, who)], "prose fill"],
  ],
};

export const correctionsTable = (corrections) => table(COLUMNS.correction(false), corrections);

/** `type` is "notice" or "correction". With `index`, the card lists only those that concern that index. */
export function eventsCard({ signal, redraw }, title, type, { index, limit }) {
  const body = h("div");
  // A feed's gaps are addressed to every index, and would crowd out its own notices.
  const concerns = (message) => !index || (message.index ? message.index === index : message.kind !== "gap");
  let messages = [];
  let instead = note("Loading…");

  function add(...more) {
    const bySeq = new Map([...messages, ...more].map((message) => [message.seq, message]));
    messages = [...bySeq.values()]
      .filter(concerns)
      .sort((a, b) => b.seq - a.seq)
      .slice(0, limit);
    redraw();
  }

  async function load() {
    if (signal.aborted) return;
    try {
      add(...(await latest(`v1/${type}s`, index ? 200 : limit, { index })));
      instead = null;
    } catch (error) {
      instead = failure(error);
      setTimeout(load, 3000);
    }
  }

  on(type, add, signal);
  load();
  const draw = () =>
    patch(body, instead?.cloneNode(true) ?? table(COLUMNS[type](!index), messages, `There are no ${type}s.`));
  return { node: card(title, null, body), draw };
}
