// Sends requests to the service, with the reader's key. The key is kept until the tab is closed.

const TIMEOUT_MILLISECONDS = 30_000;
/** Matches the keys that both a header and a websocket protocol can carry. */
export const KEY_PATTERN = String.raw`\s*[\w.~\-]+\s*`;

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const key = () => sessionStorage.getItem("key");

export function useKey(text) {
  if (text) sessionStorage.setItem("key", text);
  else sessionStorage.removeItem("key");
  location.reload();
}

/** Returns the URL of a route, relative to the page so that a proxy may serve both under a prefix. */
export function address(path, query = {}) {
  const url = new URL(path.replace(/^\//, ""), document.baseURI);
  for (const [name, value] of Object.entries(query)) if (value != null) url.searchParams.set(name, value);
  return url;
}

async function request(url, signal, { secret = key(), ...options } = {}) {
  const headers = secret ? { Authorization: `Bearer ${secret}` } : {};
  signal ??= AbortSignal.timeout(TIMEOUT_MILLISECONDS);
  const response = await fetch(url, { ...options, headers, signal }).catch(() => {
    throw new Refusal(0, "The service cannot be reached.");
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.message ?? `The service answered with the status ${response.status}.`);
}

/** Fetches JSON. With a `signal` there is no timeout, and the request lasts until that aborts. */
export const get = async (path, query, signal) => (await request(address(path, query), signal)).json();

export const post = async (path, body, secret) =>
  (await request(address(path), null, { method: "POST", body: JSON.stringify(body), secret })).json();

/** Returns the first page, with the items of all further pages added to it. */
export async function getAll(path, query) {
  const first = await get(path, query);
  for (let page = first; page.next;) {
    page = await get(page.next);
    first.items.push(...page.items);
  }
  return first;
}

export const latest = async (path, limit, query) =>
  (await get(path, { order: "desc", limit, ...query })).items;

/** Saves a response as a file. A plain link would not do, since it cannot carry the key. */
export async function download(url, name) {
  const href = URL.createObjectURL(await (await request(url, new AbortController().signal)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
