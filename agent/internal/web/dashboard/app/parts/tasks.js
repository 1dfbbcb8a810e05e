// The tasks of an array or a workflow.
import { get, path } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { hasEnded, jobColumns } from "./jobtable.js";
import { Cursors, table } from "./table.js";
import { card, empty, jobAddress, pending } from "./widgets.js";

/**
 * @param {Page} page
 * @param {() => Job} latest
 */
export function tasksCard(page, latest) {
  const element = pending();
  const cursors = new Cursors("tasks");
  const nameOf = (/** @type {Job} */ task) => task.task_name || String(task.task ?? 0);
  const reload = page.poll(2000, async (signal) => {
    const job = latest();
    const route = path`/jobs/${job.id}/tasks`;
    const running = hasEnded(job) || cursors.current ? null : await get("listTasks", route, { running: true }, signal);
    const ended = await get("listTasks", route, { cursor: cursors.current }, signal);
    const tasks = [...new Map([...(running?.tasks ?? []), ...ended.tasks].map((task) => [nameOf(task), task])).values()];
    // Further pages come in the order of ending, which sorting each would hide.
    if (!ended.more && !cursors.current && !job.workflow) tasks.sort((a, b) => (a.task ?? 0) - (b.task ?? 0));
    const states = /** @type {const} */ (["queued", "running", "succeeded", "failed", "cancelled"]);
    const counts = states.flatMap((state) => (job.tasks?.[state] ? `${number(job.tasks[state])} ${state}` : []));
    const { state, detail, node, ran } = jobColumns;
    const link = (/** @type {Job} */ task) =>
      h("a", { href: jobAddress(job.id, nameOf(task)) }, task.task_name || `Task ${nameOf(task)}`);
    const list = tasks.length
      ? table([{ title: "Task", cell: link }, state, detail, node, ran], tasks, nameOf)
      : empty("No task has begun.");
    patch(element, card("Tasks", h("small", {}, counts.join(" · ")), list, cursors.buttons(ended, reload)));
    return !hasEnded(job);
  });
  return element;
}
