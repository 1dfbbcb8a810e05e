// JSON is handled as text, because parsing it would round integers beyond 53 bits.

/**
 * Indents JSON, which may be cut short. A list of plain values stays on one line.
 * @param {string} text
 */
export function indent(text) {
  const tokens = text.match(/"[^"\\]*(?:\\.[^"\\]*)*"?|[{}[\],:]|[^\s{}[\],:"]+/g) ?? [];
  /** @type {boolean[]} */
  const flat = [];
  const gap = (/** @type {string} */ ifFlat) => (flat.at(-1) ? ifFlat : `\n${"  ".repeat(Math.min(flat.length, 40))}`);
  const parts = tokens.map((token, i) => {
    if (token === "{" || token === "[") {
      flat.push(token === "[" ? !["{", "["].includes(tokens[i + 1]) : tokens[i + 1] === "}");
      return token + gap("");
    }
    if (token === "}" || token === "]") return (flat.pop() ? "" : `\n${"  ".repeat(Math.min(flat.length, 40))}`) + token;
    return token === "," ? `,${gap(" ")}` : token === ":" ? ": " : token;
  });
  return parts.join("");
}

/**
 * Joins names and their values, which are JSON already, into an object. It leaves out those with no value.
 * @param {[string, string | undefined][]} members
 */
export function object(members) {
  return `{${members.flatMap(([name, value]) => (value === undefined ? [] : `${JSON.stringify(name)}:${value}`)).join(",")}}`;
}

/**
 * Says what is wrong with a text as JSON, if anything.
 * @param {string} text
 */
export function flaw(text) {
  try {
    JSON.parse(text);
    return "";
  } catch (error) {
    return `This is not JSON: ${/** @type {Error} */ (error).message}`;
  }
}
