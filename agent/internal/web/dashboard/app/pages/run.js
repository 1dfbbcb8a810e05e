// The form that runs a script.
import { upload } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { bytes, sum } from "../lib/format.js";
import { words } from "../lib/words.js";
import { field, select, textInput } from "../parts/controls.js";
import { inputPicker } from "../parts/inputs.js";
import { placement, submissionForm } from "../parts/submission.js";
import { card, meter } from "../parts/widgets.js";

/** @type {Record<string, string>} */
const kinds = {
  off: "If its SeD fails, the script starts again from the beginning on another.",
  files: "The script resumes from the files that it has saved. It must follow the pattern below.",
  process: "The SeD saves the whole process, so the script needs no change. The job waits for a SeD that has CRIU.",
};

const pattern = `import os, pathlib

saved = pathlib.Path(os.environ["COPPICE_CHECKPOINT_DIR"], "i")
wanted = pathlib.Path(os.environ["COPPICE_CHECKPOINT_WANTED"])

for i in range(int(saved.read_text()) if saved.exists() else 0, 100):
    work(i)
    if wanted.exists():
        saved.write_text(str(i + 1))
        wanted.read_text()  # returns once the folder is copied`;

function checkpointCard() {
  const kind = select({ name: "checkpoint" }, [
    ["off", "None"],
    ["files", "Files that the script saves"],
    ["process", "The whole process"],
  ]);
  const every = textInput({ name: "checkpoint_every", placeholder: "auto" });
  const [explanation, example] = [h("p", { class: "muted", role: "status" }), h("pre", { class: "text code" }, pattern)];
  const update = () => {
    every.disabled = kind.value === "off";
    example.hidden = kind.value !== "files";
    patch(explanation, kinds[kind.value]);
  };
  kind.onchange = update;
  update();
  const interval = field("Interval", every, "Such as 30s. With auto, it follows their cost and how often SeDs fail.");
  return card("Checkpoints", null, h("div", { class: "fields" }, field("Kind", kind), interval), explanation, example);
}

/** @param {Page} page */
export function runPage(page) {
  const limit = page.session.upload_limit;
  const script = h("input", { type: "file", name: "script", required: true });
  const inputs = inputPicker();
  const main = h(
    "div",
    { class: "fields" },
    field("Script", script, `It and its inputs may have ${bytes(limit)} together.`, true),
    inputs.element,
    field("Arguments", textInput({ name: "arg" }), "Between spaces. Quote one that has a space; no shell reads them.", true),
    field("Outputs", textInput({ name: "output", value: "*" }), "Files, folders or patterns to keep. * keeps everything."),
    field("Name", textInput({ name: "name" }), "For the list. The default is the command."),
    field("Interpreter", textInput({ name: "interpreter" }), "The default follows from the #! line or the file's name."),
  );
  const more = placement(
    field("Time limit", textInput({ name: "time_limit" }), "Of running time, such as 2h."),
    field("Array", textInput({ name: "array" }), "A task for each index, such as 1-100."),
    field("Container image", textInput({ name: "image" }), "To run it under podman or docker."),
    field("Environment", textInput({ name: "env" }), "NAME=VALUE, between spaces.", true),
  );

  const form = submissionForm(page, "Run", [card("", null, main), checkpointCard(), more], (data, status) => {
    for (const [name, what] of Object.entries({ arg: "The arguments", output: "The outputs", env: "The variables" })) {
      const list = words(String(data.get(name) ?? ""), what);
      data.delete(name);
      for (const word of list) data.append(name, word);
    }
    const [program] = script.files ?? [];
    const files = inputs.files();
    const size = sum([program, ...files], (file) => file.size);
    if (size > limit)
      throw new Error(`The files have ${bytes(size)}, and an upload may have ${bytes(limit)}. Remove some, or use: coppice run`);
    data.append("script", program);
    for (const file of files) data.append("input", file, file.webkitRelativePath || file.name);

    const stop = new AbortController();
    page.signal.addEventListener("abort", () => stop.abort());
    const onProgress = (/** @type {number} */ sent, /** @type {number} */ total) => {
      const text = sent < total ? `${bytes(sent)} of ${bytes(total)} sent` : "Storing the job…";
      const button = sent < total && h("button", { type: "button", class: "small", onclick: () => stop.abort() }, "Stop");
      patch(status, h("div", { class: "progress row" }, meter(sent / total), text, button));
    };
    return upload(data, onProgress, stop.signal);
  });
  page.show("Run a script", null, form);
}
