// How the venues' prices make an asset's composite.

import { h } from "../dom.js";
import { amount, duration, price, signed } from "../format.js";
import { badge, card, share, table } from "../parts.js";

function counted({ outlier, penalty, weight }) {
  if (outlier) return badge("Outlier", "bad", "Too far from the composite to count");
  if (penalty < 1) return badge("Penalised", "warn", "Its weight falls as its last trade ages");
  return weight ? badge("Counted", "good") : badge("No weight", "muted");
}

export function marketsCard(asset, view, aside) {
  const markets = (view?.markets ?? []).toSorted((a, b) => b.weight - a.weight || a.venue.localeCompare(b.venue));
  return card(`Venues for ${asset}`, aside, table([
    ["Venue", (market) => [market.venue, h("small", null, market.symbol)]],
    ["Price", (market) => [
      price(market.price),
      h("small", null, `${signed((market.price / view.price - 1) * 100, 3)}%`),
    ], "number"],
    ["Weight", (market) => share(market.weight, markets[0].weight), "number"],
    ["Status", counted],
    ["Penalty", (market) => `× ${market.penalty}`, "number"],
    ["Age", (market) => duration(market.age), "number"],
    ["Volume", (market) => amount(market.volume), "number"],
    ["Last trade", (market) => price(market.last_price), "number"],
  ], markets, `No venue's trades make the price of ${asset}.`));
}
