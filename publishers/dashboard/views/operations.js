// The page that shows the service's health, its venues, and what has been announced or corrected.

import { store, now } from "../store.js";
import { h, patch } from "../dom.js";
import { NONE, count, duration, epoch, level } from "../format.js";
import { badge, card, facts, failure, note, table, tiles } from "../widgets.js";
import { eventsCard } from "./events.js";

const STATES = { live: ["Live", "good"], connecting: ["Connecting", "warn"], down: ["Down", "bad"] };
const QUIET = 300;

export function operationsView(context) {
  const health = h("div.stack");
  const lists = [
    eventsCard(context, "Corrections", "correction", { limit: 20 }),
    eventsCard(context, "Notices", "notice", { limit: 30 }),
  ];
  function draw() {
    const { status, statusError: error } = store;
    if (status) patch(health, figures(status), decisions(status), venues(status));
    else if (error?.status === 403)
      patch(health, note("The service's health is shown to keys that may read every index."));
    else patch(health, error ? failure(error) : note("Loading…"));
    for (const list of lists) list.draw();
  }
  return {
    title: "Operations",
    nodes: [h("h1", null, "Operations"), health, ...lists.map((list) => list.node)],
    draw,
  };
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const lag = (seconds) => (seconds != null && seconds < 10 ? `${seconds.toFixed(2)} s` : duration(seconds));

function figures({ ready, calculator_lag, archive_lag, connections, venues, subscribers }) {
  const feeds = (all) => new Set(all.map(({ venue }) => venue)).size;
  const views = Object.values(venues);
  return tiles([
    ["Service", ready ? h("span.good", null, "Ready") : h("span.bad", null, "Not ready")],
    ["Venues live", `${feeds(connections.filter(({ state }) => state === "live"))} of ${feeds(connections)}`],
    ["Calculator lag", lag(calculator_lag)],
    ["Archive lag", lag(archive_lag)],
    [
      "Trades left out",
      count(sum(views.flatMap((view) => Object.values(view.left_out)))),
      `${count(sum(views.map((view) => view.accepted)))} accepted`,
    ],
    ["Subscribers", count(subscribers)],
  ]);
}

function decisions({ suspended, overrides, terminated }) {
  const rows = [
    ...suspended.map((id) => [id, badge("Suspended", "bad")]),
    ...terminated.map((id) => [id, badge("Ended", "muted")]),
    ...Object.entries(overrides).map(([asset, price]) => [asset, `Price overridden: ${level(price)}`]),
  ];
  return rows.length > 0 && card("Decisions in force", null, facts(rows));
}

function venues({ connections, venues }) {
  const names = [...new Set([...connections.map(({ venue }) => venue), ...Object.keys(venues)])].sort();
  const rows = names.map((name) => {
    const feeds = connections.filter(({ venue }) => venue === name); // Two processes may read the same venue.
    const view = venues[name];
    const age = view?.last_trade ? now() - epoch(view.last_trade) : null;
    return { name, feeds, view, age, feed: feeds.find(({ state }) => state === "live") ?? feeds[0] };
  });
  const total =
    (field) =>
    ({ feeds }) =>
      feeds.length ? count(sum(feeds.map((feed) => feed[field]))) : NONE;
  return card(
    "Venues",
    "Trades are counted since the log began.",
    table(
      [
        ["Venue", ({ name }) => name],
        [
          "Feed",
          ({ feed, view }) => [
            feed ? badge(...STATES[feed.state]) : badge("No feed", "muted"),
            view?.excluded && badge("Excluded", "bad"),
            feed?.detail && h("small.detail", null, feed.detail),
          ],
        ],
        [
          "Last trade",
          ({ age }) =>
            age == null ? NONE : h("span", { class: age > QUIET && "warn" }, `${duration(age)} ago`),
          "number",
        ],
        ["Accepted", ({ view }) => count(view?.accepted), "number"],
        [
          "Left out",
          ({ view }) =>
            Object.entries(view?.left_out ?? {})
              .map(([reason, n]) => `${count(n)} ${reason.replace("_", " ")}`)
              .join(", ") || NONE,
        ],
        ["Reconnects", total("reconnects"), "number"],
        ["Gaps", total("gaps"), "number"],
        ["Unreadable", total("unreadable"), "number"],
      ],
      rows,
      "No venue has reported yet.",
    ),
  );
}
