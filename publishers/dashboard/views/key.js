import { key, useKey } from "../api.js";
import { h } from "../dom.js";

export function keyView() {
  // Only what a header and a websocket protocol can carry.
  const pattern = String.raw`\s*[\w.~\-]+\s*`;
  const field = h("input", {
    id: "key",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "off",
    pattern,
  });
  const onsubmit = (event) => {
    event.preventDefault();
    useKey(field.value.trim());
  };
  const form = h(
    "form.card.unlock",
    { onsubmit },
    h("h1", null, "This service needs a key"),
    h("p.muted", null, "Its administrator issues them. Yours is kept until you close this tab."),
    key() && h("p.callout.bad", { role: "alert" }, "That key was refused. It is wrong, or has been revoked."),
    h("label", { for: "key" }, "API key"),
    field,
    h("button.primary", null, "Open the dashboard"),
  );
  return { title: "Key needed", nodes: [form] };
}
