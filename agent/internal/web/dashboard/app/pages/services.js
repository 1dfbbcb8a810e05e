// The list of services.
import { getAll, path } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { sortedTable } from "../parts/table.js";

/** @param {Page} page */
export function servicesPage(page) {
  const link = (/** @type {Service} */ { name }) =>
    h("a", { href: name === "command" ? "#/run" : path`#/services/${name}` }, name);
  const list = sortedTable(page, {
    columns: [
      { title: "Service", cell: link, order: (s) => s.name },
      { title: "Description", style: "prose", cell: (s) => s.profiles[0]?.description },
      {
        title: "Version",
        style: "optional",
        cell: (s) =>
          s.profiles
            .map((profile) => profile.version)
            .filter(Boolean)
            .join(", ") || "–",
      },
      { title: "SeDs", style: "number", cell: (s) => number(s.seds.length), order: (s) => s.seds.length },
      { title: "Slots", style: "number optional", cell: (s) => number(s.slots), order: (s) => s.slots },
    ],
    key: (s) => s.name,
    words: (s) => `${s.name} ${s.profiles[0]?.description}`,
    filter: "Filter services",
    none: "No SeD offers a service. They appear here as SeDs join.",
  });
  page.poll(5000, async (signal) =>
    list.set((await getAll("listServices", "/services", signal)).flatMap((answer) => answer.services)),
  );
  page.show("Services", list.search, list.element);
}
