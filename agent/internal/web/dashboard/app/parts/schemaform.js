// Makes the fields for a value from its JSON Schema. They give JSON as text, so that no digit is lost.
import { h } from "../lib/dom.js";
import { flaw, object } from "../lib/json.js";
import { field, select, textInput } from "./controls.js";

/** @typedef {{element: HTMLElement, json: () => string | undefined}} Editor An empty one gives nothing. */

/**
 * Looks through a pointer and a reference.
 * @param {Schema} schema
 * @param {Schema} root
 * @returns {Schema}
 */
function resolve(schema, root) {
  const target = schema.anyOf?.find((part) => part.type !== "null") ?? schema;
  return (target.$ref && root.$defs?.[target.$ref.replace("#/$defs/", "")]) || target;
}

/**
 * Says whether a file can be anywhere in a value.
 * @param {Schema} schema
 */
export function holdsFiles(schema) {
  return JSON.stringify(schema).includes('"format":"file"');
}

/**
 * Returns a value that shows the shape.
 * @param {Schema} given
 * @param {Schema} root
 * @returns {unknown}
 */
function sample(given, root, depth = 0) {
  const schema = resolve(given, root);
  if (depth > 3) return null;
  const inner = (/** @type {Schema} */ part) => sample(part, root, depth + 1);
  if (schema.properties) return Object.fromEntries(propertiesOf(schema).map(([name, part]) => [name, inner(part)]));
  if (schema.patternProperties) return { [schema["x-keys"] ? "1" : "key"]: inner(Object.values(schema.patternProperties)[0]) };
  if (schema.prefixItems) return schema.prefixItems.map(inner);
  if (schema.items) return Array(Math.min(schema.minItems ?? (schema.items.properties ? 1 : 2), 8)).fill(inner(schema.items));
  return { string: "text", integer: 1, number: 0.5, boolean: true }[schema.type ?? ""] ?? null;
}

/**
 * @param {Schema} schema
 * @returns {[string, Schema][]}
 */
function propertiesOf({ properties = {}, "x-order": order }) {
  return (order ?? Object.keys(properties)).map((name) => [name, properties[name]]);
}

/**
 * Says why a text is not a whole number that fits, if it is not.
 * @param {string} text
 * @param {Schema} schema
 */
function integerFlaw(text, { minimum, maximum, format = "" }) {
  if (!/^[+-]?\d+$/.test(text)) return "Give a whole number, in digits.";
  // A schema leaves out the bounds that JSON's readers would round.
  const bits = /^uint(64)?$/.test(format) ? 64n : /^(int|int64|nanoseconds)$/.test(format) ? 63n : undefined;
  const [least, most] = [minimum ?? (bits && -(2n ** bits)), maximum ?? (bits && 2n ** bits - 1n)];
  if (least !== undefined && BigInt(text) < least) return `The least is ${least}.`;
  return most !== undefined && BigInt(text) > most ? `The most is ${most}.` : "";
}

/** @param {string} text */
function floatJSON(text) {
  if (/^(NaN|-?Infinity)$/.test(text)) return JSON.stringify(text);
  if (!flaw(text) && /^-?\d/.test(text)) return text;
  return Number.isFinite(Number(text)) ? String(Number(text)) : undefined;
}

/**
 * @param {string} label
 * @param {HTMLInputElement | HTMLTextAreaElement} control
 * @param {string} hint
 * @param {(text: string) => string} check It returns the flaw.
 * @param {(text: string) => string | undefined} encode
 * @returns {Editor}
 */
function checked(label, control, hint, check, encode) {
  const text = () => control.value.trim();
  control.oninput = () => control.setCustomValidity(text() && check(text()));
  const json = () => (text() && !check(text()) ? encode(text()) : undefined);
  return { element: field(label, control, hint, control instanceof HTMLTextAreaElement), json };
}

/**
 * @param {string} label
 * @param {string} hint
 * @param {number} rows
 * @param {unknown} example
 */
export function jsonEditor(label, hint, rows, example = null) {
  const area = h("textarea", {
    rows,
    spellcheck: "false",
    placeholder: example !== null && JSON.stringify(example).replace(/([,:])/g, "$1 "),
  });
  return { ...checked(label, area, hint, flaw, (text) => text), area };
}

/**
 * @param {string} label
 * @param {Schema} given
 * @param {Schema} [root]
 * @param {Schema[]} [around] The structs that this is within.
 * @returns {Editor}
 */
export function schemaEditor(label, given, root = given, around = []) {
  const schema = resolve(given, root);
  const { type, format } = schema;
  const hint = (/** @type {string} */ kind) => [given.description, kind].filter(Boolean).join(" · ");

  if (format === "file") {
    return {
      element: field(
        label,
        textInput({ disabled: true, placeholder: "Left empty" }),
        hint("a file, which this page cannot send"),
      ),
      json: () => undefined,
    };
  }
  if (schema.properties && !around.includes(schema) && around.length < 4) {
    const parts = propertiesOf(schema).map(([name, part]) => ({ name, ...schemaEditor(name, part, root, [...around, schema]) }));
    const fields = h(
      "div",
      { class: "fields" },
      parts.length ? parts.map((part) => part.element) : h("p", { class: "muted" }, "It has no fields."),
    );
    const json = () => {
      const text = object(parts.map((part) => [part.name, part.json()]));
      return text === "{}" && around.length ? undefined : text;
    };
    return {
      element: around.length
        ? h("fieldset", { class: "whole" }, h("legend", {}, label, " ", h("small", {}, given.description)), fields)
        : fields,
      json,
    };
  }
  if (type === "boolean") {
    const menu = select({}, [["", "not set"], ["true"], ["false"]]);
    return { element: field(label, menu, hint("true or false")), json: () => menu.value || undefined };
  }
  if (type === "integer") {
    const kind = format === "nanoseconds" ? "a time in nanoseconds" : `a whole number${format ? ` (${format})` : ""}`;
    return checked(
      label,
      textInput({}),
      hint(kind),
      (text) => integerFlaw(text, schema),
      (text) => String(BigInt(text)),
    );
  }
  if (type === "number") {
    return checked(
      label,
      textInput({}),
      hint("a number"),
      (text) => (floatJSON(text) ? "" : "Give a number, such as 2.5 or 1e-3."),
      floatJSON,
    );
  }
  if (type === "string") {
    const input = textInput({});
    const kind = { bytes: "bytes, in base64", "date-time": "a time, such as 2030-01-31T12:00:00Z" }[format ?? ""] ?? "text";
    return { element: field(label, input, hint(kind)), json: () => (input.value ? JSON.stringify(input.value) : undefined) };
  }
  const kind =
    format === "matrix"
      ? "a list of rows"
      : format?.startsWith("complex")
        ? "[real, imaginary]"
        : type === "array"
          ? "a list"
          : type === "object"
            ? "an object"
            : "any value";
  return jsonEditor(label, hint(`${kind}, in JSON`), 2, sample(schema, root));
}
