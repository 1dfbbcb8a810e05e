// What a job has given: its value and its files.
import { ApiError, get, getStart, path, url } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { bytes } from "../lib/format.js";
import { indent } from "../lib/json.js";
import { Cursors, table } from "./table.js";
import { card } from "./widgets.js";

const shownText = 100_000;

/**
 * A job that failed may have no result, which its reason explains.
 * @param {unknown} error
 */
function absent(error) {
  if (error instanceof ApiError && error.status === 422) return null;
  throw error;
}

/**
 * @param {Page} page
 * @param {Job} job It has ended.
 * @param {string | undefined} task
 */
export function resultCard(page, job, task) {
  const element = h("div", { class: "stack" });
  const route = path`/jobs/${job.id}`;
  const [result, archive] = [url(`${route}/result`, { task }), url(`${route}/archive`, { task })];
  const zip = () => h("a", { href: archive, download: true }, "Download all as zip");
  if (job.tasks && !job.workflow && !task) {
    patch(element, card("Result", zip(), h("p", { class: "muted" }, "The archive has a folder for each task that has ended.")));
    return element;
  }
  const cursors = new Cursors("files");
  const reload = page.poll(0, async (signal) => {
    const hasValue = job.service !== "command" && job.state === "succeeded";
    const value = hasValue ? await getStart(result, shownText, signal).catch(absent) : null;
    const list = await get("listFiles", `${route}/files`, { task, limit: 50, cursor: cursors.current }, signal).catch(absent);
    const files = list?.files ?? [];
    const link = (/** @type {string} */ name) =>
      h("a", { href: url(route + path`/files/${name}`, { task }), download: true }, name);
    const tools = h(
      "div",
      { class: "row" },
      value && h("a", { href: result, download: `result-${job.id}.json` }, "Download JSON"),
      files.length > 0 && zip(),
    );
    const body = [
      value && h("pre", { class: "text", tabindex: 0, role: "region", "aria-label": "Value" }, indent(value.text)),
      value?.cut && h("small", {}, "Only the start is shown."),
      files.length > 0 &&
        table(
          [
            { title: "File", style: "prose", cell: (file) => link(file.name) },
            { title: "Size", style: "number", cell: (file) => bytes(file.size) },
          ],
          files,
          (file) => file.name,
        ),
      list && cursors.buttons(list, reload),
    ];
    patch(element, body.some(Boolean) && card("Result", tools, body));
    return false;
  });
  return element;
}
