// The table of the markets that make up an asset's composite.

import { h } from "../dom.js";
import { amount, duration, price, signed } from "../format.js";
import { badge, card, share, table } from "../widgets.js";

function counted({ outlier, penalty, weight }) {
  if (outlier) return badge("Outlier", "bad", "Its price is too far from the composite to count.");
  if (penalty < 1) return badge("Penalised", "warn", "Its weight is reduced because it has not traded lately.");
  return weight ? badge("Counted", "good") : badge("No weight", "muted");
}

export function marketsCard(asset, view, aside) {
  // They are sorted by volume, not weight, so that a market keeps its row when it becomes an outlier.
  const markets = (view?.markets ?? []).toSorted(
    (a, b) => b.volume - a.volume || a.venue.localeCompare(b.venue),
  );
  const largest = Math.max(...markets.map((market) => market.weight));
  return card(
    `Venues for ${asset}`,
    aside,
    table(
      [
        ["Venue", (market) => [market.venue, h("small.narrow", null, market.symbol)]],
        ["Market", (market) => market.symbol, "muted wide"],
        ["Price", (market) => price(market.price), "number"],
        [
          "From composite",
          (market) => `${signed((market.price / view.price - 1) * 100, 3)}%`,
          "number muted wide",
        ],
        ["Weight", (market) => share(market.weight, largest), "number"],
        ["Status", counted],
        ["Penalty", (market) => `× ${market.penalty}`, "number"],
        ["Age", (market) => duration(market.age), "number"],
        ["Volume", (market) => amount(market.volume), "number"],
        ["As traded", (market) => price(market.last_price), "number"],
      ],
      markets,
      `The price of ${asset} does not come from any venue's trades.`,
    ),
  );
}
