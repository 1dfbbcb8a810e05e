// A command's live log.
import { h, patch } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { card } from "./widgets.js";

/** How many characters, and how many pieces, stay on the page. */
const [keptText, keptPieces] = [100_000, 2000];

/** @typedef {"stdout" | "stderr"} Stream */

/**
 * @param {Page} page
 * @param {string} stream The address to follow.
 * @param {string} whole The address of all of it.
 * @param {() => void} ended
 */
export function logCard(page, stream, whole, ended) {
  const box = h("pre", { class: "text log", tabindex: 0, role: "region", "aria-label": "Log" });
  const note = h("small");
  /** What has been shown, until some of it is dropped, and how far the present opening has come. */
  let [shown, read] = [
    { stdout: "", stderr: "" },
    { stdout: 0, stderr: 0 },
  ];
  let dropped = false;
  /** @type {{name: Stream, text: string}[]} */
  let waiting = [];
  let length = 0;

  const clear = () => {
    [shown, waiting, length, dropped] = [{ stdout: "", stderr: "" }, [], 0, false];
    box.replaceChildren();
    patch(note);
  };

  const draw = () => {
    const atEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 8;
    const selection = getSelection();
    const reading = !atEnd || (selection?.type === "Range" && box.contains(selection.anchorNode));
    let room = keptText;
    const pieces = [];
    for (const { name, text } of waiting.splice(0).reverse()) {
      dropped ||= text.length > room;
      if (room > 0) pieces.push(h("span", { class: name }, text.slice(-room).replace(/\r+\n?/g, "\n")));
      room -= text.length;
    }
    for (const piece of pieces.reverse()) {
      length += piece.textContent.length;
      box.append(piece);
    }
    // The start stays for longer under the eyes of someone who has scrolled back.
    const slack = reading ? 4 : 1;
    while (box.childElementCount > 1 && (length > slack * keptText || box.childElementCount > slack * keptPieces)) {
      length -= box.firstChild?.textContent?.length ?? 0;
      box.firstChild?.remove();
      dropped = true;
    }
    if (dropped) patch(note, "Only the end is shown.");
    if (!reading) box.scrollTop = box.scrollHeight;
  };

  page.stream(() => stream, {
    open() {
      read = { stdout: 0, stderr: 0 };
      patch(note);
      if (dropped) clear();
    },
    // Each opening starts from the beginning. What is on the page already is passed over, if it is the same.
    log(/** @type {Schemas["Log"]} */ piece) {
      for (const name of /** @type {Stream[]} */ (["stdout", "stderr"])) {
        const known = shown[name].slice(read[name], read[name] + piece[name].length);
        if (!piece[name].startsWith(known)) {
          clear();
          return true;
        }
        const text = piece[name].slice(known.length);
        read[name] += piece[name].length;
        if (!dropped) shown[name] += text;
        if (text && waiting.push({ name, text }) === 1) setTimeout(draw, 100);
      }
      return undefined;
    },
    failure(/** @type {Schemas["Error"]} */ { error }) {
      patch(note, sentence(error.message));
    },
    end() {
      ended();
      return false;
    },
  });
  return card("Log", h("div", { class: "row" }, note, h("a", { href: whole, download: true }, "Download")), box);
}
