// Puts numbers and times into words.

let clockOffset = 0;

/**
 * Makes now follow the grid's clock, which this machine's may be far from.
 * @param {string} time
 */
export function setClock(time) {
  clockOffset = Date.parse(time) - Date.now();
}

/** Returns the grid's time in milliseconds. */
export function now() {
  return Date.now() + clockOffset;
}

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const timeOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const day = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });

/** @param {number} n */
export function number(n) {
  return (Math.abs(n) >= 100 ? whole : rounded).format(n);
}

/**
 * @param {number} n
 * @param {string} noun
 */
export function count(n, noun) {
  return `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
}

/** @param {number | undefined} share */
export function percent(share) {
  return share === undefined ? "–" : `${Number((share * 100).toFixed(share < 0.1 ? 1 : 0))}%`;
}

/** @param {number | undefined} n */
export function bytes(n) {
  if (n === undefined) return "–";
  const power = Math.min(5, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return `${number(n / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

/** @param {number | undefined} seconds */
export function duration(seconds) {
  if (seconds === undefined) return "–";
  if (seconds <= 0) return "0 s";
  if (seconds < 0.9995) return `${Number((seconds * 1000).toFixed(seconds < 0.01 ? 2 : 0))} ms`;
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const s = Math.round(seconds);
  const [days, hours, minutes] = [Math.floor(s / 86400), Math.floor(s / 3600) % 24, Math.floor(s / 60) % 60];
  if (days) return `${days} d ${hours} h`;
  if (hours) return `${hours} h ${minutes} min`;
  return minutes ? `${minutes} min${s % 60 ? ` ${s % 60} s` : ""}` : `${s} s`;
}

/**
 * Gives the local time of day, after the date unless that is today's.
 * @param {string | number | null | undefined} time
 */
export function moment(time) {
  if (!time) return "–";
  const date = new Date(time);
  return (day.format(date) === day.format(now()) ? "" : `${day.format(date)}, `) + timeOfDay.format(date);
}

/** @param {Date} date */
export function clock(date) {
  return timeOfDay.format(date);
}

/**
 * Starts a message with a capital, since the grid's are written to follow "coppice:".
 * @param {string} text
 */
export function sentence(text) {
  return text.replace(/^[a-z](?=[a-z]*[ :,])/, (letter) => letter.toUpperCase());
}

/** Orders names so that s2 comes before s10. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;

/**
 * Says whether a text holds every word of a search.
 * @param {string} text
 * @param {string} search
 */
export function matches(text, search) {
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.toLowerCase().includes(word));
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => number} value
 */
export function sum(items, value) {
  return items.reduce((total, item) => total + value(item), 0);
}
