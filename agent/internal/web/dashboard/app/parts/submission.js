// What the forms that submit a job share.
import { h, patch } from "../lib/dom.js";
import { check, field, textInput } from "./controls.js";
import { jobAddress, notice } from "./widgets.js";

/** The options that are numbers in JSON. */
export const numericOptions = ["cpus", "priority", "retries"];

/**
 * Makes the folded part with the resources and the placement.
 * @param {Child[]} more
 */
export function placement(...more) {
  const text = (/** @type {string} */ label, /** @type {string} */ name, /** @type {string} */ hint) =>
    field(label, textInput({ name }), hint);
  const fields = [
    field("CPUs", h("input", { type: "number", name: "cpus", min: 1 }), "Reserved for each task. The default is 1."),
    text("Memory", "memory", "Reserved for each task, such as 2GiB."),
    text("Resources", "resources", "Such as gpu=1."),
    text("Labels", "labels", "Only SeDs with these, such as site=lab."),
    text("SeD", "on", "Only the SeD with this name."),
    field("Priority", h("input", { type: "number", name: "priority" }), "Among your own jobs. Higher goes first."),
    field("Retries", h("input", { type: "number", name: "retries", min: 0 }), "How often a lost attempt is repeated."),
  ];
  const stay = h(
    "div",
    { class: "whole" },
    check("Never move it just to end sooner", h("input", { type: "checkbox", name: "stay", value: "true" })),
  );
  return h(
    "details",
    { class: "card" },
    h("summary", {}, "Resources and limits"),
    h("div", { class: "fields" }, fields, more, stay),
  );
}

/**
 * Makes a form that opens its job's page once the grid has the job. After an error all stays as it was typed.
 * @param {Page} page
 * @param {string} verb
 * @param {Child[]} parts
 * @param {(options: FormData, status: HTMLElement) => Promise<Job>} submit It gets the fields that are not empty, and a key.
 */
export function submissionForm(page, verb, parts, submit) {
  const status = h("div", { class: "stack", role: "status" });
  const button = h("button", { class: "primary" }, verb);
  const form = h("form", { class: "stack form" }, parts, status, h("div", { class: "row" }, button));
  // A retry has the same key, and so cannot make a second job. After an edit it is another job.
  let key = crypto.randomUUID();
  form.oninput = () => {
    key = crypto.randomUUID();
    form.dataset.edited = "";
  };
  // A browser cannot point at a wrong field that is folded away.
  form.addEventListener(
    "invalid",
    (event) => /** @type {Element} */ (event.target).closest("details")?.setAttribute("open", ""),
    true,
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = "true";
    patch(status, h("p", { class: "muted" }, "Submitting…"));
    const options = new FormData();
    for (const [name, value] of new FormData(form))
      if (typeof value === "string" && value.trim()) options.append(name, value.trim());
    options.set("key", key);
    try {
      const job = await submit(options, status);
      if (!page.signal.aborted) location.hash = jobAddress(job.id);
    } catch (error) {
      patch(status, notice("bad", /** @type {Error} */ (error).message));
      status.scrollIntoView({ block: "nearest" });
    }
    button.ariaDisabled = "false";
  };
  return form;
}
