// Starts the dashboard, and shows the page that the address names.
import { ApiError, get, send, url } from "./lib/api.js";
import { trouble, watchMaster } from "./lib/connection.js";
import { h, patch, region } from "./lib/dom.js";
import { sentence, setClock } from "./lib/format.js";
import { Page } from "./lib/page.js";
import { pause } from "./lib/wait.js";
import { eventsPage } from "./pages/events.js";
import { flowsPage } from "./pages/flows.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { linksPage } from "./pages/links.js";
import { overviewPage } from "./pages/overview.js";
import { powerPage } from "./pages/power.js";
import { runPage } from "./pages/run.js";
import { servicePage } from "./pages/service.js";
import { servicesPage } from "./pages/services.js";
import { sharesPage } from "./pages/shares.js";
import { storePage } from "./pages/store.js";
import { treePage } from "./pages/tree.js";
import { workPage } from "./pages/work.js";
import { attempt } from "./parts/dialog.js";
import { empty } from "./parts/widgets.js";

/** @type {{name: string, label: string, list: (page: Page) => void, item?: (page: Page) => void, group?: string, admin?: boolean}[]} */
const sections = [
  { name: "overview", label: "Overview", list: overviewPage, admin: true },
  { name: "jobs", label: "Jobs", list: jobsPage, item: jobPage },
  { name: "run", label: "Run a script", list: runPage },
  { name: "services", label: "Services", list: servicesPage, item: servicePage },
  { name: "tree", label: "Tree", list: treePage, group: "Grid" },
  { name: "work", label: "Work", list: workPage },
  { name: "flows", label: "Flows", list: flowsPage },
  { name: "links", label: "Links", list: linksPage },
  { name: "shares", label: "Shares", list: sharesPage },
  { name: "power", label: "Power", list: powerPage },
  { name: "store", label: "Store", list: storePage, admin: true },
  { name: "events", label: "Events", list: eventsPage },
];

async function loadSession() {
  for (;;) {
    try {
      const answer = await get("showSession", "/session");
      trouble(loadSession);
      return answer;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      trouble(loadSession, sentence(error.message));
      await pause(2000);
    }
  }
}

const session = await loadSession();
const allowed = sections.filter((section) => !section.admin || session.role === "admin");
let visit = new AbortController();

function focusHeading() {
  region("main").querySelector("h1")?.focus({ preventScroll: true });
}

async function signOut() {
  await send("DELETE", url("/session"));
  location.assign("/login");
  return "You are signed out.";
}

/** @param {string | undefined} current */
function drawSide(current) {
  const toggle = (/** @type {{currentTarget: Element}} */ { currentTarget: menu }) =>
    (menu.ariaExpanded = String(menu.ariaExpanded !== "true"));
  const links = allowed.map(({ name, label, group }) => [
    group && h("small", {}, group),
    h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, label),
  ]);
  const who = h("div", {}, h("strong", {}, session.user), h("small", {}, `${session.role} at ${session.master}`));
  patch(
    region("side"),
    h("button", { class: "skip", onclick: focusHeading }, "Skip to the page"),
    h(
      "a",
      { class: "brand", href: "#/" },
      h("img", { loading: "lazy", src: "/login/icon.svg", alt: "", width: 24, height: 24 }),
      "Coppice",
    ),
    h("button", { id: "menu", "aria-expanded": "false", onclick: toggle }, "Menu"),
    h("nav", { "aria-label": "Pages" }, links),
    h("div", { class: "who" }, who, h("button", { class: "small", onclick: () => attempt(signOut) }, "Sign out")),
  );
}

function route() {
  visit.abort();
  visit = new AbortController();
  document.querySelector("dialog")?.close();
  region("main").className = "";
  const page = new Page(region("main"), session, location.hash, visit.signal);
  const section = page.section ? allowed.find(({ name }) => name === page.section) : allowed[0];
  const show = page.item ? section?.item : section?.list;
  drawSide(section?.name);
  if (show) show(page);
  else
    page.show(
      "No such page",
      null,
      empty("The address names no page that you can see. ", h("a", { href: "#/" }, "Go to the start"), "."),
    );
}

addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  focusHeading();
});
addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  const typing = event.target instanceof Element && event.target.closest("input, textarea, select, dialog");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || typing || !(search instanceof HTMLElement)) return;
  event.preventDefault();
  search.focus();
});
setClock(session.now);
watchMaster(session.masters);
route();
