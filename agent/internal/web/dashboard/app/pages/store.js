// The health of each copy of the store.
import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { moment, now } from "../lib/format.js";
import { table } from "../parts/table.js";
import { badge, card, pending } from "../parts/widgets.js";

/** Each check writes an object, so they are far apart. */
export const checkEvery = 60_000;

/** @param {Page} page */
export function storePage(page) {
  const list = pending();
  const reload = page.poll(checkEvery, async (signal) => {
    const { stores } = await get("checkStores", "/stores", {}, signal);
    const copies = table(
      [
        { title: "Copy", style: "prose", cell: (store) => store.name },
        { title: "State", cell: (store) => badge(store.ok ? "healthy" : "failing") },
        { title: "Finding", style: "prose", cell: (store) => store.problem || "An object was written, read and deleted." },
      ],
      stores,
      (store) => store.name,
    );
    patch(list, card("Copies", h("small", {}, `Checked at ${moment(now())}`), copies));
  });
  const about =
    "The store keeps checkpoints, inputs and results. While this page is open, the leader tries each copy once a minute.";
  page.show("Store", h("button", { onclick: reload }, "Check now"), h("p", { class: "muted" }, about), list);
}
