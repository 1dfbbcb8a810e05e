// The flows that run as streams, with their plans.
import { getAll, path, url } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { Slices, table } from "../parts/table.js";
import { badge, card, empty, nodeLink, notice, pending } from "../parts/widgets.js";

/** @param {Flow} flow */
function flowCard({ id, name, user, reason, plan }) {
  const title = [name, h("span", { class: "muted" }, ` · ${user}`)];
  if (!plan) return card(title, badge("queued"), notice("warn", reason || "It waits for a plan."));
  // A new plan makes a new element, which loads the new picture. A lazy one loads nothing until it is on the page.
  const key = JSON.stringify(plan);
  const picture = h("img", {
    class: "picture",
    "data-key": key,
    loading: "lazy",
    alt: `The plan of ${name}. The tables below hold the same.`,
    src: url(path`/flows/${id}/picture`, { plan: digest(key) }),
  });
  const placement = table(
    [
      { title: "Task", cell: ([task]) => task },
      { title: "Runs on", cell: ([, node]) => nodeLink(node) },
    ],
    Object.entries(plan.placement),
    ([task]) => task,
  );
  const routes = table(
    [
      { title: "Route", cell: (route) => `${route.from} → ${route.to}` },
      { title: "Through", style: "prose", cell: (route) => route.path.join(" → ") },
      { title: "Bandwidth", style: "number", cell: (route) => `${number(route.bandwidth / 1e6)} MB/s` },
    ],
    plan.routes,
    (route) => [route.from, route.to, ...route.path].join(" "),
  );
  return card(
    title,
    h("span", {}, `Planned for ${number(plan.throughput)} items a second`),
    notice("quiet", `Bottleneck: ${plan.bottleneck}`),
    h("div", { class: "scroller" }, picture),
    h("div", { class: "halves" }, placement, routes),
  );
}

/**
 * Makes a short name for a text. A browser keeps the pictures of a page by their addresses.
 * @param {string} text
 */
function digest(text) {
  return [...text].reduce((hash, c) => (Math.imul(hash, 31) + c.charCodeAt(0)) >>> 0, 0);
}

/** @param {Page} page */
export function flowsPage(page) {
  const list = pending();
  const slices = new Slices(5);
  const reload = page.poll(3000, async (signal) => {
    const flows = (await getAll("listFlows", "/flows", signal)).flatMap((answer) => answer.flows);
    const { rows, buttons } = slices.of(flows, reload);
    const none = card(
      "",
      null,
      empty("No flow is running as a stream. One appears here with its routes and its bottleneck while it runs."),
    );
    patch(list, rows.length ? rows.map((flow) => h("div", { "data-key": flow.id }, flowCard(flow))) : none, buttons);
  });
  page.show("Flows", null, list);
}
