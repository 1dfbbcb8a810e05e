// Draws attempts against time, in a row for each node.
import { arrows, h, tabStop } from "../lib/dom.js";
import { bytes, clock, count, duration, moment, now } from "../lib/format.js";
import { legend, toneOf } from "./widgets.js";

/**
 * @typedef {object} Bar
 * @property {string} key
 * @property {number} from
 * @property {number} to
 * @property {string} tone
 * @property {string} label
 * @property {string} title
 * @property {boolean} [running]
 * @property {string} [href]
 * @property {Attempt["saved"]} [saved]
 *
 * @typedef {{name: string, label: Child, bars: Bar[]}} Row
 */

/**
 * @param {Attempt} attempt
 * @param {string} name Whose attempt it is.
 * @returns {Bar}
 */
export function barOf(attempt, name) {
  const to = attempt.ended ? Date.parse(attempt.ended) : now();
  const from = attempt.started ? Date.parse(attempt.started) : to;
  const parts = [
    `${attempt.outcome} on ${attempt.node}`,
    `${duration((to - from) / 1000)} from ${moment(from)}`,
    attempt.resumed && "resumed from a checkpoint",
    attempt.checkpoints > 0 && count(attempt.checkpoints, "checkpoint"),
  ];
  const title = `${name}: ${parts.filter(Boolean).join(", ")}`;
  return {
    key: `${name} ${attempt.started}`,
    from,
    to,
    tone: toneOf(attempt.outcome),
    label: name,
    title,
    running: !attempt.ended,
    saved: attempt.saved,
  };
}

const steps = [0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200].map(
  (s) => s * 1000,
);
const day = 86_400_000;

/**
 * @param {number} time
 * @param {number} step
 */
function tickLabel(time, step) {
  const date = new Date(time);
  if (step >= day) return date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  if (step < 1000) return `${clock(date)}.${String(date.getMilliseconds()).padStart(3, "0").slice(0, 2)}`;
  return step < 60_000 ? clock(date) : clock(date).slice(0, 5);
}

/**
 * @param {Row[]} rows
 * @param {number} from
 * @param {number} to
 */
export function gantt(rows, from, to) {
  const length = Math.max(to - from, 10);
  const step = steps.find((s) => length / s <= 7) ?? Math.ceil(length / 7 / day) * day;
  const zone = new Date(from).getTimezoneOffset() * 60_000;
  const first = Math.ceil((from - zone) / step) * step + zone;
  const share = (/** @type {number} */ time) => Math.min(1, Math.max(0, (time - from) / length));

  const ticks = [];
  for (let time = first; time < to; time += step) {
    const label = share(time) < 0.92 && tickLabel(time, step);
    const spare = Math.round(time / step) % 2 === 1 || share(time) > 0.78;
    ticks.push(h("span", { class: spare && "optional", style: { left: `${share(time) * 100}%` } }, label));
  }
  // A background's position in percent counts from the room that its size leaves.
  const style = { "--step": `${(step / length) * 100}%`, "--first": `${((first - from) / Math.max(length - step, 1)) * 100}%` };
  const body = rows.map((row) => [
    h("div", { class: "label", "data-key": `label ${row.name}`, title: row.name }, row.label),
    track(row, share),
  ]);
  return h("div", { class: "gantt", style }, h("div", { class: "axis", "aria-hidden": "true" }, ticks), body);
}

/**
 * Gives bars that overlap a lane each. The more lanes, the thinner they are.
 * @param {Row} row
 * @param {(time: number) => number} share
 */
function track(row, share) {
  const bars = row.bars.toSorted((a, b) => a.from - b.from);
  /** @type {Bar[]} The last in each lane. */
  const ends = [];
  const lanes = bars.map((bar) => {
    // An end is recorded a moment late, so a slot's next attempt seems to begin before it.
    const free = ends.findIndex((last) => !last.running && last.to - Math.min(1000, (last.to - last.from) / 4) <= bar.from);
    const lane = free < 0 ? ends.length : free;
    ends[lane] = bar;
    return lane;
  });
  const marked = bars.some((bar) => bar.saved?.length);
  const pitch = ends.length <= 6 ? (marked ? 26 : 20) : Math.max(3, Math.floor(120 / ends.length));
  const stop = tabStop(bars.map((bar) => bar.key));

  const drawn = bars.map((bar, i) => {
    const [left, width] = [share(bar.from), share(bar.to) - share(bar.from)];
    const roomy = pitch >= 20 && width > 0.03;
    const marks = (roomy ? (bar.saved ?? []) : []).map(({ time, size }) => {
      const at = (share(Date.parse(time)) - left) / width;
      return (
        at > 0 &&
        h("span", { class: "mark", title: `Checkpoint of ${bytes(size)} at ${moment(time)}`, style: { left: `${at * 100}%` } })
      );
    });
    const style = {
      left: `min(${left * 100}%, 100% - 3px)`,
      width: `${width * 100}%`,
      top: `${4 + lanes[i] * pitch}px`,
      height: `${pitch - (pitch > 8 ? 2 : 1)}px`,
    };
    const nature = bar.href ? { href: bar.href, tabindex: bar.key === stop ? 0 : -1 } : { role: "img" };
    const attributes = {
      class: `bar ${bar.tone}`,
      "data-key": bar.key,
      title: bar.title,
      "aria-label": bar.title,
      style,
      ...nature,
    };
    return h(
      bar.href ? "a" : "span",
      attributes,
      roomy && width > 0.06 && h("span", { class: width < 0.15 && "optional" }, bar.label),
      marks,
    );
  });
  return h(
    "div",
    { class: "track", "data-key": `track ${row.name}`, onkeydown: arrows, style: { height: `${ends.length * pitch + 7}px` } },
    drawn,
  );
}

/** @param {boolean} [marks] */
export function ganttLegend(marks) {
  const keys = { busy: "running", good: "succeeded", bad: "failed or lost", moved: "moved", quiet: "cancelled" };
  return legend(marks ? { ...keys, tick: "checkpoint" } : keys);
}
