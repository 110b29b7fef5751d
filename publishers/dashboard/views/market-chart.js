// A chart of each venue's price against an asset's composite. Outliers and doubts are the calculator's verdicts.

import { get } from "../api.js";
import { store } from "../store.js";
import { timeChart } from "../chart.js";
import { h, patch } from "../dom.js";
import { flagLabel } from "../flags.js";
import { epoch, iso, moment, price, signed, span, withMoments } from "../format.js";
import { link } from "../widgets.js";

const SECONDS_SHOWN = 600;
const GAP_SECONDS = 20; // No line is drawn between samples that are further apart than this.
const RETRY_MILLISECONDS = 5000;
const COLOURS = 11;
const OUTLIERS_IN_TIP = 4;

const nameOf = ({ venue, symbol }) => `${venue} ${symbol}`;

/**
 * The card starts with the ten minutes up to the time `to`, or up to now, which the service calculates again from
 * its log. `add` appends a newer sample.
 */
export function marketChartCard({ signal, redraw }, id, asset, to) {
  const box = h("div.chart", { role: "img" });
  const [legend, aside] = [h("p.legend"), h("span")];
  const byTime = new Map();
  let [chart, drawnMarkets, problem] = [];
  let [samples, loading, dirty] = [[], true, true];

  function add(...more) {
    for (const sample of more) {
      const markets = new Map(sample.markets.map((market) => [nameOf(market), market]));
      byTime.set(epoch(sample.time), { ...sample, markets, at: epoch(sample.time) });
    }
    const oldest = Math.max(...byTime.keys()) - SECONDS_SHOWN;
    for (const at of byTime.keys()) if (at < oldest) byTime.delete(at);
    dirty = true;
    redraw();
  }

  async function load() {
    if (signal.aborted) return;
    let items = [];
    try {
      ({ items } = await get(`v1/indices/${id}/markets/${encodeURIComponent(asset)}`, { to }, signal));
      problem = null;
    } catch (error) {
      problem = error.status === 404 ? null : error; // A new component has no past to show.
      if ([0, 503].includes(error.status)) setTimeout(load, RETRY_MILLISECONDS);
    }
    loading = false;
    if (!signal.aborted) add(...items);
  }

  function tip(i) {
    const sample = samples[i];
    if (!sample) return "No prices were received for this time.";
    const outliers = [...sample.markets.values()].filter((market) => market.outlier);
    const distance = (market) => signed((market.price / sample.price - 1) * 100, 1);
    return [
      `Composite ${price(sample.price)} at ${moment(sample.time)}`,
      ...(sample.doubts ?? []).map(({ flag, reason }) => `${flagLabel(flag)}: ${withMoments(reason)}`),
      ...outliers
        .slice(0, OUTLIERS_IN_TIP)
        .map((market) => `Outlier: ${nameOf(market)} at ${price(market.price)} (${distance(market)}%)`),
      outliers.length > OUTLIERS_IN_TIP && `There are ${outliers.length - OUTLIERS_IN_TIP} more outliers.`,
    ]
      .filter(Boolean)
      .join("\n");
  }

  /** Opens the explanation of the index's value that is nearest to the sample. */
  function pick(i) {
    const { definition, value } = store.indices.get(id);
    if (!samples[i] || !value) return;
    const interval = span(definition.interval);
    const nearest = Math.min(Math.round(samples[i].at / interval) * interval, epoch(value.time));
    location.hash = link("indices", id, "at", iso(nearest), asset);
  }

  function draw() {
    if (!dirty) return;
    dirty = false;
    const known = [...byTime.values()].sort((a, b) => a.at - b.at);
    samples = known.flatMap((each, i) => (each.at - known[i - 1]?.at > GAP_SECONDS ? [null, each] : [each]));
    const markets = new Map(known.flatMap((sample) => [...sample.markets]));
    const names = [...markets.keys()].sort();
    const venues = [...new Set(names.map((name) => markets.get(name).venue))];
    const colour = (venue) => `--venue-${venues.indexOf(venue) % COLOURS}`;
    const column = (name, keep) =>
      samples.map((sample) => {
        const market = sample?.markets.get(name);
        return market && keep(market) ? market.price : null;
      });
    const doubted = (i) => samples[i]?.doubts?.length > 0;

    if (drawnMarkets !== (drawnMarkets = names.join())) {
      const series = [
        ...names.map((name) => ({ colour: colour(markets.get(name).venue), as: "thin" })),
        { colour: "--ink", as: "thick" },
        ...names.map(() => ({ colour: "--bad", as: "small dots" })),
      ];
      chart?.destroy();
      chart = timeChart(box, { series, tip, pick, shaded: doubted });
    }
    chart.show([
      samples.map((sample, i) => sample?.at ?? samples[i - 1].at + 1),
      ...names.map((name) => column(name, () => true)),
      samples.map((sample) => sample?.price ?? null),
      ...names.map((name) => column(name, (market) => market.outlier)),
    ]);

    const all = known.flatMap((sample) => [...sample.markets.values()]);
    const outliers = [...new Set(all.filter((market) => market.outlier).map(({ venue }) => venue))].sort();
    const flags = [...new Set(known.flatMap(({ doubts = [] }) => doubts.map(({ flag }) => flagLabel(flag))))];
    box.hidden = !known.length && !loading;
    box.ariaLabel = `Chart of ${known.length} composite prices of ${asset} and of ${names.length} markets`;
    patch(aside, known.length > 0 && `${moment(known[0].time)} to ${moment(known.at(-1).time)}`);
    patch(
      legend,
      known.length > 0 && h("span", null, h("i.line.thick", { style: "color: var(--ink)" }), "Composite"),
      venues.map((venue) => h("span", null, h("i.line", { style: `color: var(${colour(venue)})` }), venue)),
      outliers.length > 0 && h("strong", null, h("i.bad"), `Left out as an outlier: ${outliers.join(", ")}`),
      flags.length > 0 && h("strong", null, h("i.shade"), flags.join(", ")),
      problem && h("span.bad", null, `The earlier prices cannot be shown. ${problem.message}`),
      loading && h("span", null, "Calculating the earlier prices from the log…"),
      !loading && !problem && !known.length && h("span", null, `${asset} has no composite price in this span.`),
    );
  }

  signal.addEventListener("abort", () => chart?.destroy());
  load();
  const title = `${asset} on each venue, against the composite`;
  const header = h("header", null, h("h2", null, title), aside);
  return { node: h("section.card", { "aria-label": title }, header, box, legend), add, draw };
}
