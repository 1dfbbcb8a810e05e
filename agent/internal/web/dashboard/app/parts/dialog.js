// Asks before a change, and says how it went.
import { h, patch, region } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { notice } from "./widgets.js";

let timer = 0;

/**
 * Says something in a corner. Bad news stays until it is closed.
 * @param {string} message
 * @param {"good" | "bad" | "busy"} [tone]
 */
export function toast(message, tone = "good") {
  const close = () => patch(region("toast"));
  clearTimeout(timer);
  if (tone === "good") timer = setTimeout(close, 5000);
  const button = tone !== "good" && h("button", { class: "small", onclick: close }, "Close");
  patch(region("toast"), h("div", { class: `notice ${tone}` }, h("span", {}, sentence(message)), button));
}

/**
 * Makes a change that needs no question.
 * @param {() => Promise<string>} change It returns what to tell the user.
 */
export function attempt(change) {
  return change().then(toast, (error) => toast(error.message, "bad"));
}

/**
 * Makes a change once the user agrees. If it fails, the dialog stays open with what was typed.
 * @param {string} title
 * @param {Child} body
 * @param {string} verb
 * @param {() => Promise<string>} change It returns what to tell the user.
 */
export function ask(title, body, verb, change) {
  const status = h("div", { class: "stack", role: "alert" });
  const agree = h("button", { class: "primary" }, verb);
  const back = h("button", { type: "button" }, "Back");
  const form = h(
    "form",
    { class: "stack" },
    h("h2", { id: "question" }, title),
    body,
    status,
    h("div", { class: "row end" }, back, agree),
  );
  const dialog = h("dialog", { "aria-labelledby": "question" }, form);
  back.onclick = () => dialog.close();
  dialog.onclose = () => dialog.remove();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (agree.ariaDisabled === "true") return;
    agree.ariaDisabled = "true";
    patch(status, h("p", { class: "muted" }, "Waiting for the grid…"));
    try {
      toast(await change());
      dialog.close();
    } catch (error) {
      const { message } = /** @type {Error} */ (error);
      if (dialog.open) patch(status, notice("bad", message));
      else toast(message, "bad");
    }
    agree.ariaDisabled = "false";
  };
  document.body.append(dialog);
  dialog.showModal();
}
