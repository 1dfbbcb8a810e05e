// Draws the tree: a branch for each master and agent, with its SeDs as cells.
import { arrows, h, tabStop } from "../lib/dom.js";
import { byName, count, number, sum } from "../lib/format.js";
import { toneOf } from "./widgets.js";

/**
 * @typedef {object} View
 * @property {(node: GridNode) => string} stateOf Its state, or what has just befallen it.
 * @property {((node: GridNode) => boolean) | null} filter
 * @property {Set<string>} folded
 * @property {boolean} compact
 * @property {string | undefined} selected
 * @property {(name: string) => void} select
 * @property {(name: string) => void} fold
 *
 * @typedef {{node: GridNode, seds: GridNode[], branches: Branch[], all: GridNode[]}} Branch
 */

const alerts = ["suspected", "reattached", "down"];

/**
 * Says whether a SeD's slots count.
 * @param {GridNode} node
 */
export function isAwake(node) {
  return node.state === "running" || node.state === "draining";
}

/**
 * Every node is in the result once, also if its parent is unknown or the reports make a loop.
 * @param {GridNode[]} nodes
 */
function arrange(nodes) {
  const sorted = nodes.toSorted((a, b) => Number(b.leader) - Number(a.leader) || byName(a.name, b.name));
  /** @type {Map<string, GridNode[]>} */
  const children = new Map(sorted.map((node) => [node.name, []]));
  for (const node of sorted) if (node.role !== "master") children.get(node.parent)?.push(node);
  const placed = new Set();
  /** @returns {Branch} */
  const grow = (/** @type {GridNode} */ node) => {
    placed.add(node);
    const below = (children.get(node.name) ?? []).filter((child) => !placed.has(child));
    const seds = below.filter((child) => child.role === "sed");
    for (const sed of seds) placed.add(sed);
    const branches = below.filter((child) => child.role !== "sed").map(grow);
    return { node, seds, branches, all: [...seds, ...branches.flatMap((branch) => [branch.node, ...branch.all])] };
  };
  const roots = sorted.filter((node) => node.role === "master").map(grow);
  const agents = sorted.filter((node) => node.role === "agent");
  for (const node of [...agents.filter((agent) => !children.has(agent.parent)), ...agents])
    if (!placed.has(node)) roots.push(grow(node));
  return { roots, loose: sorted.filter((node) => !placed.has(node)) };
}

/**
 * @param {GridNode} node
 * @param {View} view
 * @param {boolean} tabbable
 */
function nodeButton(node, view, tabbable) {
  const state = view.stateOf(node);
  const [sed, alert] = [node.role === "sed", alerts.includes(state)];
  const load = sed && `${node.busy}/${node.slots}`;
  const role = node.leader ? "leader" : node.role;
  const title = `${node.name}: ${sed ? `${state}, ${node.busy} of ${node.slots} slots busy` : `${role}, ${state}`}`;
  const tone = state === "running" && !node.busy ? "quiet" : toneOf(state);
  const attributes = {
    class: ["node", tone, alert && "alert", !sed && "parent", state === "asleep" && "resting"].filter(Boolean).join(" "),
    "data-key": node.name,
    "aria-pressed": String(node.name === view.selected),
    "aria-label": title,
    title,
    tabindex: tabbable ? 0 : -1,
    style: { "--load": `${node.slots ? (100 * node.busy) / node.slots : 0}%` },
    onclick: () => view.select(node.name),
  };
  const words = [node.name, h("small", {}, state === "running" ? load || role : state)];
  return h("button", attributes, (!sed || alert || !view.compact) && words);
}

/**
 * @param {GridNode[]} seds
 * @param {View} view
 */
function cells(seds, view) {
  const shown = view.filter ? seds.filter(view.filter) : seds;
  if (!shown.length) return null;
  const stop = tabStop(shown.map((node) => node.name));
  const buttons = shown.map((node) => nodeButton(node, view, node.name === stop));
  return h(
    "div",
    { class: view.compact ? "cells compact" : "cells", role: "toolbar", "aria-label": "SeDs", onkeydown: arrows },
    buttons,
  );
}

/**
 * @param {Branch} branch
 * @param {View} view
 * @returns {Child}
 */
function drawBranch({ node, seds, branches, all }, view) {
  if (view.filter && !view.filter(node) && !all.some(view.filter)) return null;
  const open = Boolean(view.filter) || !view.folded.has(node.name);
  const fold = all.length
    ? h("button", {
        class: "fold",
        "aria-expanded": String(open),
        "aria-label": `Below ${node.name}`,
        onclick: () => view.fold(node.name),
      })
    : h("span", { class: "fold-gap" });
  const workers = all.filter((n) => n.role === "sed");
  const summary =
    workers.length > 0 &&
    `${count(workers.length, "SeD")} · ${number(sum(workers, (n) => n.busy))} of ${count(
      sum(workers.filter(isAwake), (n) => n.slots),
      "slot",
    )} busy`;
  // Folding a branch must not hide its troubles.
  const hidden = (open ? [] : alerts).map((state) => {
    const n = all.filter((below) => view.stateOf(below) === state).length;
    return n > 0 && h("span", { class: `badge ${toneOf(state)}` }, `${number(n)} ${state}`);
  });
  const head = h("div", { class: "row" }, fold, nodeButton(node, view, true), h("small", {}, summary), hidden);
  const below =
    open &&
    all.length > 0 &&
    h(
      "div",
      { class: "below" },
      cells(seds, view),
      h(
        "ul",
        {},
        branches.map((branch) => drawBranch(branch, view)),
      ),
    );
  return h("li", { "data-key": `branch ${node.name}` }, head, below);
}

/**
 * @param {GridNode[]} nodes
 * @param {View} view
 */
export function drawTree(nodes, view) {
  const { roots, loose } = arrange(nodes);
  const strays = cells(loose, view);
  return h(
    "ul",
    { class: "tree" },
    roots.map((root) => drawBranch(root, view)),
    strays && h("li", {}, h("small", {}, "With no parent"), strays),
  );
}
