// Reading from the service: the key, the pace, and how long a reply counts as current.
const TIMEOUT_MS = 10_000;
const PATIENCE_MS = 3000; // A reply is stale once the next one is this much overdue.
const REST_MS = 1000;
const REST_MS_AN_ITEM = 4; // For each cell, user or flow in a reply.
const REST_FOR_A_WAIT = 4; // Times as long as the reply took, which is long when the service is busy.
const MOST_REST_FOR_A_WAIT_MS = 8000;

export const access = { key: sessionStorage.getItem("key"), needsKey: false, wasRefused: false };

export function useKey(key) {
  Object.assign(access, { key, wasRefused: false });
  sessionStorage.setItem("key", key);
}

// A header holds bytes, and `fetch` throws on anything else, such as a curly quote.
const asHeader = (text) => String.fromCharCode(...new TextEncoder().encode(text.replace(/\p{Cc}/gu, " ")));

// The path of something of a cell's.
export function cellPath(...segments) {
  const dots = segments.find((segment) => segment === "." || segment === "..");
  if (dots) throw new Error(`a browser cannot put the id "${dots}" in a path`);
  return `v1/cells/${segments.map(encodeURIComponent).join("/")}`;
}

// The reply, or null if there is no such thing. An error's message can be shown.
export async function get(path) {
  const { key } = access;
  const headers = key ? { Authorization: `Bearer ${asHeader(key)}` } : {};
  const reply = await fetch(path, {
    headers,
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error("the service does not answer");
  });
  if (key === access.key) noteAccess(reply);
  if (reply.status === 404) return null;
  const body = await reply.json().catch(() => null);
  if (!reply.ok || !body) throw new Error(body?.detail ?? `the reply cannot be read (HTTP ${reply.status})`);
  return body;
}

function noteAccess(reply) {
  if (reply.ok) access.needsKey = false;
  if (reply.status !== 401) return;
  Object.assign(access, { key: null, needsKey: true, wasRefused: access.wasRefused || Boolean(access.key) });
  sessionStorage.removeItem("key");
}

// Something that is read again and again, one request at a time, and less often the more it costs the service.
export class Source {
  static onChange = () => {};
  value; // Undefined until it has been read.
  error = null;
  at = null;
  staleAt = performance.now() + PATIENCE_MS;
  #dueAt = 0;
  #isBusy = false;

  // `items` counts what a value holds. `take` is called with this source after each reading.
  constructor(read, { items = () => 0, take = () => {}, restMs = REST_MS } = {}) {
    Object.assign(this, { read, items, take, restMs });
  }

  get isStale() {
    return this.error !== null || performance.now() > this.staleAt;
  }

  // Why the value is not current, or "" if it is.
  get fault() {
    return this.error ?? (this.isStale ? "the service does not answer" : "");
  }

  async poll() {
    const started = performance.now();
    if (this.#isBusy || started < this.#dueAt) return;
    this.#isBusy = true;
    try {
      const value = await this.read();
      const at = performance.now();
      const forTheWait = Math.min(REST_FOR_A_WAIT * (at - started), MOST_REST_FOR_A_WAIT_MS);
      this.#dueAt = at + Math.max(this.restMs, forTheWait, value ? REST_MS_AN_ITEM * this.items(value) : 0);
      this.take(Object.assign(this, { value, at, error: null, staleAt: this.#dueAt + PATIENCE_MS }));
    } catch (error) {
      this.error = error.message;
      this.#dueAt = performance.now() + REST_MS;
    }
    this.#isBusy = false;
    Source.onChange();
  }
}
