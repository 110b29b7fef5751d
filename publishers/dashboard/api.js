// Requests, and the key that they carry. The key lasts as long as the tab.

const PATIENCE = 30_000;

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

/** Relative to the page, so that a proxy may serve it under a prefix. */
export function address(path, query = {}) {
  const url = new URL(path.replace(/^\//, ""), document.baseURI);
  for (const [name, value] of Object.entries(query)) if (value != null) url.searchParams.set(name, value);
  return url;
}

async function request(url, signal) {
  const headers = key() ? { Authorization: `Bearer ${key()}` } : {};
  const response = await fetch(url, { headers, signal: signal ?? AbortSignal.timeout(PATIENCE) }).catch(
    () => {
      throw new Refusal(0, "The service cannot be reached.");
    },
  );
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.message ?? `The service answered ${response.status}.`);
}

/** With a `signal` it waits until that aborts. */
export const get = async (path, query, signal) => (await request(address(path, query), signal)).json();

/** Every page's items, with the other fields of the first. */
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

/** A plain link cannot carry the key. */
export async function download(url, name) {
  const href = URL.createObjectURL(await (await request(url, new AbortController().signal)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
