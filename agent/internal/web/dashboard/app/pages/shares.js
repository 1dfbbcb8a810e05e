// What each user has of the grid.
import { getAll } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { bytes, number, percent } from "../lib/format.js";
import { sortedTable } from "../parts/table.js";
import { meter } from "../parts/widgets.js";

/**
 * @param {number | undefined} used
 * @param {number | undefined} most
 * @param {(n: number) => string} format
 */
function against(used, most, format) {
  return [used === undefined ? "–" : format(used), most ? h("span", { class: "muted" }, ` of ${format(most)}`) : null];
}

/** @param {Page} page */
export function sharesPage(page) {
  const share = (/** @type {Share} */ s) => [
    meter(s.dominant_share),
    percent(s.dominant_share),
    s.dominant_share > 0 && s.dominant_resource && h("small", { class: "optional" }, ` of ${s.dominant_resource}`),
  ];
  const list = sortedTable(page, {
    columns: [
      { title: "User", cell: (s) => s.name, order: (s) => s.name },
      { title: "Dominant share", cell: share, order: (s) => -s.dominant_share },
      { title: "Running", style: "number", cell: (s) => against(s.running, s.max_running, number), order: (s) => s.running },
      { title: "Queued", style: "number", cell: (s) => against(s.queued, s.max_queued, number), order: (s) => s.queued },
      { title: "Slots", style: "number optional", cell: (s) => number(s.slots), order: (s) => s.slots },
      { title: "Memory", style: "number optional", cell: (s) => bytes(s.memory), order: (s) => s.memory },
      {
        title: "Stored",
        style: "number optional",
        cell: (s) => against(s.stored, s.max_stored, bytes),
        order: (s) => s.stored ?? 0,
      },
      { title: "Weight", style: "number optional", cell: (s) => number(s.weight), order: (s) => s.weight },
      { title: "Priority", style: "number optional", cell: (s) => s.priority, order: (s) => s.priority },
    ],
    key: (s) => s.name,
    filter: "Filter by user",
    none: "No user has a share yet.",
  });
  page.poll(3000, async (signal) => list.set((await getAll("listShares", "/shares", signal)).flatMap((answer) => answer.users)));
  const about =
    "A user's dominant share is the largest part that they hold of any one resource. The next free slot goes to the lowest share for its weight.";
  page.show("Shares", page.admin && list.search, h("p", { class: "muted" }, about), list.element);
}
