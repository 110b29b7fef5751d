// The page of one index: its level, what it holds, and what comes next.

import { address, download } from "../api.js";
import { store, hasEnded, headline, now } from "../store.js";
import { h, patch } from "../dom.js";
import { doubtList, doubtsOf, flagBadges, mainFlag, marks, reasonLine } from "../flags.js";
import { countdown, day, epoch, iso, level, moment, percent, place, shortDay, span } from "../format.js";
import {
  badge, card, change, corrected, explanationLink, facts, failure, link, table, tiles, trail,
} from "../widgets.js";
import { followSeries } from "../series.js";
import { closingTime, nextClose, statusOf } from "../index-status.js";
import { eventsCard } from "./events.js";
import { historyCard } from "./history.js";
import { announced, components, current } from "./holdings.js";

const CLOSES_LISTED = 10;

export function indexView(context, id) {
  const { signal, redraw } = context;
  const [top, held, side] = [h("div.stack"), h("div.stack"), h("div.stack")];
  const closes = followSeries(id, { limit: CLOSES_LISTED + 1 }, redraw, signal);
  const history = historyCard(context, id);
  const notices = eventsCard(context, "Notices", "notice", { index: id, limit: 6 });
  const corrections = eventsCard(context, "Corrections", "correction", { index: id, limit: 6 });

  function draw() {
    const index = store.indices.get(id);
    patch(top, summary(index), calendar(index));
    patch(held, components(index), announced(index));
    patch(side, closesCard(closes), terms(index));
    for (const part of [history, notices, corrections]) part.draw();
  }

  const left = h("div.stack", null, held, notices.node, corrections.node);
  const lower = h("div.split", null, left, h("div.stack", null, side, lookUp(id), downloads(id)));
  return { title: store.indices.get(id).name, nodes: [trail([id]), top, history.node, lower], draw };
}

function summary(index) {
  const { shown, since } = headline(index);
  const state = statusOf(index, now(), store);
  const warming =
    shown?.warming && badge("Warming up", "muted", "Some markets are weighted by less than a full period of volume.");
  const { close } = index;
  const saidBelow = shown?.doubts?.length > 0 && state.label === mainFlag(shown).label;
  return [
    h(
      "div.heading",
      null,
      h(
        "div",
        null,
        h("h1", null, index.name),
        h(
          "p.remark",
          null,
          badge(state.label, state.tone),
          flagBadges(shown?.doubts, state.label),
          corrected(shown),
          warming,
          !state.doubtful && ` ${state.why}`,
        ),
      ),
      h(
        "div.quote",
        null,
        h(
          "p",
          null,
          h("span.level", { class: state.doubtful && "doubtful" }, level(shown?.level)),
          h("span.muted", null, ` ${index.currency}`),
        ),
        shown &&
          h(
            "p",
            null,
            since && [change(shown.level, since.level, index.definition.decimals), " · "],
            h(
              "a",
              { href: explanationLink(shown), title: "See how this number was calculated" },
              shown.date ? `Close of ${day(shown.date)}` : moment(shown.time),
            ),
          ),
      ),
    ),
    h(
      `p.callout.${state.tone}`,
      { hidden: !state.doubtful || saidBelow },
      state.why,
      shown?.status === "stale" && [" ", h("a", { href: explanationLink(shown) }, "See how it was calculated")],
    ),
    doubtsOf(shown, { of: shown }),
    close !== shown && doubtList(`The close of ${day(close?.date)} is flagged.`, close?.doubts, { of: close }),
  ];
}

/** Returns whether the close reads its whole `window`. Other closes read only the last minutes, or no trades. */
function windowed({ id, definition }) {
  const { window_start, next_close } = store.timetables?.indices[id] ?? {};
  return Boolean(window_start) && epoch(next_close) - epoch(window_start) === span(definition.close.window);
}

/** Writes a method's name as words, so that "plain-vwap" becomes "Plain VWAP". */
const methodName = (method) =>
  method.replaceAll("-", " ").replace(/\b\wwap\b|^\w/g, (letters) => letters.toUpperCase());

