// The changes that can be made to a job.
import { getNodes, path, send, url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { byName } from "../lib/format.js";
import { field, select, textInput } from "./controls.js";
import { ask } from "./dialog.js";

/**
 * @param {Job} job
 * @param {() => void} done
 */
export function askCancel(job, done) {
  ask(`Cancel job ${job.id}?`, h("p", {}, "It stops at once, and cannot be resumed."), "Cancel the job", async () => {
    const after = /** @type {Job} */ (await send("DELETE", url(path`/jobs/${job.id}`)));
    done();
    return after.state === "cancelled" ? `Job ${job.id} is cancelled.` : `Job ${job.id} had already ${after.state}.`;
  });
}

/**
 * @param {Job} job
 * @param {() => void} done
 */
export function askInterval(job, done) {
  const every = textInput({ name: "every", required: true, placeholder: "30s" });
  const body = field(
    "Time between checkpoints",
    every,
    `A time such as 30s or 10m, or auto, or off.${job.interval ? ` Now: ${job.interval}.` : ""}`,
  );
  ask("Change the checkpoint interval", body, "Change", async () => {
    await send("PATCH", url(path`/jobs/${job.id}`), JSON.stringify({ checkpoint_every: every.value.trim() }));
    done();
    return "The interval is changed.";
  });
}

/**
 * @param {string} id
 * @param {string | undefined} task
 * @param {string} [to]
 */
export function migrate(id, task, to) {
  return send("POST", url(path`/jobs/${id}/migrate`, { task }), JSON.stringify({ to: to || undefined }));
}

/**
 * @param {{id: string, task?: string, service: string, node?: string}} work
 * @param {() => void} done
 */
export function askMigrate({ id, task, service, node }, done) {
  const to = select({ name: "to" }, [["", "Any other SeD"]]);
  getNodes().then(
    (nodes) => {
      const others = nodes.filter((n) => n.name !== node && n.state === "running" && n.services.includes(service));
      for (const n of others.sort((a, b) => byName(a.name, b.name)))
        to.append(h("option", { value: n.name }, `${n.name} (${n.slots - n.busy} of ${n.slots} slots free)`));
    },
    // Without the list, the default still works.
    () => {},
  );
  ask(`Migrate job ${id}`, field("Move to", to, "It saves a checkpoint, stops, and goes on from there."), "Migrate", async () => {
    await migrate(id, task, to.value);
    done();
    return `Job ${id} has moved.`;
  });
}
