// Shows and follows the grid's events.
import { get, url } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { badge, empty, nodeLink } from "./widgets.js";

/** The kinds of event that are about the tree, and not about work. */
export const treeKinds = [
  "suspicion",
  "failure",
  "reattachment",
  "attachment",
  "election",
  "start",
  "stop",
  "sleep",
  "wake",
  "power",
];

/**
 * Lists events in a narrow space.
 * @param {GridEvent[]} events
 */
export function eventList(events) {
  if (!events.length) return empty("Nothing has happened yet.");
  const items = events.map((event) => {
    const top = h(
      "div",
      { class: "row apart" },
      h("span", {}, badge(event.kind), " ", nodeLink(event.node)),
      h("small", {}, moment(event.time)),
    );
    return h("li", { "data-key": event.number }, top, h("small", {}, event.message));
  });
  return h("ul", { class: "list" }, items);
}

/**
 * Gives the latest events of some kinds, and then each as it comes, oldest first.
 * @param {Page} page
 * @param {string[]} kinds
 * @param {(event: GridEvent) => void} each
 */
export function followEvents(page, kinds, each) {
  page.poll(0, async (signal) => {
    const past = await get("listEvents", "/events", { order: "newest", kind: kinds.join(","), limit: 500 }, signal);
    let after = past.last;
    past.events.reverse().forEach(each);
    page.stream(() => url("/events/stream", { after }), {
      message(/** @type {GridEvent} */ event) {
        after = event.number;
        if (kinds.includes(event.kind)) each(event);
      },
    });
    return false;
  });
}