function calendar(index) {
  const { close, prices } = index;
  const next = nextClose(index, store.timetables);
  const ended = hasEnded(index);
  const left = next && epoch(next.time) - now();
  const composition = current(index);
  const indicative = next && prices && prices.next_close === next.time ? prices.indicative_close : null;
  const exposure = composition?.overlay?.exposure;
  const at = closingTime(index, next);
  return tiles([
    [
      "Last close",
      level(close?.level),
      close && [`${day(close.date)} `, marks(close)],
    ],
    !ended && !next && ["Next close", at, "On the next calculation day"],
    left > 0 && ["Next close", countdown(left), next.date ? `${shortDay(next.date)}, ${at}` : at],
    next && left <= 0 && ["Next close", "Due", next.due && `By ${moment(next.due)} UTC at the latest`],
    !ended && (indicative || windowed(index)) && [
      "Indicative close",
      level(indicative),
      indicative
        ? "From the trades of the close window so far"
        : next?.opens && `Shown from ${moment(next.opens).slice(0, -3)} UTC`,
    ],
    exposure && ["Exposure", percent(exposure), `To ${index.definition.underlying?.id ?? "the basket"}`],
    !ended && composition?.next_review && ["Next review", day(composition.next_review)],
    !ended && composition?.next_rebalance && ["Next rebalance", day(composition.next_rebalance)],
  ]);
}

function closesCard({ points, loading, error }) {
  const rows = points
    .map((close, i) => ({ close, before: points[i - 1] }))
    .reverse()
    .slice(0, CLOSES_LISTED);
  return card(
    "Closes",
    null,
    error
      ? failure(error)
      : table(
          [
            [
              "Date",
              ({ close }) => [
                h("a", { href: explanationLink(close) }, day(close.date)),
                " ",
                marks(close),
                reasonLine(close),
              ],
              "prose",
            ],
            ["Level", ({ close }) => level(close.level), "number"],
            ["Change", ({ close, before }) => change(close.level, before?.level), "number"],
          ],
          rows,
          loading ? "Loading…" : "There is no close yet.",
        ),
  );
}

function terms(index) {
  const {
    identifiers: { isin, ric, bloomberg } = {},
    close,
    hours,
    calculation_days,
    intraday,
    interval,
  } = index.definition;
  const window = windowed(index) ? ` over ${close.window}` : "";
  return card(
    "Terms",
    null,
    facts([
      ["Id", index.id],
      isin && ["ISIN", isin],
      ric && ["RIC", ric],
      bloomberg && ["Bloomberg", bloomberg],
      ["Days", calculation_days === "all" ? "Every day" : "Business days"],
      hours && ["Hours", `${hours.start} to ${hours.end} ${place(close.zone)}`],
      ["Values", intraday ? `Every ${interval}` : "Closes only"],
      ["Close", `${methodName(close.method)}${window}`],
    ]),
  );
}

/** A form that opens the explanation of any value, for those who cannot point at the chart. */
function lookUp(id) {
  const { definition, value } = store.indices.get(id);
  if (!definition.intraday) return null;
  const field = h("input", {
    type: "datetime-local",
    step: 1,
    required: true,
    "aria-label": "Time in UTC",
    value: value?.time.slice(0, 19),
  });
  const onsubmit = (event) => {
    event.preventDefault();
    const [asked, interval] = [epoch(`${field.value}Z`), span(definition.interval)];
    location.hash = link("indices", id, "at", iso(asked - (asked % interval)));
  };
  return card("Explain a value", "UTC", h("form.actions", { onsubmit }, field, h("button", null, "Explain")));
}

function downloads(id) {
  const problem = h("div", { role: "alert" });
  const lastDay = () => ({ from: iso(epoch(store.indices.get(id).value?.time ?? iso(now())) - 86400) });
  const button = (text, route, query = () => ({}), name = route) =>
    h(
      "button",
      {
        type: "button",
        onclick: () => {
          const url = address(`v1/indices/${id}/${route}`, { format: "csv", ...query() });
          download(url, `${id}-${name}${store.simulated ? "-simulated" : ""}.csv`).then(
            () => patch(problem),
            (error) => patch(problem, failure(error)),
          );
        },
      },
      text,
    );
  return card(
    "Downloads",
    "CSV",
    h(
      "div.actions",
      null,
      button("Closes", "closes"),
      button("Flags of closes", "closes", () => ({ flags: true }), "flags"),
      button("Compositions", "composition"),
      store.indices.get(id).definition.intraday && button("Values of the last 24 h", "values", lastDay),
    ),
    problem,
  );
}
