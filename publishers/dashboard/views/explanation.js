// How one published value or close was calculated: its components, and their venues at that moment.

import { get } from "../api.js";
import { store, now, on } from "../store.js";
import { h, patch } from "../dom.js";
import { doubtList, doubtsOf, flagBadges, marks } from "../flags.js";
import { amount, count, day, epoch, iso, level, moment, percent, price, withMoments } from "../format.js";
import { badge, card, facts, link, note, share, table, trail } from "../widgets.js";
import { correctionsTable } from "./events.js";
import { marketChartCard } from "./market-chart.js";
import { marketsCard } from "./markets.js";

const LEFT_OUT_LISTED = 20;
const DOUBTS_LISTED = 100;
const CHARTED_AFTERWARDS = 120; // The chart goes on for this many seconds after the number, to show what followed.
let last = {}; // An explanation is costly to calculate, so it is kept while the reader goes through its components.
on("correction loaded", () => (last = {}));

export function explanationView(context, id, at, chosen) {
  const { signal } = context;
  const top = h("div.stack", null, note("Recalculating from the logged trades…"));
  const rest = h("div.stack");
  let chart = null;

  async function load() {
    try {
      const path = `v1/indices/${id}/explain`;
      const found = last.path === path && last.at === at ? last.found : await get(path, { at }, signal);
      last = { path, at, found };
      // Unless the reader chose a component, the venues shown are those of the first one in doubt.
      const asset = chosen ?? found.doubts?.find((doubt) => found.assets[doubt.asset])?.asset;
      patch(top, summary(found, chosen));
      patch(rest, details(found, at, asset));
      if (!chart && found.assets[asset] && !signal.aborted) {
        const end = Math.min(epoch(found.time) + CHARTED_AFTERWARDS, Math.max(epoch(found.time), Math.floor(now())));
        chart = marketChartCard(context, id, asset, iso(end));
        top.after(chart.node);
      }
    } catch (error) {
      patch(rest);
      patch(top, h("h1", null, "No explanation"), h("p.callout.bad", null, error.message));
    }
  }

  on(
    "correction",
    (message) => message.index === id && [message.time, message.date].includes(at) && load(),
    signal,
  );
  load();
  const steps = chosen ? [[at, link("indices", id, "at", at)], [chosen]] : [[at]];
  const nodes = [trail([id, link("indices", id)], ...steps), top, rest];
  return { title: `${id} at ${at}`, nodes, draw: () => chart?.draw() };
}

function summary(found, asset) {
  const { index, of, time, composition, revisions = [] } = found;
  const revision = revisions.at(-1);
  const what =
    of === "close" ? `Close of ${day(composition.date)}` : `Value at ${day(time)} ${time.slice(11, 19)}`;
  const unlisted = (doubt) => !found.doubts?.some((each) => each.reason === doubt.reason);
  const { name, currency } = store.indices.get(index);
  return [
    h(
      "div.heading",
      null,
      h(
        "div",
        null,
        h("h1", null, what),
        h(
          "p.remark",
          null,
          marks(revision ?? found),
          ` ${name}`,
        ),
      ),
      h(
        "p.quote",
        null,
        h("span.level", null, level((revision ?? found).level)),
        h("span.muted", null, ` ${currency}`),
      ),
    ),
    doubtsOf(revision ?? found, { most: DOUBTS_LISTED }),
    revision &&
      h(
        "p.callout.revised",
        null,
        `This number has been corrected. The rest of this page explains the level first published, ${level(found.level)}.`,
      ),
    revision && card("Revisions", null, correctionsTable(revisions)),
    revision && doubtList("The first publication was flagged.", found.doubts, { most: DOUBTS_LISTED }),
    asset && doubtList(`The price of ${asset} was flagged.`, found.assets[asset]?.doubts?.filter(unlisted)),
  ];
}

function details(found, at, asset) {
  return [
    asset &&
      marketsCard(
        asset,
        found.assets[asset],
        found.assets[asset] && `Composite ${price(found.assets[asset].price)} at ${moment(found.time)}`,
      ),
    components(found, at),
    h("div.split.even", null, arithmetic(found), leftOut(found)),
  ];
}

