// The columns that lists of jobs and of tasks share.
import { h } from "../lib/dom.js";
import { duration, moment, number } from "../lib/format.js";
import { badge, jobAddress, meter, nodeLink } from "./widgets.js";

/** @param {Job} job */
export function hasEnded(job) {
  return job.state !== "queued" && job.state !== "running";
}

/**
 * @param {Job} job
 * @returns {{share?: number, words?: string}}
 */
export function progressOf({ tasks, progress, progress_share }) {
  if (!tasks) return { share: progress_share, words: progress };
  const ended = tasks.succeeded + tasks.failed + tasks.cancelled;
  return { share: ended / Math.max(tasks.total, 1), words: `${number(ended)} of ${number(tasks.total)} tasks` };
}

/** @param {Job} job */
function detail(job) {
  const { share, words } = progressOf(job);
  if (job.state === "running" && words) return [share !== undefined && meter(share), words];
  const text = job.reason || (job.attempts.length > 1 ? `${job.attempts.length} attempts` : job.tasks && words);
  return h("span", { class: "muted", title: text }, text);
}

/** @satisfies {Record<string, import("./table.js").Column<Job>>} */
export const jobColumns = {
  id: { title: "Job", cell: (job) => h("span", { class: "muted" }, job.id) },
  name: {
    title: "Name",
    style: "clip",
    cell: (job) => h("a", { href: jobAddress(job.id), title: job.title }, job.title || job.service),
  },
  state: { title: "State", cell: (job) => badge(job.state) },
  detail: { title: "Detail", style: "clip optional", cell: detail },
  user: { title: "User", style: "optional", cell: (job) => job.user },
  node: { title: "Node", style: "optional", cell: (job) => nodeLink(job.attempts.at(-1)?.node ?? "") },
  submitted: { title: "Submitted", style: "optional", cell: (job) => moment(job.submitted) },
  ran: { title: "Run time", style: "number", cell: (job) => duration(job.statistics.run_seconds || undefined) },
};
