// A job's attempts, as a chart and as a table.
import { h } from "../lib/dom.js";
import { bytes, duration, moment, now } from "../lib/format.js";
import { barOf, gantt, ganttLegend } from "./gantt.js";
import { table } from "./table.js";
import { badge, card, empty, nodeLink } from "./widgets.js";

/** @param {Job} job */
export function timeline(job) {
  const { attempts } = job;
  if (!attempts.length)
    return card("Timeline", null, empty(job.state === "queued" ? "No attempt has begun yet." : "It made no attempt."));
  const bars = attempts.map((attempt, i) => barOf(attempt, `Attempt ${i + 1}`));
  const from = Math.min(job.submitted ? Date.parse(job.submitted) : Infinity, bars[0].from);
  const to = Math.max(job.ended ? Date.parse(job.ended) : job.state === "queued" ? now() : 0, ...bars.map((bar) => bar.to));

  const waits = [...bars, { from: to }].flatMap((next, i) => {
    const since = i ? bars[i - 1].to : from;
    const label = duration((next.from - since) / 1000);
    return next.from - since > (to - from) / 200
      ? { key: `wait ${i}`, from: since, to: next.from, tone: "warn", label, title: `Waited for ${label}` }
      : [];
  });
  /** @type {import("./gantt.js").Row[]} */
  const rows = [...new Set(attempts.map((attempt) => attempt.node))].map((name) => ({
    name,
    label: nodeLink(name),
    bars: bars.filter((_, i) => attempts[i].node === name),
  }));
  if (waits.length) rows.unshift({ name: "Waiting", label: h("span", { class: "muted" }, "Waiting"), bars: waits });

  const newest = (/** @type {Attempt} */ { saved }) => saved?.at(-1);
  const list = table(
    [
      { title: "#", cell: (i) => i + 1 },
      { title: "Node", cell: (i) => nodeLink(attempts[i].node) },
      { title: "Outcome", cell: (i) => badge(attempts[i].outcome) },
      { title: "Began from", cell: (i) => (attempts[i].resumed ? "a checkpoint" : "the start") },
      { title: "Began", style: "optional", cell: (i) => moment(attempts[i].started) },
      { title: "Lasted", style: "number optional", cell: (i) => duration((bars[i].to - bars[i].from) / 1000) },
      { title: "Checkpoints", style: "number optional", cell: (i) => attempts[i].checkpoints },
      { title: "Newest size", style: "number optional", cell: (i) => bytes(newest(attempts[i])?.size) },
    ],
    [...attempts.keys()],
    (i) => i,
  );
  return card("Timeline", ganttLegend(true), gantt(rows, from, to), list);
}
