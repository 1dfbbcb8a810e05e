// The chart of work by node.
import { get } from "../lib/api.js";
import { patch } from "../lib/dom.js";
import { count, matches, number } from "../lib/format.js";
import { choice, searchBox } from "../parts/controls.js";
import { gantt, ganttLegend } from "../parts/gantt.js";
import { byNode, rowOf, spanName, startOf } from "../parts/spans.js";
import { Slices } from "../parts/table.js";
import { card, empty, notice, pending } from "../parts/widgets.js";

const limit = 5000;

/** @param {Page} page */
export function workPage(page) {
  const chart = pending();
  const slices = new Slices(40);
  /** @type {Answer<"listWork"> | undefined} */
  let answer;

  const draw = () => {
    if (!answer) return;
    const { search = "" } = page.query;
    const spans = answer.spans.filter((span) => matches(`${span.attempt.node} ${span.user} ${spanName(span)}`, search));
    const nodes = byNode(spans);
    const { rows, buttons } = slices.of(nodes, draw);
    const end = Date.parse(answer.now);
    const none = empty(
      answer.spans.length
        ? "No work matches the filter."
        : "No job has run in this time. Calls that are not jobs leave no record.",
    );
    patch(
      chart,
      answer.more && notice("quiet", `Only the latest ${number(limit)} attempts are shown.`),
      rows.length
        ? card(
            `${count(spans.length, "attempt")} on ${count(nodes.length, "node")}`,
            ganttLegend(),
            gantt(rows.map(rowOf), startOf(spans, end, Number(minutes.value)), end),
            buttons,
          )
        : card("", null, none),
    );
  };
  const reload = page.poll(3000, async (signal) => {
    answer = await get("listWork", "/work", { window: `${minutes.value}m`, limit }, signal);
    draw();
  });
  const windows = [
    ["15", "Last 15 minutes"],
    ["1", "Last minute"],
    ["60", "Last hour"],
    ["360", "Last 6 hours"],
    ["1440", "Last 24 hours"],
  ];
  const minutes = choice(page, "minutes", "How far back", windows, reload);
  page.show("Work by node", [searchBox(page, "Filter by node, job or user", draw), minutes], chart);
}
