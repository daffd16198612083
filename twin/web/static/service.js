// Talks to the service. URLs are relative, so that the page also works under a proxy's prefix.

const PATIENCE = 10_000; // ms

/** What the service last said: its Overview, who the user is, and when that came. */
export const live = { overview: null, user: null, heardAt: 0, lost: false, wantsAll: false };

/** The service answered, and said no. */
export class Refusal extends Error {}

export function url(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  return `api/${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

async function request(address, options) {
  const response = await fetch(address, { ...options, signal: AbortSignal.timeout(PATIENCE) });
  if (response.status === 401) location.reload(); // the session has ended, and the page asks to sign in
  if (response.ok) return response.status === 204 ? null : response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(problem.detail ?? `The service answered with status ${response.status}.`);
}

export function get(path, query) {
  return request(url(path, query));
}

export function post(path, body) {
  return request(url(path), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

export function explain(error) {
  return error instanceof Refusal ? error.message : "The service did not answer.";
}

/** Asks the page to fetch and draw everything now. */
export function refresh() {
  dispatchEvent(new Event("refresh"));
}

/** Fetches again when the question changes or the answer is older than `lasts` seconds. */
export class Cached {
  #question;
  #askedAt = 0;
  #answer;

  get(path, query, lasts, question = url(path, query)) {
    if (question !== this.#question || performance.now() - this.#askedAt > 1000 * lasts) {
      [this.#question, this.#askedAt, this.#answer] = [question, performance.now(), get(path, query)];
      this.#answer.catch(() => (this.#question = null));
    }
    return this.#answer;
  }
}
