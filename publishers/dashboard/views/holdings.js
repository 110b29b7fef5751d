// What an index holds now, and what it will hold after an announced rebalance.

import { h } from "../dom.js";
import { flagBadges } from "../flags.js";
import { hasEnded } from "../store.js";
import { day, epoch, moment, percent, price } from "../format.js";
import { badge, card, change, link, share, table } from "../widgets.js";

export const current = ({ compositions: { opening, closing } }) =>
  !opening || closing?.date > opening.date ? closing : opening;

export function components(index) {
  const composition = current(index);
  const { prices, definition } = index;
  // Prices from before a change of units, such as a split, would give wrong weights.
  const fresh = composition && prices && epoch(prices.time) >= epoch(composition.time);
  // A correction revises a value, but not the prices that came with it.
  const live = fresh && !index.value?.revision && !hasEnded(index) ? prices : null;
  const closed = new Map(index.compositions.closing?.components.map((each) => [each.asset, each]));
  const rows = (composition?.components ?? [])
    .map((each) => {
      const latest = live?.prices[each.asset] ?? each.price;
      const before = closed.get(each.asset);
      const from =
        before?.units === each.units || composition.time === index.close?.time ? before?.price : null;
      return { ...each, latest, from, worth: each.units * each.cap_factor * latest * each.fx };
    })
    .sort((a, b) => b.worth - a.worth);
  const total = rows.reduce((sum, row) => sum + row.worth, 0);
  const window = Object.keys(live?.vwaps ?? {})[0];
  const doubts = Map.groupBy((live ? index.value : index.close)?.doubts ?? [], ({ asset }) => asset);
  const name = ({ asset }) => [
    definition.intraday ? h("a.name", { href: link("indices", index.id, "assets", asset) }, asset) : asset,
    " ",
    doubts.has(asset) ? flagBadges(doubts.get(asset)) : live?.stale.includes(asset) && badge("Stale", "warn"),
  ];
  return card(
    "Components",
    composition && `As of ${moment((live ?? composition).time)}`,
    table(
      [
        ["Asset", name, "wrap"],
        ["Price", (row) => price(row.latest), "number"],
        live && ["Since close", (row) => change(row.latest, row.from), "number"],
        window && [`VWAP ${window}`, (row) => price(live.vwaps[window][row.asset]), "number wide"],
        ["Weight", (row) => share(row.worth / total, rows[0].worth / total), "number"],
      ],
      rows,
      "The index has not started yet.",
    ),
  );
}

export function announced(index) {
  const coming = index.compositions.announced;
  if (!coming || coming.date <= (index.close?.date ?? "")) return null;
  const weights = (composition) =>
    new Map(composition?.components.map(({ asset, weight }) => [asset, weight]));
  const [before, after] = [weights(current(index)), weights(coming)];
  const assets = [...new Set([...after.keys(), ...before.keys()])].sort(
    (a, b) => (after.get(b) ?? 0) - (after.get(a) ?? 0),
  );
  return card(
    "Announced composition",
    `For the rebalance of ${day(coming.date)}`,
    table(
      [
        [
          "Asset",
          (asset) => [
            `${asset} `,
            !before.has(asset) && badge("Joins", "good"),
            !after.has(asset) && badge("Leaves", "bad"),
          ],
        ],
        ["At the open", (asset) => percent(before.get(asset)), "number"],
        ["Announced", (asset) => percent(after.get(asset)), "number"],
      ],
      assets,
    ),
  );
}
