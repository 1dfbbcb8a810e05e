// The event log.
import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { check, choice, searchBox } from "../parts/controls.js";
import { treeKinds } from "../parts/eventlist.js";
import { Cursors, table } from "../parts/table.js";
import { badge, card, empty, jobAddress, nodeLink, pending } from "../parts/widgets.js";

/**
 * Only a job's id is a plain number.
 * @param {GridEvent} event
 */
const callOrJob = ({ call = "" }) => (/^\d+$/.test(call) ? h("a", { href: jobAddress(call) }, call) : call);

/** @type {import("../parts/table.js").Column<GridEvent>[]} */
const columns = [
  { title: "Time", cell: (event) => moment(event.time) },
  { title: "Kind", cell: (event) => badge(event.kind) },
  { title: "Node", cell: (event) => nodeLink(event.node) },
  { title: "What happened", style: "prose own-line", cell: (event) => event.message },
  { title: "User", style: "optional", cell: (event) => event.user },
  { title: "Call or job", style: "optional", cell: callOrJob },
  { title: "Reported by", style: "optional", cell: (event) => event.reporter },
];

/** @param {Page} page */
export function eventsPage(page) {
  const list = pending();
  const cursors = new Cursors("events");
  const live = h("input", { type: "checkbox", checked: true });
  live.onchange = () => live.checked && reload();
  let asked = false;
  const poll = page.poll(1500, async (signal) => {
    if (!live.checked && !asked) return;
    const [search, kind] = [page.query.search, menu.value];
    const answer = await get(
      "listEvents",
      "/events",
      { order: "newest", search, kind, limit: 100, cursor: cursors.current },
      signal,
    );
    asked = false;
    const body = answer.events.length ? table(columns, answer.events, (event) => event.number) : empty("No event matches.");
    patch(list, card("", null, body, cursors.buttons(answer, reload)));
  });
  const reload = () => {
    asked = true;
    poll();
  };
  const refilter = () => {
    cursors.go();
    reload();
  };
  const kinds = [...treeKinds, "checkpoint", "restart", "migration", "dropped"].sort();
  const groups = [
    [kinds.filter((kind) => kind !== "checkpoint").join(","), "All but checkpoints"],
    ["", "Any kind"],
    ["suspicion,failure,power,dropped", "Trouble"],
  ];
  const menu = choice(page, "kind", "Kind", [...groups, ...kinds.map((kind) => [kind])], refilter);
  page.show("Events", [searchBox(page, "Search by node, user or message", refilter), menu, check("Live", live)], list);
}
