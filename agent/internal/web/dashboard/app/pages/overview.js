// The grid at a glance.
import { get, getAll, getNodes } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, number, percent, sum } from "../lib/format.js";
import { eventList, treeKinds } from "../parts/eventlist.js";
import { gantt, ganttLegend } from "../parts/gantt.js";
import { jobColumns } from "../parts/jobtable.js";
import { byNode, rowOf, startOf } from "../parts/spans.js";
import { table } from "../parts/table.js";
import { isAwake } from "../parts/treeview.js";
import { card, empty, meter, nodeLink, pending, tile } from "../parts/widgets.js";
import { checkEvery } from "./store.js";

const [chartRows, chartMinutes] = [10, 15];

/** @typedef {{nodes: GridNode[], shares: Share[], stores?: Answer<"checkStores">["stores"]}} State */

/** @param {State} state */
function summary({ nodes, shares, stores }) {
  const [masters, seds] = ["master", "sed"].map((role) => nodes.filter((node) => node.role === role));
  const inState = (/** @type {GridNode[]} */ some, /** @type {string} */ state) => some.filter((node) => node.state === state);
  const awake = seds.filter(isAwake);
  const [busy, slots] = [sum(awake, (node) => node.busy), sum(awake, (node) => node.slots)];
  const others = [...new Set(seds.map((node) => node.state))].filter((state) => state !== "running");
  const [up, down] = [inState(masters, "running").length, inState(nodes, "down")];
  const failing = stores?.filter((store) => !store.ok) ?? [];
  const forUsers = (/** @type {(share: Share) => number} */ some) =>
    shares.some(some) && `for ${count(shares.filter(some).length, "user")}`;
  const names = down.slice(0, 8).map((node, i) => [i > 0 && ", ", nodeLink(node.name)]);
  return [
    down.length > 0 &&
      h(
        "p",
        { class: "notice bad" },
        `${count(down.length, "node")} ${down.length > 1 ? "are" : "is"} down: `,
        names,
        down.length > 8 && " and more",
        ".",
      ),
    failing.map((store) => h("p", { class: "notice bad" }, `The store's copy ${store.name} fails: ${store.problem}`)),
    h(
      "div",
      { class: "tiles" },
      tile("Busy slots", `${number(busy)} of ${number(slots)}`, slots > 0 && [meter(busy / slots), percent(busy / slots)], {
        href: "#/work",
      }),
      tile(
        "Running",
        number(sum(shares, (s) => s.running)),
        forUsers((s) => s.running),
        { href: "#/jobs?state=running&users=all" },
      ),
      tile(
        "Queued",
        number(sum(shares, (s) => s.queued)),
        forUsers((s) => s.queued),
        { href: "#/jobs?state=queued&users=all" },
      ),
      tile(
        "SeDs running",
        `${number(inState(seds, "running").length)} of ${number(seds.length)}`,
        others.map((state) => `${number(inState(seds, state).length)} ${state}`).join(", "),
        { href: "#/tree" },
      ),
      tile("Masters", `${up} of ${masters.length}`, `${masters.find((node) => node.leader)?.name ?? "none"} leads`, {
        href: "#/tree",
        tone: up < masters.length && "bad",
      }),
      tile(
        "Store",
        stores ? (failing.length ? "Failing" : "Healthy") : "…",
        stores && `${stores.length - failing.length} of ${stores.length} ${stores.length > 1 ? "copies" : "copy"}`,
        { href: "#/store", tone: failing.length > 0 && "bad" },
      ),
    ),
  ];
}

/** @param {Answer<"listWork">} work */
function workCard({ spans, now }) {
  const [nodes, end] = [byNode(spans), Date.parse(now)];
  const chart = spans.length
    ? [gantt(nodes.slice(0, chartRows).map(rowOf), startOf(spans, end, chartMinutes), end), ganttLegend()]
    : empty(`No job has run in the last ${chartMinutes} minutes.`);
  return card("Work by node", h("a", { href: "#/work" }, nodes.length > chartRows ? "All nodes" : "Open the chart"), chart);
}

/** @param {Page} page */
export function overviewPage(page) {
  const [top, work, jobs, events] = [pending(), ...[0, 1, 2].map(() => h("div", { class: "stack" }))];
  /** @type {State} */
  const state = { nodes: [], shares: [] };
  page.poll(3000, async (signal) => {
    const [nodes, shares] = await Promise.all([getNodes(signal), getAll("listShares", "/shares", signal)]);
    Object.assign(state, { nodes, shares: shares.flatMap((answer) => answer.users) });
    patch(top, summary(state));
  });
  page.poll(3000, async (signal) =>
    patch(work, workCard(await get("listWork", "/work", { window: `${chartMinutes}m` }, signal))),
  );
  page.poll(3000, async (signal) => {
    const latest = await get("listJobs", "/jobs", { all_users: page.admin, limit: 6 }, signal);
    const { id, name, state: jobState, detail, user, ran } = jobColumns;
    const list = latest.jobs.length
      ? table([id, name, jobState, detail, user, ran], latest.jobs, (job) => job.id)
      : empty("There are no jobs yet. ", h("a", { href: "#/run" }, "Run a script"), ".");
    patch(jobs, card("Latest jobs", h("a", { href: "#/jobs?users=all" }, "All jobs"), list));
  });
  page.poll(3000, async (signal) => {
    const latest = await get(
      "listEvents",
      "/events",
      { order: "newest", kind: [...treeKinds, "restart", "migration"].join(","), limit: 10 },
      signal,
    );
    patch(events, card("Latest events", h("a", { href: "#/events" }, "All events"), eventList(latest.events)));
  });
  page.poll(checkEvery, async (signal) => {
    state.stores = (await get("checkStores", "/stores", {}, signal)).stores;
    if (state.nodes.length) patch(top, summary(state));
  });
  page.show("Overview", null, top, h("div", { class: "with-aside" }, h("div", { class: "stack" }, work, jobs), events));
}
