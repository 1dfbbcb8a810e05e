// Small pieces that many pages show.
import { path, withQuery } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { percent, sentence } from "../lib/format.js";

/** The colour of each state of a job, an attempt or a node, and of each kind of event. */
const tones = new Map(
  Object.entries({
    good: "succeeded healthy start attachment reattachment reattached wake",
    busy: "running election restart",
    warn: "queued suspicion suspected joining draining drained suspending waking dropped power",
    bad: "failed lost down failure failing",
    moved: "moved migration",
  }).flatMap(([tone, words]) => words.split(" ").map((word) => [word, tone])),
);

/** @param {string} state */
export function toneOf(state) {
  return tones.get(state) ?? "quiet";
}

/** @param {string} state */
export function badge(state) {
  return h("span", { class: `badge ${toneOf(state)}` }, state);
}

/** @param {number} share */
export function meter(share) {
  return h(
    "span",
    { class: "meter", role: "img", "aria-label": percent(share) },
    h("span", { style: { width: `${Math.min(share, 1) * 100}%` } }),
  );
}

/**
 * @param {Child} title
 * @param {Child} tools
 * @param {Child[]} body
 */
export function card(title, tools, ...body) {
  return h("section", { class: "card" }, title && h("div", { class: "row apart" }, h("h2", {}, title), tools), body);
}

/** @param {Child[]} words */
export function empty(...words) {
  return h("p", { class: "empty" }, words);
}

/** Returns a place for what has yet to be loaded. */
export function pending() {
  return h("div", { class: "stack" }, h("p", { class: "empty loading" }, "Loading…"));
}

/**
 * @param {string} tone
 * @param {string} message
 */
export function notice(tone, message) {
  return h("p", { class: `notice ${tone}` }, sentence(message));
}

/**
 * @param {string} label
 * @param {string} value
 * @param {Child} [detail]
 * @param {{href?: string, tone?: string | false}} [more]
 */
export function tile(label, value, detail, { href, tone } = {}) {
  return h(
    href ? "a" : "div",
    { class: `card tile ${tone || ""}`, href },
    h("small", {}, label),
    h("strong", {}, value),
    h("small", {}, detail),
  );
}

/**
 * Lists the facts that have a value.
 * @param {Record<string, Child>} named
 */
export function facts(named) {
  const known = Object.entries(named).filter(([, value]) => value || value === 0);
  return h(
    "dl",
    { class: "facts" },
    known.map(([name, value]) => [h("dt", { "data-key": name }, name), h("dd", { "data-key": name }, value)]),
  );
}

/**
 * @param {string} id
 * @param {string} [task]
 */
export function jobAddress(id, task) {
  return withQuery(path`#/jobs/${id}`, { task });
}

/** @param {string} name */
export function nodeLink(name) {
  return name && h("a", { href: withQuery("#/tree", { node: name }) }, name);
}

/** @param {Record<string, string>} meanings By colour. */
export function legend(meanings) {
  const keys = Object.entries(meanings).map(([tone, label]) => h("span", {}, h("i", { class: tone }), label));
  return h("div", { class: "legend" }, keys);
}
