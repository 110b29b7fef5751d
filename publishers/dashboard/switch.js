// The switch that causes trouble on the simulated market. It appears only if the service offers it.

import { KEY_PATTERN, get, key, post } from "./api.js";
import { store, now } from "./store.js";
import { h, patch } from "./dom.js";
import { duration, epoch } from "./format.js";
import { link } from "./widgets.js";

const POLL_MILLISECONDS = 3000;
// It is kept apart from the key for reading, so that the key of an earlier demo cannot lock the whole page.
const STORED_KEY = "switch key";

/** Returns the index in which to watch an asset: of those that hold it, the one with the fewest components. */
function indexHolding(asset) {
  const size = (index) => Object.keys(index.prices.prices).length;
  const holding = [...store.indices.values()].filter((index) => index.prices?.prices[asset]);
  return holding.sort((a, b) => size(a) - size(b))[0];
}

function underWay({ kind, title, expect, venue, asset, end }) {
  const index = indexHolding(asset);
  const where = [kind !== "outage" && `of ${asset}`, venue && `on ${venue}`].filter(Boolean).join(" ");
  return [
    h("p", null, h("strong", null, `${title} ${where}: ${duration(epoch(end) - now())} left.`), ` ${expect}`),
    h(
      "p.watch",
      null,
      index && h("a", { href: link("indices", index.id, "assets", asset) }, `Watch the venues of ${asset}`),
      index && h("a", { href: link("indices", index.id) }, `Watch ${index.name}`),
      kind === "outage" && h("a", { href: link("operations") }, "Watch the feeds"),
    ),
  ];
}

/** Adds the button to `banner` and the panel to `holder` once the service offers them. Returns {draw}. */
export function troubleSwitch(banner, holder) {
  let [items, open, wanted] = [null, false, null];
  const toggle = h("button", { type: "button", onclick: () => show(!open) }, "Cause trouble");
  const [choices, running] = [h("div.kinds"), h("div.callout.warn")];
  const problem = h("p.bad", { role: "alert" });
  const field = h("input", { id: "switch-key", type: "password", required: true, autocomplete: "off", pattern: KEY_PATTERN });
  const keyForm = h(
    "form",
    { hidden: true, onsubmit: useTypedKey },
    h("label", { for: field.id }, "Administrator's key"),
    field,
    h("button.primary", null, "Use this key"),
    h("small", null, "This changes the market for everyone, so it needs a key. ", h("code", null, "make demo"), " prints one as it starts."),
  );
  const panel = h("section.card.switch", { "aria-label": "Cause trouble" }, choices, keyForm, problem);

  function show(opened) {
    open = opened;
    keyForm.hidden = true;
    patch(problem);
    if (open) scrollTo(0, 0);
    draw();
  }

  function useTypedKey(event) {
    event.preventDefault();
    sessionStorage.setItem(STORED_KEY, field.value.trim());
    field.value = "";
    cause(wanted, true);
  }

  async function cause(kind, typed = false) {
    wanted = kind;
    try {
      ({ items } = await post("v1/admin/disturb", { kind }, sessionStorage.getItem(STORED_KEY) ?? key()));
      show(false);
    } catch (error) {
      const needsKey = [401, 403].includes(error.status);
      if (needsKey) sessionStorage.removeItem(STORED_KEY);
      keyForm.hidden = !needsKey;
      patch(problem, needsKey ? typed && "That key was refused. It is wrong, or is not an administrator's." : error.message);
      if (needsKey) field.focus();
    }
  }

  // A restarted service may gain or lose the switch, so the page asks again whenever it has lost its connection.
  let offered = true;
  async function poll() {
    if (store.connection !== "live" || !store.simulated) offered = true;
    else if (offered && !document.hidden) {
      try {
        ({ items } = await get("v1/disturbances"));
      } catch (error) {
        if (error.status === 404) [items, offered] = [null, false];
      }
      draw();
    }
    setTimeout(poll, items || !offered ? POLL_MILLISECONDS : 250);
  }

  function draw() {
    if (!items || !store.simulated) return [toggle, panel, running].forEach((node) => node.remove());
    if (!toggle.isConnected) {
      banner.append(toggle);
      holder.append(panel, running);
    }
    const current = items.find(({ end }) => end && epoch(end) > now());
    toggle.ariaExpanded = open;
    panel.hidden = !open;
    running.hidden = !current;
    patch(running, current && underWay(current));
    patch(
      choices,
      items.map(({ kind, title, expect }) =>
        h(
          "div",
          null,
          h("button", { type: "button", disabled: Boolean(current), onclick: () => cause(kind) }, title),
          h("p", null, expect),
        ),
      ),
    );
  }

  poll();
  return { draw };
}
