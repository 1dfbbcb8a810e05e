// Fields of forms, and the filters above lists.
import { h } from "../lib/dom.js";

let fields = 0;

/**
 * Gives a control its label and its hint.
 * @param {string} label
 * @param {HTMLElement} control
 * @param {Child} [hint]
 * @param {boolean} [whole] It takes a whole line of the form.
 */
export function field(label, control, hint, whole = false) {
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const small = hint && h("small", { id: `${control.id}-hint` }, hint);
  return h("div", { class: whole ? "field whole" : "field" }, h("label", { for: control.id }, label), control, small);
}

/** @param {import("../lib/dom.js").Attributes} attributes */
export function textInput(attributes) {
  return h("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/**
 * @param {import("../lib/dom.js").Attributes} attributes
 * @param {string[][]} options Each is a value, and its label if that differs.
 */
export function select(attributes, options) {
  return h(
    "select",
    attributes,
    options.map(([value, label = value]) => h("option", { value }, label)),
  );
}

/**
 * @param {string} label
 * @param {HTMLInputElement} box
 */
export function check(label, box) {
  return h("label", { class: "check" }, box, label);
}

/**
 * Makes a box for the address's parameter "search".
 * @param {Page} page
 * @param {string} label
 * @param {() => void} changed
 */
export function searchBox(page, label, changed) {
  let timer = 0;
  const box = textInput({
    type: "search",
    placeholder: label,
    "aria-label": label,
    "aria-keyshortcuts": "/",
    maxlength: 200,
    value: page.query.search,
  });
  box.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (page.signal.aborted) return;
      page.remember("search", box.value.trim());
      changed();
    }, 150);
  };
  return box;
}

/**
 * Makes a menu for one of the address's parameters.
 * @param {Page} page
 * @param {string} name
 * @param {string} label
 * @param {string[][]} options The first is the default.
 * @param {() => void} changed
 */
export function choice(page, name, label, options, changed) {
  const menu = select({ name, "aria-label": label }, options);
  menu.selectedIndex = Math.max(
    0,
    options.findIndex(([value]) => value === page.query[name]),
  );
  menu.onchange = () => {
    page.remember(name, menu.value);
    changed();
  };
  return menu;
}
