// The live tree.
import { get, getNodes } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, matches, now, number } from "../lib/format.js";
import { choice, searchBox } from "../parts/controls.js";
import { eventList, followEvents, treeKinds } from "../parts/eventlist.js";
import { nodePanel, pairs } from "../parts/nodepanel.js";
import { drawTree } from "../parts/treeview.js";
import { card, empty, legend, pending } from "../parts/widgets.js";

/** How long a suspicion or a reattachment stays marked, in milliseconds. */
const markedFor = 20_000;
/** With more SeDs than this on the page, they lose their names. */
const mostNamed = 150;

/** @param {Page} page */
export function treePage(page) {
  const [tree, panel, feed] = [pending(), h("div", { class: "stack", tabindex: -1 }), h("div", { class: "stack" })];
  /** @type {GridNode[] | undefined} */
  let nodes;
  /** @type {Span[]} */
  let running = [];
  /** @type {GridEvent[]} */
  const events = [];
  /** @type {Map<string, GridEvent>} The last event about each node. */
  const latest = new Map();
  /** @type {Set<string>} */
  const folded = new Set();

  const stateOf = (/** @type {GridNode} */ node) => {
    const event = latest.get(node.name);
    if (!event || now() - Date.parse(event.time) > markedFor) return node.state;
    if (event.kind === "suspicion") return "suspected";
    return event.kind === "reattachment" && node.state === "running" ? "reattached" : node.state;
  };

  const select = (/** @type {string} */ name) => {
    page.remember("node", name);
    draw();
    reloadWork();
    panel.focus({ preventScroll: true });
    panel.scrollIntoView({ block: "nearest" });
  };
  panel.onkeydown = (event) => {
    if (event.key === "Escape") /** @type {HTMLElement | null} */ (tree.querySelector("[aria-pressed=true]"))?.focus();
  };

  const fold = (/** @type {string} */ name) => {
    if (!folded.delete(name)) folded.add(name);
    draw();
  };

  const draw = () => {
    if (!nodes) return;
    const { search = "", only, node: selected } = page.query;
    const fits = (/** @type {GridNode} */ node) =>
      (!only || (only === "busy" ? node.busy > 0 : stateOf(node) !== "running")) &&
      matches([node.name, node.role, stateOf(node), pairs(node.labels), ...node.services].join(" "), search);
    const filter = search || only ? fits : null;
    const shown = filter ? nodes.filter(filter) : nodes;
    const compact = shown.length > mostNamed;
    const keys = { quiet: "idle", busy: "busy", warn: "suspected or draining", good: "reattached", bad: "down" };
    const body = shown.length
      ? drawTree(nodes, { stateOf, filter, folded, compact, selected, select, fold })
      : empty("No node matches the filter.");
    const alone =
      !nodes.some((node) => node.role === "sed") &&
      empty("No SeD has joined. Make a token for one with ", h("code", {}, "coppice token create --role sed"), ".");
    patch(
      tree,
      card(
        filter ? `${number(shown.length)} of ${count(nodes.length, "node")}` : count(nodes.length, "node"),
        legend(keys),
        body,
        alone,
      ),
    );

    const node = nodes.find((n) => n.name === selected);
    const here = running.filter((span) => span.attempt.node === selected);
    const hint = selected ? `The grid has no node "${selected}" now.` : "Select a node to see its details and its work.";
    patch(
      panel,
      node ? nodePanel(node, stateOf(node), here, page.admin, changed) : card("", null, h("p", { class: "muted" }, hint)),
    );
    patch(feed, card("As it happens", h("a", { href: "#/events" }, "All events"), eventList(events)));
  };

  const reloadNodes = page.poll(2000, async (signal) => {
    const fresh = await getNodes(signal);
    // The leader forgets where a node was once it is down. Here it keeps its place.
    const parents = new Map(nodes?.map((node) => [node.name, node.parent]));
    nodes = fresh.map((node) => ({ ...node, parent: node.parent || (parents.get(node.name) ?? "") }));
    draw();
  });
  const reloadWork = page.poll(3000, async (signal) => {
    if (!page.query.node) return;
    const { spans } = await get("listWork", "/work", { window: "1s", limit: 10000 }, signal);
    running = spans.filter((span) => span.attempt.outcome === "running");
    draw();
  });
  const changed = () => {
    reloadNodes();
    reloadWork();
  };

  let timer = 0;
  followEvents(page, treeKinds, (event) => {
    latest.set(event.node, event);
    events.unshift(event);
    events.splice(12);
    // A failure high in the tree brings hundreds of events at once.
    timer ||= setTimeout(() => {
      timer = 0;
      draw();
    }, 100);
  });

  const foldAll = () => {
    const agents = (nodes ?? []).filter((node) => node.role === "agent");
    if (folded.size) folded.clear();
    else for (const agent of agents) folded.add(agent.name);
    draw();
  };
  const tools = [
    searchBox(page, "Filter by name, state, label or service", draw),
    choice(
      page,
      "only",
      "Which nodes",
      [
        ["", "All nodes"],
        ["busy", "Busy"],
        ["unusual", "Not simply running"],
      ],
      draw,
    ),
    h("button", { onclick: foldAll }, "Fold or unfold all"),
  ];
  page.show("Tree", tools, h("div", { class: "with-aside" }, tree, h("div", { class: "stack node-panel" }, panel, feed)));
}
