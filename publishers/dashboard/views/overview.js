// The page that lists every index.

import { store, hasEnded, headline, now } from "../store.js";
import { h, patch } from "../dom.js";
import { flagBadges, reasonLine } from "../flags.js";
import { NONE, countdown, epoch, level, moment, shortDay } from "../format.js";
import { badge, change, corrected, link, table } from "../widgets.js";
import { followSeries, withGaps } from "../series.js";
import { closingTime, nextClose, statusOf } from "../index-status.js";

const PAGE = 50;
const [WIDTH, HEIGHT] = [160, 36];

export function overviewView({ signal, redraw }) {
  const histories = new Map();
  let listed = PAGE;
  const list = h("div");
  const search = h("input", {
    type: "search",
    placeholder: "Find an index",
    "aria-label": "Find an index",
    oninput: redraw,
  });
  const more = h("button", { type: "button", onclick: () => ((listed += PAGE), redraw()) }, "Show more");
  const summary = h("p.muted");

  function history({ id, definition }) {
    const range = definition.intraday ? { seconds: 86400, step: 900 } : { limit: 30 };
    if (!histories.has(id)) histories.set(id, followSeries(id, range, redraw, signal));
    return histories.get(id);
  }

  function draw() {
    const all = [...store.indices.values()].sort((a, b) => a.id.localeCompare(b.id));
    const sought = search.value.trim().toLowerCase();
    const names = ({ id, name, definition }) =>
      [id, name, ...Object.values(definition.identifiers ?? {})].join(" ");
    const found = all.filter((index) => names(index).toLowerCase().includes(sought));
    const rows = found
      .slice(0, listed)
      .map((index) => ({ index, ...headline(index), state: statusOf(index, now(), store) }));
    const tally = Map.groupBy(all, (index) => statusOf(index, now(), store).label.toLowerCase());
    patch(summary, [...tally].map(([label, indices]) => `${indices.length} ${label}`).join(" · "));
    patch(
      list,
      table(
        [
          [
            "Index",
            ({ index, shown }) => [
              h("a.name", { href: link("indices", index.id) }, index.name),
              h("small", null, `${index.id} · ${index.currency}`),
              reasonLine(shown),
            ],
            "prose",
          ],
          [
            "Level",
            ({ shown, state }) => [
              h("span.level", { class: state.doubtful && "doubtful" }, level(shown?.level)),
              h("small", null, shown?.date ? `Close, ${shortDay(shown.date)}` : moment(shown?.time)),
            ],
            "number",
          ],
          [
            "Since close",
            ({ shown, since }) => [
              change(shown?.level, since?.level),
              since && h("small", null, level(since.level)),
            ],
            "number",
          ],
          ["Trend", ({ index }) => sparkline(history(index), index.definition.intraday), "trend"],
          [
            "Next close",
            ({ index }) => {
              if (hasEnded(index)) return NONE;
              const next = nextClose(index, store.timetables);
              const left = next && epoch(next.time) - now();
              return [left > 0 ? countdown(left) : next ? "Due" : NONE, h("small", null, closingTime(index, next))];
            },
            "number wide",
          ],
          [
            "Status",
            ({ shown, state }) => [
              badge(state.label, state.tone, state.why),
              flagBadges(shown?.doubts, state.label),
              corrected(shown),
            ],
            "state",
          ],
        ],
        rows,
        all.length ? "No index matches." : "There is no index yet, or none that your key may read.",
      ),
    );
    more.hidden = found.length <= listed;
  }

  const heading = h("div.heading", null, h("div", null, h("h1", null, "Indices"), summary), search);
  return { title: "Indices", nodes: [heading, h("section.card.overview", null, list), more], draw };
}

function sparkline(series, intraday) {
  const { points } = series;
  if (points.length < 2) return h("span.muted", null, series.loading ? "Loading…" : NONE);
  const levels = points.map((point) => Number(point.level));
  const [low, high, first, last] = [Math.min(...levels), Math.max(...levels), points[0], points.at(-1)];
  const x = (point) => (WIDTH * (point.at - first.at)) / (last.at - first.at);
  const y = (point) => 2 + (HEIGHT - 4) * (high > low ? (high - point.level) / (high - low) : 0.5);
  const d = (intraday ? withGaps(series) : points)
    .map((point, i, all) => point && `${all[i - 1] ? "L" : "M"}${x(point).toFixed(1)} ${y(point).toFixed(1)}`)
    .join("");
  const label = `${intraday ? "24 hours" : `${points.length} closes`}: from ${level(first.level)} to ${level(last.level)}`;
  const box = {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": label,
  };
  return h("span", { title: label }, h("svg.sparkline", box, h("path", { d })));
}
