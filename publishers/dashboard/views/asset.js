// The page of one component: its composite price, and the venues that the price is made of.

import { get } from "../api.js";
import { store, now } from "../store.js";
import { h, patch } from "../dom.js";
import { doubtList } from "../flags.js";
import { duration, epoch, moment, percent, price } from "../format.js";
import { failure, link, note, tiles, trail } from "../widgets.js";
import { marketChartCard } from "./market-chart.js";
import { marketsCard } from "./markets.js";

const POLL_MILLISECONDS = 2000;
const OLD_AFTER_SECONDS = 30;

export function assetView(context, id, asset) {
  const { signal, redraw } = context;
  const [body, below] = [h("div.stack"), h("div.stack")];
  const chart = marketChartCard(context, id, asset);
  let [markets, error] = [];

  async function poll() {
    if (signal.aborted) return;
    try {
      [markets, error] = [await get(`v1/indices/${id}/markets`), null];
      if (markets.assets[asset]) chart.add({ ...markets.assets[asset], time: markets.time });
    } catch (refusal) {
      error = refusal;
    }
    redraw();
    setTimeout(poll, POLL_MILLISECONDS);
  }

  function draw() {
    chart.draw();
    if (!markets) return patch(body, error ? failure(error) : note("Loading…"));
    const { definition, prices, value } = store.indices.get(id);
    const { pricing } = definition;
    const view = markets.assets[asset];
    const all = view?.markets ?? [];
    const age = now() - epoch(markets.time);
    const doubt = error?.message ?? (age > OLD_AFTER_SECONDS && `These figures are ${duration(age)} old.`);
    const inValue = value?.doubts?.filter((each) => each.asset === asset) ?? [];
    const stale = prices?.stale.includes(asset) && !inValue.length;
    patch(
      body,
      h("p.callout.bad", { hidden: !doubt }, doubt),
      h(
        "p.callout.warn",
        { hidden: !stale },
        `${asset} was stale in the last value: it had no recent trade.`,
      ),
      doubtList(`The price of ${asset} is flagged.`, view?.doubts),
      doubtList(`${asset} is flagged in the newest value.`, inValue, { of: value }),
      tiles([
        [
          "Composite price",
          h("span", { class: doubt && "doubtful" }, price(view?.price)),
          view && `Last changed ${moment(view.time)}`,
        ],
        ...Object.entries(prices?.vwaps ?? {}).map(([window, by]) => [
          `VWAP ${window}`,
          price(by[asset]),
          `Up to ${moment(prices.time)}`,
        ]),
        ["Markets counted", `${all.filter((market) => market.weight > 0).length} of ${all.length}`],
        [
          "Outliers",
          String(all.filter((market) => market.outlier).length),
          `Markets over ${percent(pricing.outlier_ratio - 1, 1)} from the composite`,
        ],
      ]),
    );
    patch(
      below,
      marketsCard(asset, view, `At ${moment(markets.time)}`),
      note(
        `The composite is the weighted mean of these prices. A market's weight is its volume over the last ` +
          `${pricing.volume_hours} hours times its penalty, which falls with every ${pricing.penalty_step} that it goes ` +
          "without a trade. An outlier has no weight. Age is the time from its last trade to the composite's last change.",
      ),
    );
  }

  poll();
  const heading = h(
    "div",
    null,
    h("h1", null, asset),
    h("p.muted", null, `A component of ${store.indices.get(id).name}`),
  );
  return {
    title: `${asset} in ${id}`,
    nodes: [trail([id, link("indices", id)], [asset]), heading, body, chart.node, below],
    draw,
  };
}
