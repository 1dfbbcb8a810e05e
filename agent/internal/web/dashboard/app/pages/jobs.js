// The list of jobs. The master searches and pages it, so the history's length does not matter here.
import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { choice, searchBox } from "../parts/controls.js";
import { jobColumns } from "../parts/jobtable.js";
import { Cursors, table } from "../parts/table.js";
import { card, empty, pending } from "../parts/widgets.js";

/** @param {Page} page */
export function jobsPage(page) {
  const list = pending();
  const cursors = new Cursors("jobs");
  const reload = page.poll(2000, async (signal) => {
    const { search, state } = page.query;
    const all_users = page.admin && page.query.users === "all";
    const answer = await get("listJobs", "/jobs", { search, state, all_users, cursor: cursors.current }, signal);
    const columns = Object.values(jobColumns).filter((column) => all_users || column !== jobColumns.user);
    const none =
      search || state || cursors.current
        ? empty("No job matches.")
        : empty(
            all_users ? "There are no jobs yet. " : "You have no jobs yet. ",
            h("a", { href: "#/run" }, "Run a script"),
            " or ",
            h("a", { href: "#/services" }, "call a service"),
            ".",
          );
    patch(
      list,
      card("", null, answer.jobs.length ? table(columns, answer.jobs, (job) => job.id) : none, cursors.buttons(answer, reload)),
    );
  });
  const refilter = () => {
    cursors.go();
    reload();
  };
  const tools = [
    searchBox(page, "Search by id, name, user or node", refilter),
    choice(
      page,
      "state",
      "State",
      [["", "Any state"], ["queued"], ["running"], ["succeeded"], ["failed"], ["cancelled"]],
      refilter,
    ),
    page.admin &&
      choice(
        page,
        "users",
        "Whose jobs",
        [
          ["", "My jobs"],
          ["all", "All users"],
        ],
        refilter,
      ),
    h("a", { class: "button primary", href: "#/run" }, "Run a script"),
  ];
  page.show("Jobs", tools, list);
}
