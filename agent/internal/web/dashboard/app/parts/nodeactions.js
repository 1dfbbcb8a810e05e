// The changes that an admin can make to a SeD.
import { path, send, url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { ask, attempt } from "./dialog.js";
import { migrate } from "./jobactions.js";
import { spanName } from "./spans.js";

/** Those with a warning ask first. */
const actions = {
  drain: {
    label: "Drain",
    from: ["running"],
    done: "is draining",
    warning: "It takes no more work, and what runs there moves or ends. Resume undoes this.",
  },
  resume: { label: "Resume", from: ["draining", "drained"], done: "takes work again", warning: "" },
  sleep: {
    label: "Sleep",
    from: ["running", "waiting", "drained"],
    done: "is going to sleep",
    warning: "It is drained, and then runs its sleep command. While the power policy is on, work may wake it.",
  },
  wake: { label: "Wake", from: ["suspending", "asleep", "down"], done: "is being woken", warning: "" },
};

/**
 * Makes a button for each of the actions that fit a SeD's state.
 * @param {{name: string, state: string}} node
 * @param {(keyof typeof actions)[]} wanted
 * @param {() => void} changed
 */
export function nodeButtons({ name, state }, wanted, changed) {
  return wanted.map((action) => {
    const { label, from, done, warning } = actions[action];
    const change = async () => {
      await send("POST", url(path`/nodes/${name}/${action}`));
      changed();
      return `The SeD ${name} ${done}.`;
    };
    const onclick = () => (warning ? ask(`${label} ${name}?`, h("p", {}, warning), label, change) : attempt(change));
    return from.includes(state) && h("button", { class: "small", "aria-label": `${label} ${name}`, onclick }, label);
  });
}

/**
 * @param {string} name
 * @param {Span[]} running
 * @param {() => void} changed
 */
export function askMigrateAll(name, running, changed) {
  let left = running;
  const body = h("p", {}, "Each saves a checkpoint and goes on elsewhere. The SeD still takes new work, unless you drain it.");
  ask(`Migrate ${count(running.length, "job")} from ${name}?`, body, "Migrate", async () => {
    const [stayed, reasons] = [/** @type {Span[]} */ ([]), /** @type {string[]} */ ([])];
    // One at a time, since each holds a connection until it has moved.
    for (const span of left) {
      await migrate(span.job, span.task).catch((error) => {
        stayed.push(span);
        reasons.push(`${spanName(span)}: ${error.message}`);
      });
      changed();
    }
    left = stayed;
    if (left.length) throw new Error(`${count(left.length, "job")} did not move.\n${reasons.slice(0, 5).join("\n")}`);
    return `The jobs have left ${name}.`;
  });
}
