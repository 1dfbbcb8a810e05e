// Describes the node that is selected in the tree.
import { h } from "../lib/dom.js";
import { bytes } from "../lib/format.js";
import { askMigrate } from "./jobactions.js";
import { askMigrateAll, nodeButtons } from "./nodeactions.js";
import { spanName } from "./spans.js";
import { badge, card, facts, jobAddress, meter, nodeLink } from "./widgets.js";

/** @param {Record<string, string | number>} [named] */
export function pairs(named = {}) {
  return Object.entries(named)
    .map((pair) => pair.join("="))
    .join(", ");
}

/**
 * @param {GridNode} node
 * @param {string} state
 * @param {Span[]} running
 * @param {boolean} admin
 * @param {() => void} changed
 */
export function nodePanel(node, state, running, admin, changed) {
  const sed = node.role === "sed";
  const about = facts({
    Role: sed ? "SeD" : node.leader ? "master, the leader" : node.role,
    Parent: nodeLink(node.parent),
    Address: node.address,
    Slots: node.slots > 0 && [meter(node.busy / node.slots), `${node.busy} of ${node.slots} busy`],
    Cores: node.cores > 0 && node.cores,
    Memory: node.memory > 0 && bytes(node.memory),
    Services: node.services.join(", "),
    Labels: pairs(node.labels),
    Resources: pairs(node.resources),
  });
  const moveAll =
    running.length > 0 &&
    h("button", { class: "small", onclick: () => askMigrateAll(node.name, running, changed) }, "Migrate its jobs");
  const tools =
    sed && admin && h("div", { class: "row" }, nodeButtons(node, ["drain", "resume", "sleep", "wake"], changed), moveAll);
  const jobs = running.map((span) => {
    const onclick = () => askMigrate({ id: span.job, task: span.task, service: span.service, node: node.name }, changed);
    const link = h("a", { href: jobAddress(span.job, span.task) }, spanName(span));
    return h(
      "li",
      { class: "row apart", "data-key": spanName(span) },
      link,
      h("button", { class: "small", "aria-label": `Migrate job ${span.job}`, onclick }, "Migrate"),
    );
  });
  return card(
    node.name,
    badge(state),
    about,
    tools,
    jobs.length > 0 && [h("h3", {}, "Jobs that run here"), h("ul", { class: "list" }, jobs)],
  );
}
