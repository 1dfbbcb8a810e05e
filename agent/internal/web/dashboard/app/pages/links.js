// Each node's link to its parent.
import { getAll } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { duration, number, percent } from "../lib/format.js";
import { sortedTable } from "../parts/table.js";
import { nodeLink } from "../parts/widgets.js";

/** @param {Page} page */
export function linksPage(page) {
  const loss = (/** @type {Link} */ link) =>
    (link.loss ?? 0) >= 0.01 ? h("span", { class: "badge warn" }, percent(link.loss)) : percent(link.loss);
  const list = sortedTable(page, {
    columns: [
      { title: "Node", cell: (/** @type {Link} */ l) => nodeLink(l.node), order: (l) => l.node },
      { title: "Parent", cell: (l) => nodeLink(l.parent) || "–", order: (l) => l.parent },
      { title: "Delay", style: "number", cell: (l) => duration(l.delay_seconds), order: (l) => l.delay_seconds ?? -1 },
      {
        title: "Jitter",
        style: "number optional",
        cell: (l) => duration(l.jitter_seconds),
        order: (l) => l.jitter_seconds ?? -1,
      },
      { title: "Loss", style: "number", cell: loss, order: (l) => l.loss ?? -1 },
      { title: "Failures", style: "number", cell: (l) => number(l.failures), order: (l) => l.failures },
      {
        title: "Observed for",
        style: "number optional",
        cell: (l) => duration(l.observed_seconds),
        order: (l) => l.observed_seconds,
      },
      {
        title: "Failures an hour",
        style: "number optional",
        cell: (l) => number(l.failures_per_hour),
        order: (l) => l.failures_per_hour,
      },
    ],
    key: (l) => l.node,
    words: (l) => `${l.node} ${l.parent}`,
    filter: "Filter by node or parent",
    none: "No node has reported a link yet.",
  });
  page.poll(5000, async (signal) => list.set((await getAll("listLinks", "/links", signal)).flatMap((answer) => answer.links)));
  const about =
    "Delay is the round trip to the parent, and loss the share of its heartbeats that did not arrive. Each node measures them every minute.";
  page.show("Links", list.search, h("p", { class: "muted" }, about), list.element);
}
