// Tables, and the ways to page through them.
import { h, patch } from "../lib/dom.js";
import { byName, matches, number } from "../lib/format.js";
import { searchBox } from "./controls.js";
import { card, empty, pending } from "./widgets.js";

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {string} [style] Any of: number, prose (wraps), clip (is cut short), and for a narrow screen optional or own-line.
 * @property {(row: Row) => number | string} [order]
 */

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => string | number} key
 * @param {(column: Column<Row>) => HTMLElement} [header]
 */
export function table(columns, rows, key, header = (column) => h("th", { class: column.style }, column.title)) {
  const body = rows.map((row) =>
    h(
      "tr",
      { "data-key": key(row) },
      columns.map((column) => h("td", { class: column.style }, column.cell(row))),
    ),
  );
  return h("div", { class: "scroller" }, h("table", {}, h("thead", {}, h("tr", {}, columns.map(header))), h("tbody", {}, body)));
}

/**
 * The buttons stay focusable at either end, so that the keyboard does not lose its place.
 * @param {string} place
 * @param {[string, false | (() => void)][]} steps
 */
function pager(place, steps) {
  if (steps.every(([, step]) => !step)) return null;
  const buttons = steps.map(([label, step]) =>
    h("button", { class: "small", "aria-disabled": String(!step), onclick: step }, label),
  );
  return h("div", { class: "row end", "data-key": "pager" }, h("small", {}, place), buttons);
}

/** The place in a list that the master pages. */
export class Cursors {
  #name;
  /** @type {string[]} */
  #trail;

  /** @param {string} name Under this the browser's history keeps the place, for Back. */
  constructor(name) {
    this.#name = name;
    this.#trail = history.state?.[name] ?? [];
  }

  get current() {
    return this.#trail.at(-1);
  }

  /** @param {string[]} [trail] The default is the first page. */
  go(trail = []) {
    this.#trail = trail;
    history.replaceState({ ...history.state, [this.#name]: trail }, "");
  }

  /**
   * @param {{more: boolean, next?: string}} answer
   * @param {() => void} reload
   */
  buttons({ more, next = "" }, reload) {
    const trail = this.#trail;
    const to = (/** @type {string[]} */ place) => () => {
      this.go(place);
      reload();
    };
    return pager(`Page ${trail.length + 1}`, [
      ["First", trail.length > 0 && to([])],
      ["Previous", trail.length > 0 && to(trail.slice(0, -1))],
      ["Next", more && to([...trail, next])],
    ]);
  }
}

/** The place in a list that the page has all of. */
export class Slices {
  start = 0;
  #size;

  /** @param {number} size */
  constructor(size) {
    this.#size = size;
  }

  /**
   * @template Row
   * @param {Row[]} rows
   * @param {() => void} redraw
   */
  of(rows, redraw) {
    if (this.start >= rows.length) this.start = 0;
    const end = Math.min(this.start + this.#size, rows.length);
    const to = (/** @type {number} */ start) => () => {
      this.start = start;
      redraw();
    };
    const buttons = pager(`${number(this.start + 1)}–${number(end)} of ${number(rows.length)}`, [
      ["Previous", this.start > 0 && to(this.start - this.#size)],
      ["Next", end < rows.length && to(end)],
    ]);
    return { rows: rows.slice(this.start, end), buttons };
  }
}

/**
 * Makes a table that the user can filter and sort, and which shows a hundred rows at a time.
 * @template Row
 * @param {Page} page
 * @param {object} options
 * @param {Column<Row>[]} options.columns The first is the order to begin with.
 * @param {(row: Row) => string} options.key
 * @param {(row: Row) => string} [options.words] What the filter looks in. The default is the key.
 * @param {string} options.filter The filter's label.
 * @param {Child} options.none What to say if there are no rows.
 */
export function sortedTable(page, { columns, key, words = key, filter, none }) {
  const element = pending();
  const slices = new Slices(100);
  /** @type {Row[]} */
  let all = [];
  let [by, sign] = [columns[0], 1];

  const header = (/** @type {Column<Row>} */ column) => {
    const onclick = () => {
      sign = column === by ? -sign : column.style?.includes("number") ? -1 : 1;
      by = column;
      slices.start = 0;
      draw();
    };
    const sorted = column === by && (sign > 0 ? "ascending" : "descending");
    return h(
      "th",
      { class: column.style, "aria-sort": sorted },
      column.order ? h("button", { onclick }, column.title) : column.title,
    );
  };

  const draw = () => {
    const order = by.order ?? key;
    const found = all.filter((row) => matches(words(row), page.query.search ?? ""));
    found.sort((a, b) => {
      const [x, y] = [order(a), order(b)];
      return sign * (typeof x === "number" && typeof y === "number" ? x - y : byName(String(x), String(y)));
    });
    const { rows, buttons } = slices.of(found, draw);
    patch(
      element,
      card(
        "",
        null,
        rows.length ? table(columns, rows, key, header) : empty(all.length ? "Nothing matches the filter." : none),
        buttons,
      ),
    );
  };

  return {
    element,
    search: searchBox(page, filter, draw),
    /** @param {Row[]} rows */
    set(rows) {
      all = rows;
      draw();
    },
  };
}
