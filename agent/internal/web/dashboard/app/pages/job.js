// One job, or one of its tasks.
import { get, path, url } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { bytes, count, duration, moment, percent } from "../lib/format.js";
import { askCancel, askInterval, askMigrate } from "../parts/jobactions.js";
import { hasEnded, progressOf } from "../parts/jobtable.js";
import { logCard } from "../parts/log.js";
import { resultCard } from "../parts/result.js";
import { tasksCard } from "../parts/tasks.js";
import { timeline } from "../parts/timeline.js";
import { badge, jobAddress, meter, notice, pending, tile, toneOf } from "../parts/widgets.js";

/** @param {Page} page */
export function jobPage(page) {
  const { task } = page.query;
  const route = path`/jobs/${page.item}`;
  const [tools, summary] = [h("div", { class: "row" }), pending()];
  const [result, attempts, below] = [0, 1, 2].map(() => h("div", { class: "stack" }));
  const title = `Job ${page.item}${task ? `, task ${task}` : ""}`;
  const heading = page.show(title, tools, summary, result, attempts, below);
  /** @type {Job} */
  let job;

  const reload = page.poll(1000, async (signal) => {
    const first = !job;
    job = await get("showJob", route, { task }, signal);
    const many = Boolean(job.tasks) && !task;
    patch(heading, title, h("span", { class: "muted" }, ` · ${job.title || job.service}`));
    document.title = `${job.state} · ${heading.textContent} · Coppice`;
    patch(
      tools,
      task && h("a", { class: "button", href: jobAddress(page.item) }, "The whole job"),
      !hasEnded(job) && buttons(job, task, reload),
    );
    patch(summary, status(job), statistics(job));
    patch(attempts, !many && timeline(job));
    if (first && many) below.append(tasksCard(page, () => job));
    if (first && !many && job.service === "command")
      below.append(logCard(page, url(`${route}/logs/stream`, { task }), url(`${route}/logs/text`, { task }), reload));
    if (hasEnded(job) && !result.firstChild) result.append(resultCard(page, job, task));
    return !hasEnded(job);
  });
}

/**
 * @param {Job} job
 * @param {string | undefined} task
 * @param {() => void} reload
 */
function buttons(job, task, reload) {
  const button = (/** @type {string} */ label, /** @type {() => void} */ onclick, danger = false) =>
    h("button", { "data-key": label, class: danger && "danger", onclick }, label);
  const work = { id: job.id, task, service: job.service, node: job.attempts.at(-1)?.node };
  return [
    job.state === "running" && (task || !job.tasks) && button("Migrate", () => askMigrate(work, reload)),
    !task && [
      button("Checkpoint interval", () => askInterval(job, reload)),
      button("Cancel job", () => askCancel(job, reload), true),
    ],
  ];
}

/** @param {Job} job */
function status(job) {
  const { share, words } = progressOf(job);
  const about = [
    `by ${job.user}`,
    job.submitted && `submitted ${moment(job.submitted)}`,
    job.ended && `ended ${moment(job.ended)}`,
    job.exit_code !== null && `exit\u00a0code\u00a0${job.exit_code}`,
    job.interval && `checkpoints: ${job.interval}`,
  ];
  const reused = job.reused_from && h("a", { href: jobAddress(job.reused_from) }, `reused from job ${job.reused_from}`);
  return [
    h(
      "div",
      { class: "row" },
      h("span", { role: "status", id: "state" }, badge(job.state)),
      h("span", { class: "muted" }, about.filter(Boolean).join(" · ")),
      reused,
    ),
    !hasEnded(job) &&
      words &&
      h("div", { class: "progress", "data-key": "progress" }, share !== undefined && meter(share), words),
    job.reason && notice(toneOf(job.state), job.reason),
    job.warning && notice("warn", job.warning),
  ];
}

/** @param {Job} job */
function statistics({ statistics: s, checkpoints, attempts, tasks }) {
  const ofRun = (/** @type {number} */ seconds) => s.run_seconds > 0 && `${percent(seconds / s.run_seconds)} of the run`;
  return h(
    "div",
    { class: "tiles dense", "data-key": "statistics" },
    tile("Wait", duration(s.wait_seconds), "for a SeD"),
    tile(
      "Run time",
      duration(s.run_seconds),
      tasks ? "of all tasks" : attempts.length > 0 && `in ${count(attempts.length, "attempt")}`,
    ),
    tile("CPU time", duration(s.cpu_seconds), s.cpu_seconds === undefined ? "not measured" : ofRun(s.cpu_seconds)),
    tile("Peak memory", bytes(s.peak_memory), s.peak_memory === undefined && "not measured"),
    tile(
      "Checkpoint overhead",
      duration(s.checkpoint_seconds),
      checkpoints ? `for ${count(checkpoints, "checkpoint")}` : "no checkpoints",
    ),
    tile("Work saved", duration(s.saved_seconds), "by checkpoints"),
    tile("Work lost", duration(s.lost_seconds), "ran in vain"),
  );
}
