// One index's chart, over a range that the reader chooses.

import { store } from "../store.js";
import { timeChart } from "../chart.js";
import { h, patch } from "../dom.js";
import { mainReason } from "../flags.js";
import { day, epoch, level, moment } from "../format.js";
import { explanationLink } from "../widgets.js";
import { followSeries, withGaps } from "../series.js";

const RANGES = {
  "1H": { seconds: 3600 },
  "1D": { seconds: 86400, step: 60 },
  "1W": { seconds: 7 * 86400, step: 900 },
  "1M": { seconds: 31 * 86400, step: 3600 },
  Closes: {},
};
const SERIES = [
  { colour: "--accent", as: "area" },
  { colour: "--muted", as: "dashes" },
  { colour: "--warn", as: "dots" },
  { colour: "--revised", as: "dots" },
];
const KEYS = [null, ["muted", "Last close"], ["warn", "In doubt"], ["revised", "Corrected"]];

export function historyCard({ signal, redraw }, id) {
  const names = store.indices.get(id).definition.intraday ? Object.keys(RANGES) : ["Closes"];
  const buttons = names.map((name) => h("button", { type: "button", onclick: () => choose(name) }, name));
  const box = h("div.chart", { role: "img" });
  const legend = h("p.legend");
  let [chosen, series, chart, following] = [];
  let points = [];
  let dirty = true;

  function choose(name) {
    following?.abort();
    following = new AbortController();
    chosen = name;
    for (const button of buttons) button.ariaPressed = button.textContent === name;
    const changed = () => ((dirty = true), redraw());
    series = followSeries(id, RANGES[name], changed, AbortSignal.any([signal, following.signal]));
    chart?.destroy();
    chart = null;
    changed();
  }

  function tip(i) {
    const point = points[i];
    if (!point) return "No values were published at this time.";
    const remarks = [
      ...(point.flags ?? [point.status === "stale" && "stale"]),
      point.delayed && "delayed",
      point.revision && "corrected",
    ];
    const first = [level(point.level), ...remarks.filter(Boolean)].join(" · ");
    return [first, when(point), mainReason(point)].filter(Boolean).join("\n");
  }

  function pick(i) {
    if (points[i]) location.hash = explanationLink(points[i]);
  }

  function draw() {
    if (!dirty) return;
    dirty = false;
    const daily = chosen === "Closes";
    points = daily ? series.points : withGaps(series);
    const close = daily ? null : store.indices.get(id).close;
    const levels = (wanted) => points.map((point) => (point && wanted(point) ? Number(point.level) : null));
    const columns = [
      levels(() => true),
      points.map((point) => (close && point?.at >= epoch(close.time) ? Number(close.level) : null)),
      levels((point) => point.status === "stale"),
      levels((point) => point.revision),
    ];
    const times = points.map((point, i) => (daily ? epoch(point.date) : (point?.at ?? points[i - 1].at + 1)));
    chart ??= timeChart(box, { series: SERIES, tip, pick, daily });
    chart.show([times, ...columns]);

    const { length, 0: first, [length - 1]: last } = series.points;
    const kind = `${daily ? "close" : "value"}${length === 1 ? "" : "s"}`;
    const shown = length ? `${length} ${kind}, ${when(first)} to ${when(last)}` : `No ${kind} yet`;
    box.ariaLabel = `Chart of ${shown}`;
    patch(
      legend,
      KEYS.map(
        (key, i) => key && columns[i].some((y) => y != null) && h("span", null, h(`i.${key[0]}`), key[1]),
      ),
      series.error
        ? h("span.bad", null, `The history cannot be shown. ${series.error.message}`)
        : h(
            "span",
            null,
            series.loading ? "Loading…" : length ? "Choose a point to see how it was calculated." : `${shown}.`,
          ),
    );
  }

  signal.addEventListener("abort", () => chart?.destroy());
  const { value, close } = store.indices.get(id);
  choose(names.length === 1 ? "Closes" : value && close ? "1D" : "1H");
  const header = h(
    "header",
    null,
    h("h2", null, "Level"),
    h("div.choices", { role: "group", "aria-label": "Range" }, buttons),
  );
  return { node: h("section.card", { "aria-label": "Level" }, header, box, legend), draw };
}

const when = (point) => (point.date ? day(point.date) : moment(point.time));
