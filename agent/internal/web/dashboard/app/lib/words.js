/**
 * Splits a line at its spaces, except within quotes. Nothing else is special.
 * @param {string} line
 * @param {string} what Names the line in an error.
 */
export function words(line, what) {
  const quoted = /"([^"]*)"|'([^']*)'/g;
  if (/["']/.test(line.replace(quoted, "")))
    throw new Error(`${what} have a quote that is not closed. Close it, or put it within quotes of the other kind.`);
  return (line.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? []).map((word) => word.replace(quoted, "$1$2"));
}
