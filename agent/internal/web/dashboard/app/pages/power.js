// Power states and energy.
import { getAll } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { count, duration, moment, number, sum } from "../lib/format.js";
import { nodeButtons } from "../parts/nodeactions.js";
import { sortedTable } from "../parts/table.js";
import { badge, nodeLink, tile } from "../parts/widgets.js";

/** @typedef {Power["nodes"][number]} Machine */

/**
 * @param {Power} power
 * @param {Machine[]} nodes
 */
function summary(power, nodes) {
  const energy = (/** @type {number | undefined} */ kwh) =>
    kwh === undefined ? "–" : kwh < 1 ? `${number(kwh * 1000)} Wh` : `${number(kwh)} kWh`;
  const since =
    power.estimated_used_kwh === undefined ? "no SeD has stated its watts" : `estimated, since ${moment(power.since)}`;
  const rated = nodes.filter((node) => node.watts !== undefined);
  const policy = [
    `Slots sleep after ${duration(power.idle_seconds)} idle, with a reserve of ${power.reserve ?? 0}.`,
    `The forecast is ${power.forecast ? "on" : "off"}, and waking takes ${duration(power.wake_time_seconds)}.`,
    power.protect && `Protected hours: ${power.protect} ${power.zone ?? ""}`,
  ];
  return [
    h(
      "div",
      { class: "tiles" },
      tile("Policy", power.on ? "On" : "Off", power.on && (power.protected ? "in protected hours" : `mode: ${power.mode}`)),
      tile("Asleep", number(nodes.filter((node) => node.state === "asleep").length), `of ${count(nodes.length, "SeD")}`),
      tile("Load", count(power.load, "slot"), power.on && `${number(power.target)} to keep awake`),
      tile(
        "Draw",
        rated.length ? `${number(sum(rated, (node) => node.watts ?? 0))} W` : "–",
        rated.length > 0 && `estimated, for ${count(rated.length, "SeD")}`,
      ),
      tile("Energy used", energy(power.estimated_used_kwh), since),
      tile("Energy saved", energy(power.estimated_saved_kwh), since),
    ),
    h(
      "p",
      { class: "muted" },
      power.on
        ? policy.filter(Boolean).join(" ")
        : ["Machines sleep only when told to. An admin starts the policy with ", h("code", {}, "coppice power on"), "."],
    ),
  ];
}

/** @param {Page} page */
export function powerPage(page) {
  const top = h("div", { class: "stack" });
  /** @type {import("../parts/table.js").Column<Machine>[]} */
  const columns = [
    { title: "SeD", cell: (n) => nodeLink(n.name), order: (n) => n.name },
    { title: "State", cell: (n) => badge(n.state), order: (n) => n.state },
    { title: "Kind", style: "optional", cell: (n) => n.kind ?? "–", order: (n) => n.kind ?? "" },
    { title: "Busy slots", style: "number optional", cell: (n) => `${n.busy} of ${n.slots}`, order: (n) => n.busy },
    {
      title: "Watts",
      style: "number",
      cell: (n) => (n.watts === undefined ? "–" : number(n.watts)),
      order: (n) => n.watts ?? -1,
    },
    { title: "Note", style: "prose optional", cell: (n) => n.reason || (n.by_hand && "by hand") },
  ];
  if (page.admin) columns.push({ title: "Action", style: "number", cell: (n) => nodeButtons(n, ["sleep", "wake"], reload) });
  const list = sortedTable(page, {
    columns,
    key: (n) => n.name,
    words: (n) => `${n.name} ${n.state} ${n.kind ?? ""}`,
    filter: "Filter by SeD or state",
    none: "No SeD has joined.",
  });
  const reload = page.poll(3000, async (signal) => {
    const pages = await getAll("showPower", "/power", signal);
    const nodes = pages.flatMap((answer) => answer.nodes);
    patch(top, summary(pages[0], nodes));
    list.set(nodes);
  });
  page.show("Power", list.search, top, list.element);
}