const worth = ({ units, cap_factor, price, fx }) => units * cap_factor * price * fx;

function components({ index, composition, pricing, assets, doubts = [] }, at) {
  const doubted = Map.groupBy(doubts, ({ asset }) => asset);
  const rows = composition.components.toSorted((a, b) => b.weight - a.weight);
  const exactly = (field, format) => (row) => h("span", { title: row[field] }, format(row[field]));
  const used = (field) => rows.some((row) => Number(row[field]) !== 1);
  const method = ({ asset }) => withMoments(pricing[asset] ?? "");
  const alike = new Set(rows.map(method)).size === 1;
  return card(
    "Components",
    Object.keys(assets).length ? "Choose one to see its venues." : null,
    table(
      [
        [
          "Asset",
          ({ asset }) => [
            assets[asset] ? h("a.name", { href: link("indices", index, "at", at, asset) }, asset) : asset,
            " ",
            flagBadges(doubted.get(asset)),
          ],
        ],
        ["Price", exactly("price", price), "number"],
        ["Weight", (row) => share(row.weight, rows[0].weight), "number"],
        ["Units", exactly("units", amount), "number"],
        used("cap_factor") && ["Cap factor", exactly("cap_factor", price), "number"],
        used("fx") && ["FX", exactly("fx", price), "number"],
        ["Worth", (row) => amount(worth(row)), "number"],
        !alike && ["Priced by", method, "muted prose"],
      ],
      rows,
    ),
    alike && note(`Priced by: ${method(rows[0])}.`),
  );
}

function arithmetic({ composition: { components, adjustment, divisor, overlay }, level: published, calculation }) {
  const total = components.reduce((sum, each) => sum + worth(each), 0);
  const accrued = `Per year, accrued for ${overlay?.days}/${overlay?.day_count} of a year`;
  return card(
    "From components to the level",
    null,
    facts([
      ["Worth of the components", amount(total)],
      Number(adjustment) !== 0 && ["Less the adjustment", level(adjustment)],
      ["Divided by the divisor", level(divisor)],
      ...(overlay
        ? [
            [
              "Underlying",
              price(overlay.underlying),
              `${price(overlay.previous_underlying)} at the previous close`,
            ],
            ["Exposure", percent(overlay.exposure, 4)],
            overlay.rate && !overlay.cash_rate && ["Funding rate", percent(overlay.rate, 4)],
            overlay.cash_rate && ["Cash rate", percent(overlay.cash_rate, 4)],
            overlay.borrowing_rate && ["Borrowing rate", percent(overlay.borrowing_rate, 4)],
            overlay.fees && ["Fees", percent(overlay.fees), accrued],
            overlay.decrement && ["Decrement", percent(overlay.decrement), accrued],
            overlay.decrement_points && ["Decrement in points", level(overlay.decrement_points), accrued],
            ["Previous level", price(overlay.previous_level)],
          ]
        : []),
      ["Level", h("strong", null, level(published))],
      ["Calculation", calculation, "The version of the rules that applied"],
    ]),
  );
}

function leftOut({ left_out: trades = [], left_out_counts: counts = {}, of }) {
  const summary = Object.entries(counts)
    .map(([reason, n]) => `${count(n)} ${reason.replace("_", " ")}`)
    .join(", ");
  return card(
    "Trades left out",
    summary,
    table(
      [
        ["Received", (trade) => moment(trade.received), "muted"],
        ["Market", (trade) => [trade.venue, h("small", null, trade.symbol)]],
        ["Price", (trade) => price(trade.price), "number"],
        ["Reason", (trade) => badge(trade.reason.replace("_", " "), "warn")],
      ],
      trades.slice(0, LEFT_OUT_LISTED),
      `No trade was left out of this ${of}.`,
    ),
    trades.length > LEFT_OUT_LISTED && note(`These are the first ${LEFT_OUT_LISTED}.`),
  );
}
