// The form that asks for a key, where reading needs one.

import { KEY_PATTERN, key, useKey } from "../api.js";
import { h } from "../dom.js";

export function keyView() {
  const field = h("input", {
    id: "key",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "off",
    pattern: KEY_PATTERN,
  });
  const onsubmit = (event) => {
    event.preventDefault();
    useKey(field.value.trim());
  };
  const form = h(
    "form.card.unlock",
    { onsubmit },
    h("h1", null, "This service needs a key"),
    h("p.muted", null, "Ask its administrator for one. This page keeps your key until you close the tab."),
    key() && h("p.callout.bad", { role: "alert" }, "That key was refused. It is wrong, or has been revoked."),
    h("label", { for: "key" }, "API key"),
    field,
    h("button.primary", null, "Open the dashboard"),
  );
  return { title: "Key needed", nodes: [form] };
}
