// What a page has from the frame around it: its address, and ways to stay up to date that end with it.
import { ApiError, withQuery } from "./api.js";
import { trouble } from "./connection.js";
import { h, patch } from "./dom.js";
import { sentence } from "./format.js";
import { pause, shown } from "./wait.js";

export class Page {
  #problems = h("div", { class: "stack", role: "alert" });
  /** @type {Map<unknown, string>} */
  #errors = new Map();
  #path;
  #root;

  /**
   * @param {HTMLElement} root
   * @param {Session} session
   * @param {string} hash
   * @param {AbortSignal} signal It aborts when the user leaves the page.
   */
  constructor(root, session, hash, signal) {
    const [path, query] = hash.split(/\?(.*)/s);
    const [, section = "", item = ""] = path.split("/");
    this.#root = root;
    this.#path = path || "#/";
    this.session = session;
    this.admin = session.role === "admin";
    this.signal = signal;
    this.section = section;
    /** What the page is about, such as a job's id. */
    this.item = new URLSearchParams(`item=${item}`).get("item") ?? "";
    /** @type {Record<string, string | undefined>} */
    this.query = Object.fromEntries(new URLSearchParams(query));
  }

  /**
   * Puts the page's lasting parts in place, and returns its heading.
   * @param {string} title
   * @param {Child} tools They stand beside the heading.
   * @param {Child[]} parts
   */
  show(title, tools, ...parts) {
    const heading = h("h1", { tabindex: -1 }, title);
    document.title = `${heading.textContent} · Coppice`;
    const top = h("div", { class: "row apart heading" }, heading, h("div", { class: "row" }, tools));
    this.#root.replaceChildren(h("div", { class: "stack" }, top, this.#problems, parts));
    return heading;
  }

  /**
   * Keeps a choice in the address, so that it survives Back, a reload and a move to another master.
   * @param {string} name
   * @param {string} value
   */
  remember(name, value) {
    this.query[name] = value;
    if (!this.signal.aborted) history.replaceState(history.state, "", withQuery(this.#path, this.query));
  }

  /**
   * Loads now, and then again after each pause while the tab can be seen, until load returns false.
   * The function that it returns starts afresh at once, and drops an answer that is on its way.
   * @param {number} milliseconds
   * @param {(signal: AbortSignal) => Promise<boolean | void>} load
   */
  poll(milliseconds, load) {
    let round = new AbortController();
    const run = async (/** @type {AbortSignal} */ signal) => {
      for (let tookBefore = 0; !signal.aborted;) {
        const began = performance.now();
        const { again, error } = await load(signal).then(
          (more) => ({ again: more !== false, error: null }),
          (reason) => ({ again: true, error: reason }),
        );
        if (signal.aborted) return;
        this.#report(load, error);
        if (!again) return;
        // What is slow to load is loaded less often, which spares a master that is busy. One slow answer is
        // not enough, since a read waits through an election.
        const took = performance.now() - began;
        const usual = Math.min(took, tookBefore, 3000);
        tookBefore = took;
        await pause(error ? (error.passing ? 2000 : 10_000) : Math.max(milliseconds, 3 * usual), signal);
        await shown(signal);
      }
    };
    const restart = () => {
      round.abort();
      round = new AbortController();
      if (!this.signal.aborted) run(round.signal);
    };
    this.signal.addEventListener("abort", () => {
      round.abort();
      trouble(load);
    });
    queueMicrotask(restart);
    return restart;
  }

  /**
   * @param {unknown} reader
   * @param {Error | null} error
   */
  #report(reader, error) {
    const passing = error instanceof ApiError && error.passing;
    trouble(reader, passing ? `${sentence(error.message).replace(/\.$/, "")}.` : "");
    if (error && !passing) this.#errors.set(reader, sentence(error.message));
    else this.#errors.delete(reader);
    if (error && !(error instanceof ApiError)) reportError(error);
    this.#root.classList.toggle("failed", this.#errors.size > 0);
    patch(
      this.#problems,
      [...new Set(this.#errors.values())].map((message) => h("p", { class: "notice bad" }, message)),
    );
  }

  /**
   * Follows server-sent events while the tab can be seen, and opens them again when they break.
   * A page may have one stream, since a browser has few connections to a host.
   * @param {() => string} address It is asked at each opening.
   * @param {Record<string, (data: any) => boolean | void>} handlers By the event's name. False ends the stream for good, and true opens it again.
   */
  async stream(address, handlers) {
    for (let over = false; !over && !this.signal.aborted; await pause(1500, this.signal)) {
      await shown(this.signal);
      if (this.signal.aborted) return;
      const source = new EventSource(address());
      const opening = new AbortController();
      over = await new Promise((resolve) => {
        const end = (/** @type {boolean} */ forGood) => {
          source.close();
          opening.abort();
          resolve(forGood);
        };
        for (const name of ["error", "failure"]) source.addEventListener(name, () => end(false));
        document.addEventListener("visibilitychange", () => end(false), { signal: opening.signal });
        this.signal.addEventListener("abort", () => end(true), { signal: opening.signal });
        for (const [name, handle] of Object.entries(handlers)) {
          source.addEventListener(name, (event) => {
            const again = handle(event.data && JSON.parse(event.data));
            if (again !== undefined) end(!again);
          });
        }
      });
    }
  }
}
