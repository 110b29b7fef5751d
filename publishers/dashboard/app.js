// The frame around the views: which one is shown, the connection's state, and the theme.

import { key, useKey } from "./api.js";
import { store, connect, now, on, pollStatus, pollTimetables } from "./store.js";
import { h, patch } from "./dom.js";
import { clock, iso, moment } from "./format.js";
import { troubleSwitch } from "./switch.js";
import { note, trail } from "./widgets.js";
import { assetView } from "./views/asset.js";
import { explanationView } from "./views/explanation.js";
import { indexView } from "./views/index.js";
import { keyView } from "./views/key.js";
import { operationsView } from "./views/operations.js";
import { overviewView } from "./views/overview.js";

const CONNECTION = {
  connecting: "Connecting",
  live: "Connected",
  lost: "Disconnected",
  locked: "Key needed",
};
const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const trouble = troubleSwitch(byId("simulated"), byId("switch"));
let view = null; // {title, nodes, draw}
let leaving = new AbortController();
let loaded = false;
let pending = false;

function choose(context) {
  if (store.connection === "locked") return keyView();
  const [section, id, kind, ...rest] = location.hash.slice(2).split("/").map(decoded);
  if (!section) return overviewView(context);
  if (section === "operations") return operationsView(context);
  if (section === "indices" && store.indices.has(id)) {
    if (!kind) return indexView(context, id);
    if (kind === "assets" && rest[0]) return assetView(context, id, rest[0]);
    if (kind === "at" && rest[0]) return explanationView(context, id, ...rest);
  }
  const nodes = [
    trail(),
    h("h1", null, "Not found"),
    note("There is no such page or index, or your key may not read it."),
  ];
  return { title: "Not found", nodes };
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function show() {
  if (!loaded && store.connection !== "locked") return;
  leaving.abort();
  leaving = new AbortController();
  view = choose({ signal: leaving.signal, redraw });
  main.replaceChildren(...view.nodes);
  draw();
}

/** Draws on the next frame, so that messages which arrive together cause only one drawing. */
function redraw() {
  if (pending) return;
  pending = true;
  requestAnimationFrame(() => {
    pending = false;
    draw();
  });
}

function draw() {
  const { connection, simulated, status, heard } = store;
  const problems = status?.problems.join(" ");
  const lost = connection === "lost";
  document.body.dataset.connection = connection;
  document.title = [lost && "Disconnected", simulated && "Simulated", view?.title, "Tickdex"]
    .filter(Boolean)
    .join(" · ");
  patch(byId("connection"), CONNECTION[connection]);
  patch(byId("clock"), `${clock(iso(now()))} UTC`);
  byId("simulated").hidden = !simulated;
  byId("trouble").hidden = !lost && !problems;
  const since = heard
    ? `Nothing has been received since ${moment(iso(heard))} UTC.`
    : "The service does not answer.";
  const [what, detail] = lost
    ? ["Disconnected.", `${since} Trying again.`]
    : ["The service is not ready.", problems];
  patch(byId("trouble"), h("strong", null, what), ` ${detail ?? ""}`);
  const operations = location.hash === "#/operations";
  byId("to-operations").ariaCurrent = operations ? "page" : null;
  byId("to-indices").ariaCurrent = operations ? null : "page";
  trouble.draw();
  view?.draw?.();
}

const root = document.documentElement;
if (localStorage.getItem("theme")) root.dataset.theme = localStorage.getItem("theme");
byId("theme").addEventListener("click", () => {
  const dark = root.dataset.theme
    ? root.dataset.theme === "dark"
    : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (root.dataset.theme = dark ? "light" : "dark"));
});
byId("forget").hidden = !key();
byId("forget").addEventListener("click", () => useKey(null));

addEventListener("hashchange", () => {
  show();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
on("loaded", () => {
  loaded = true;
  show();
});
on("connection", (connection) => (connection === "locked" ? show() : draw()));
on("value prices close composition correction definition status", redraw);
setInterval(redraw, 1000);
connect();
pollStatus();
pollTimetables();
