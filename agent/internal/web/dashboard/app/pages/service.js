// The form that calls a service.
import { get, path, send, url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { indent, object } from "../lib/json.js";
import { check, field, textInput } from "../parts/controls.js";
import { holdsFiles, jsonEditor, schemaEditor } from "../parts/schemaform.js";
import { numericOptions, placement, submissionForm } from "../parts/submission.js";
import { card, notice, pending } from "../parts/widgets.js";

/** @param {Page} page */
export function servicePage(page) {
  const body = pending();
  page.show(`Call ${page.item}`, null, body);
  page.poll(0, async (signal) => {
    body.replaceChildren(callForm(page, await get("showService", path`/services/${page.item}`, {}, signal)));
    return false;
  });
}

/**
 * Offers the fields, or one editor for all the JSON. That starts from the fields, until it is edited.
 * @param {Schema} schema
 */
function inputCard(schema) {
  const fields = schemaEditor("Value", schema);
  const raw = jsonEditor("JSON", "Integers stay exact, whatever their size.", 10);
  // What is disabled takes no part in the form's checks.
  const [asFields, asText] = [fields, raw].map(({ element }) => h("fieldset", { class: "plain" }, element));
  const toggle = h("input", { type: "checkbox" });
  let copied = "";
  const update = () => {
    if (raw.area.value === copied) raw.area.value = copied = indent(fields.json() ?? "");
    asFields.hidden = asFields.disabled = toggle.checked;
    asText.hidden = asText.disabled = !toggle.checked;
  };
  toggle.onchange = update;
  update();
  const files =
    holdsFiles(schema) &&
    notice("warn", "This input has files, which the page cannot send. To send them, call the service from a Go program.");
  const element = card(
    "Input",
    check("Edit as JSON", toggle),
    files,
    asFields,
    asText,
    h("small", {}, "What you leave empty stays zero."),
  );
  return { element, json: () => (toggle.checked ? raw : fields).json() };
}

/**
 * @param {Page} page
 * @param {Service} service
 */
function callForm(page, service) {
  const [profile] = service.profiles;
  const input = inputCard(profile?.input ?? {});
  const about = [
    profile?.description,
    profile?.version && `version ${profile.version}`,
    `${count(service.slots, "slot")} on ${count(service.seds.length, "SeD")}`,
  ];
  const job = h(
    "div",
    { class: "fields" },
    field("Name", textInput({ name: "name" }), "For the list. The default is the service."),
    field(
      "Checkpoint interval",
      textInput({ name: "checkpoint_every" }),
      "Such as 30s, auto or off, if the service saves its state.",
    ),
  );
  const once = check(
    "Fail rather than run it a second time",
    h("input", { type: "checkbox", name: "at_most_once", value: "true" }),
  );
  const parts = [
    h("p", { class: "muted" }, about.filter(Boolean).join(" · ")),
    service.profiles.length > 1 && notice("warn", "The SeDs disagree about this service. This form fits most of them."),
    input.element,
    card("Job", null, job),
    placement(
      field("Timeout", textInput({ name: "timeout" }), "From the submission, such as 2h."),
      h("div", { class: "whole" }, once),
    ),
  ];
  return submissionForm(page, "Call", parts, async (options) => {
    /** @type {[string, string | undefined][]} */
    const members = [
      ["service", JSON.stringify(service.name)],
      ["input", input.json()],
    ];
    for (const [name, value] of options) {
      const flag = name === "stay" || name === "at_most_once";
      members.push([name, JSON.stringify(flag || (numericOptions.includes(name) ? Number(value) : value))]);
    }
    return /** @type {Job} */ (await send("POST", url("/jobs"), object(members)));
  });
}
