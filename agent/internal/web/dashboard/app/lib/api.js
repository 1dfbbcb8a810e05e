// Requests to the master that served the page.

export class ApiError extends Error {
  /**
   * @param {number} status It is zero if no answer came.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** Whether the same request may succeed in a moment. */
  get passing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

const unanswered = () => new ApiError(0, "The master did not answer. Try again in a moment.");
const pageHeader = { "Coppice-Page": "1" };

/**
 * Escapes what is put into a path.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function path(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/**
 * Adds the parameters that are set.
 * @param {string} start
 * @param {Query} query
 */
export function withQuery(start, query) {
  const set = Object.entries(query).flatMap(([name, value]) => (value || value === 0 ? [[name, String(value)]] : []));
  return set.length ? `${start}?${new URLSearchParams(set)}` : start;
}

/**
 * @param {string} route
 * @param {Query} [query]
 */
export function url(route, query = {}) {
  return withQuery(`/api/v1${route}`, query);
}

/**
 * @param {number} status
 * @param {string} body
 */
function failure(status, body) {
  if (status === 401) location.assign(`/login${location.hash}`);
  try {
    return new ApiError(status, JSON.parse(body).error.message);
  } catch {
    return new ApiError(status, `The master answered with the status ${status}.`);
  }
}

/**
 * @template T
 * @param {string} address
 * @param {RequestInit} init
 * @param {(response: Response) => Promise<T>} read
 */
async function request(address, init, read) {
  try {
    const response = await fetch(address, init);
    if (!response.ok) throw failure(response.status, await response.text());
    return await read(response);
  } catch (error) {
    throw error instanceof TypeError ? unanswered() : error;
  }
}

// A browser has six connections to a host, and reads wait through an election. So that the check of the
// master's health never waits behind them, they take turns in three lanes.
/** @type {Promise<unknown>[]} */
const lanes = [Promise.resolve(), Promise.resolve(), Promise.resolve()];
const queued = [0, 0, 0];

/**
 * @template T
 * @param {() => Promise<T>} work
 */
function inTurn(work) {
  const lane = queued.indexOf(Math.min(...queued));
  queued[lane]++;
  const done = lanes[lane].then(work).finally(() => queued[lane]--);
  lanes[lane] = done.catch(() => {});
  return done;
}

/**
 * @template {keyof Operations} Name
 * @param {Name} _operation It gives the answer its type.
 * @param {string} route
 * @param {Query} [query]
 * @param {AbortSignal} [signal]
 * @returns {Promise<Answer<Name>>}
 */
export function get(_operation, route, query, signal) {
  return inTurn(() => request(url(route, query), { signal }, (response) => response.json()));
}

/**
 * Reads every page of a list.
 * @template {"listNodes" | "listLinks" | "listShares" | "listServices" | "listFlows" | "showPower"} Name
 * @param {Name} operation
 * @param {string} route
 * @param {AbortSignal} [signal]
 */
export async function getAll(operation, route, signal) {
  /** @type {(Answer<Name> & {more: boolean, next?: string})[]} */
  const pages = [];
  do
    pages.push(
      /** @type {(typeof pages)[0]} */ (await get(operation, route, { limit: 10000, cursor: pages.at(-1)?.next }, signal)),
    );
  while (pages.at(-1)?.more);
  return pages;
}

/**
 * Reads the start of an answer that may be huge.
 * @param {string} address
 * @param {number} limit
 * @param {AbortSignal} signal
 */
export function getStart(address, limit, signal) {
  return request(address, { signal }, async (response) => {
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    while (reader && text.length <= limit) {
      const { done, value } = await reader.read();
      if (done) break;
      text += value;
    }
    await reader?.cancel();
    return { text: text.slice(0, limit), cut: text.length > limit };
  });
}

/**
 * Asks for a change.
 * @param {"POST" | "PATCH" | "DELETE"} method
 * @param {string} address
 * @param {string} [body] JSON.
 * @returns {Promise<unknown>}
 */
export function send(method, address, body) {
  const headers = body ? { ...pageHeader, "Content-Type": "application/json" } : pageHeader;
  return request(address, { method, headers, body }, async (response) => (response.status === 204 ? null : response.json()));
}

/**
 * Submits a script. Unlike fetch, XMLHttpRequest tells how much it has sent.
 * @param {FormData} data
 * @param {(sent: number, total: number) => void} onProgress
 * @param {AbortSignal} signal
 * @returns {Promise<Job>}
 */
export function upload(data, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open("POST", url("/jobs"));
    for (const [name, value] of Object.entries(pageHeader)) xhr.setRequestHeader(name, value);
    xhr.upload.onprogress = (event) => onProgress(event.loaded, event.total);
    xhr.onload = () =>
      xhr.status === 201 ? resolve(JSON.parse(xhr.responseText)) : reject(failure(xhr.status, xhr.responseText));
    xhr.onerror = () =>
      reject(
        new ApiError(0, "The upload broke off. If a file has changed since you chose it, choose it again. It is safe to retry."),
      );
    xhr.onabort = () => reject(new ApiError(0, "The upload was stopped."));
    signal.addEventListener("abort", () => xhr.abort());
    xhr.send(data);
  });
}

/** @param {AbortSignal} [signal] */
export async function getNodes(signal) {
  return (await getAll("listNodes", "/nodes", signal)).flatMap((page) => page.nodes);
}
