// Turns the record of recent work into the rows of a chart.
import { byName } from "../lib/format.js";
import { barOf } from "./gantt.js";
import { jobAddress, nodeLink } from "./widgets.js";

/** @param {Span} span */
export function spanName({ job, task, title, service }) {
  return `#${job}${task ? `/${task}` : ""} ${title || service}`;
}

/**
 * Returns the nodes' names in order, each with its work.
 * @param {Span[]} spans
 */
export function byNode(spans) {
  /** @type {Map<string, Span[]>} */
  const nodes = new Map();
  for (const span of spans) {
    const work = nodes.get(span.attempt.node) ?? [];
    nodes.set(span.attempt.node, work);
    work.push(span);
  }
  return [...nodes].sort(([a], [b]) => byName(a, b));
}

/**
 * @param {[string, Span[]]} node
 * @returns {import("./gantt.js").Row}
 */
export function rowOf([name, spans]) {
  return {
    name,
    label: nodeLink(name),
    bars: spans.map((span) => ({ ...barOf(span.attempt, spanName(span)), href: jobAddress(span.job, span.task) })),
  };
}

/**
 * Returns where a chart begins: at the window's start, unless all the work is later.
 * @param {Span[]} spans
 * @param {number} end
 * @param {number} minutes
 */
export function startOf(spans, end, minutes) {
  const first = spans.reduce(
    (least, { attempt }) => Math.min(least, attempt.started ? Date.parse(attempt.started) : end),
    end - 10_000,
  );
  return Math.max(first, end - minutes * 60_000);
}
