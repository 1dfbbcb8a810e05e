// Watches the master that served the page, and carries the session to another when it is gone.
import { send, url } from "./api.js";
import { h, patch, region } from "./dom.js";
import { pause, shown } from "./wait.js";

const checkEvery = 1500;
const answerWithin = 3000;
const goneAfter = 3000;
const renewEvery = 10 * 60_000;

/** @type {Map<unknown, string>} */
const troubles = new Map();
/** @type {"" | "no leader" | "silent"} */
let health = "";
/** @type {string[]} The masters to offer instead of this one. */
let offered = [];
/** A one-time code, which must be at hand before the master dies. */
let code = "";

/**
 * Notes that something cannot be read just now, or with no message that it can again.
 * @param {unknown} reader
 * @param {string} [message]
 */
export function trouble(reader, message) {
  if (message) troubles.set(reader, message);
  else troubles.delete(reader);
  drawBanner();
}

function drawBanner() {
  const [first] = troubles.values();
  const text = { "": first, "no leader": "The masters are choosing a leader.", silent: "This page's master does not answer." }[
    health
  ];
  const more = offered.length ? linksTo(offered) : "What you see may be out of date, and will catch up by itself.";
  patch(region("banner"), text && h("p", { class: "notice warn" }, text, " ", more));
}

/**
 * @param {string} master
 * @param {RequestMode} mode
 */
function probe(master, mode) {
  return fetch(new URL("/healthz", master), { mode, cache: "no-store", signal: AbortSignal.timeout(answerWithin) });
}

async function checkHealth() {
  try {
    const response = await probe(location.origin, "same-origin");
    await response.text();
    return response.status === 503 ? "no leader" : "";
  } catch {
    return "silent";
  }
}

async function keepCode() {
  for (;;) {
    try {
      code = /** @type {Answer<"handOver">} */ (await send("POST", url("/session/handover"))).code;
      await pause(renewEvery);
    } catch {
      await pause(5000);
    }
  }
}

/** @param {string} master */
function moveTo(master) {
  const hidden = (/** @type {string} */ name, /** @type {string} */ value) => h("input", { type: "hidden", name, value });
  const form = h(
    "form",
    { method: "post", action: new URL("/login", master).href },
    hidden("token", code),
    hidden("next", location.hash),
  );
  document.body.append(form);
  form.submit();
}

/** @param {string[]} masters */
function linksTo(masters) {
  const links = masters.map((master, i) => {
    const onclick = (/** @type {Event} */ event) => {
      if (!code) return;
      event.preventDefault();
      moveTo(master);
    };
    return [i > 0 && " or ", h("a", { href: new URL(`/${location.hash}`, master).href, onclick }, new URL(master).host)];
  });
  return h("span", {}, "You can go on at ", links, ".");
}

/**
 * Runs for as long as the page is open.
 * @param {string[]} masters The others.
 */
export async function watchMaster(masters) {
  if (masters.length) keepCode();
  for (let misses = 0, lastGood = performance.now(); ; await pause(checkEvery)) {
    await shown();
    health = await checkHealth();
    // One miss is not enough: this machine may just have woken up.
    misses = health === "silent" ? misses + 1 : 0;
    if (!health) lastGood = performance.now();
    const lasted = performance.now() - lastGood;
    const gone = misses > 1 && lasted > goneAfter;
    // A master that is cut off from the others answers, and never finds a leader.
    offered = gone || lasted > 5 * goneAfter ? masters : [];
    drawBanner();
    // What has been typed into a form cannot come along, so then the move is the user's choice.
    if (!gone || !code || document.querySelector("form[data-edited]")) continue;
    const alive = await Promise.any(masters.map((master) => probe(master, "no-cors").then(() => master))).catch(() => "");
    if (alive) {
      moveTo(alive);
      await pause(10_000);
    }
  }
}
