// The cards, tables, badges and links that the views are made of.

import { h } from "./dom.js";
import { NONE, percent, signed } from "./format.js";

export const link = (...path) =>
  `#/${path.map((part) => encodeURIComponent(part).replaceAll("%3A", ":")).join("/")}`;
/** The address of the page that explains a value, a close, or a correction of either. */
export const explanationLink = ({ index, date, time }) => link("indices", index, "at", date ?? time);
export const badge = (text, tone, title) => h(`span.badge.${tone}`, { title }, text);
export const note = (text) => h("p.note", null, text);
export const failure = (error) => h("p.note.bad", null, error.message);

export const card = (title, aside, ...body) =>
  h(
    "section.card",
    { "aria-label": title },
    h("header", null, h("h2", null, title), aside && h("span", null, aside)),
    body,
  );

/**
 * Columns are [heading, cell(row), classes]: "number" is aligned right, and "prose" wraps.
 * On a phone, "wide" is left out and "wrap" wraps.
 */
export function table(columns, rows, empty) {
  if (!rows.length) return note(empty);
  const shown = columns.filter(Boolean);
  const head = h(
    "tr",
    null,
    shown.map(([heading, , classes]) => h("th", { scope: "col", class: classes }, heading)),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      null,
      shown.map(([, cell, classes]) => h("td", { class: classes }, cell(row))),
    ),
  );
  return h("div.scroll", null, h("table", null, h("thead", null, head), h("tbody", null, body)));
}

const terms = (name, rows) =>
  h(
    name,
    null,
    rows
      .filter(Boolean)
      .map(([term, figure, detail]) =>
        h("div", null, h("dt", null, term), h("dd", null, figure, detail && h("small", null, detail))),
      ),
  );

/** Rows are [term, figure, detail]. */
export const tiles = (rows) => terms("dl.card.tiles", rows);
export const facts = (rows) => terms("dl.facts", rows);

export const trail = (...steps) =>
  h(
    "nav.trail",
    { "aria-label": "Breadcrumb" },
    [["Indices", link()], ...steps].map(([text, href]) => h("a", { href }, text)),
  );

export const share = (fraction, largest) =>
  h(
    "span.share",
    null,
    h("span", null, h("i", { style: `width: ${(100 * fraction) / (largest || 1)}%` })),
    percent(fraction),
  );

export const toneOf = (number) => (number > 0 ? "good" : number < 0 ? "bad" : "muted");

/** Shows the change from one price or level to another in percent, and with `decimals` in points too. */
export function change(to, from, decimals) {
  if (to == null || !Number(from)) return h("span.muted", null, NONE);
  const relative = `${signed((to / from - 1) * 100, 2)}%`;
  return h(
    `span.${toneOf(to - from)}`,
    null,
    decimals == null ? relative : `${signed(to - from, decimals)} (${relative})`,
  );
}

export const corrected = (message) =>
  (message?.revision && badge("Corrected", "revised", `Revision ${message.revision}`)) || null;
