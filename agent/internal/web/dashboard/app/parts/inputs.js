// Collects the files and folders that go with a script.
import { h, patch } from "../lib/dom.js";
import { bytes, count, sum } from "../lib/format.js";

export function inputPicker() {
  /** @type {Map<string, File[]>} By the name that each file or folder has in the task's directory. */
  const chosen = new Map();
  const list = h("ul", { class: "list", hidden: true });

  const draw = () => {
    list.hidden = chosen.size === 0;
    const items = [...chosen].map(([name, files]) => {
      const onclick = () => {
        chosen.delete(name);
        list.dispatchEvent(new Event("input", { bubbles: true }));
        addFiles.button.focus();
        draw();
      };
      const size = `${name.endsWith("/") ? `${count(files.length, "file")}, ` : ""}${bytes(sum(files, (file) => file.size))}`;
      const remove = h("button", { type: "button", class: "small", "aria-label": `Remove ${name}`, onclick }, "Remove");
      return h("li", { class: "row apart", "data-key": name }, h("span", {}, name, " ", h("small", {}, size)), remove);
    });
    patch(list, items);
  };

  const picker = (/** @type {string} */ label, /** @type {boolean} */ folder) => {
    const input = h("input", { type: "file", multiple: true, hidden: true, webkitdirectory: folder });
    input.onchange = () => {
      const files = [...(input.files ?? [])];
      if (!folder) for (const file of files) chosen.set(file.name, [file]);
      else if (files.length) chosen.set(`${files[0].webkitRelativePath.split("/")[0]}/`, files);
      input.value = "";
      draw();
    };
    return { input, button: h("button", { type: "button", onclick: () => input.click() }, label) };
  };
  const [addFiles, addFolder] = [picker("Add files…", false), picker("Add a folder…", true)];

  const buttons = h("div", { class: "row" }, Object.values(addFiles), Object.values(addFolder));
  const hint = h("small", {}, "They are put beside the script, in the directory where it starts.");
  const element = h(
    "div",
    { class: "field whole", role: "group", "aria-label": "Inputs" },
    h("strong", {}, "Inputs"),
    buttons,
    hint,
    list,
  );
  return { element, files: () => [...chosen.values()].flat() };
}
