// Builds elements, and brings those on the page up to date. All text goes through here, as text.

/** @typedef {Record<string, string | number | boolean | null | undefined | Record<string, string> | ((event: any) => unknown)>} Attributes */

/**
 * Spells out control characters, and those that reorder text, so that a name cannot pass for another.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(/(?![\n\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (c) => {
    const code = c.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });
}

/**
 * Makes an element. A function is a handler and an object is the style. `data-key` tells patch
 * which element is which.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined || value === null || value === false) continue;
    if (typeof value === "function") Reflect.set(element, name, value);
    else if (typeof value === "object") for (const [key, text] of Object.entries(value)) element.style.setProperty(key, text);
    else element.setAttribute(name, value === true ? "" : name === "title" ? visible(String(value)) : String(value));
  }
  for (const node of nodesOf(children)) element.append(node);
  return element;
}

/**
 * @param {Child[]} children
 * @returns {Node[]}
 */
function nodesOf(children) {
  return children.flatMap((child) => {
    if (Array.isArray(child)) return nodesOf(child);
    if (child instanceof Node) return [child];
    return child || child === 0 ? [document.createTextNode(visible(String(child)))] : [];
  });
}

/**
 * Makes what is in an element like the children, which must be new. It touches only what differs,
 * so that focus, selection and scrolling survive.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, ...children) {
  const focused = document.activeElement;
  const key = focused && keyOf(focused);
  const within = parent.contains(focused);
  patchChildren(parent, nodesOf(children));
  if (!within || document.activeElement === focused) return;
  const heir = focused?.isConnected ? focused : key && parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
}

/** @param {Node} node */
function keyOf(node) {
  return node instanceof Element ? node.getAttribute("data-key") : null;
}

/**
 * Names nodes by their key, or else by their kind and their place among those of that kind.
 * @param {Iterable<Node>} nodes
 */
function identify(nodes) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  /** @type {Map<string, Node>} */
  const named = new Map();
  for (const node of nodes) {
    const kind = `${node.nodeName} ${keyOf(node) ?? ""}`;
    const count = counts.get(kind) ?? 0;
    counts.set(kind, count + 1);
    named.set(`${count} ${kind}`, node);
  }
  return named;
}

/**
 * @param {Element} parent
 * @param {Iterable<Node>} wanted
 */
function patchChildren(parent, wanted) {
  const before = identify(parent.childNodes);
  const after = identify(wanted);
  for (const [name, node] of before) if (!after.has(name)) parent.removeChild(node);
  /** @type {Node | null} */
  let place = parent.firstChild;
  for (const [name, fresh] of after) {
    const node = before.get(name) ?? fresh;
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
    if (node === fresh) continue;
    if (node instanceof HTMLElement && fresh instanceof HTMLElement) patchElement(node, fresh);
    else if (node.nodeValue !== fresh.nodeValue) node.nodeValue = fresh.nodeValue;
  }
}

/**
 * @param {HTMLElement} element
 * @param {HTMLElement} fresh
 */
function patchElement(element, fresh) {
  for (const name of element.getAttributeNames()) if (!fresh.hasAttribute(name)) element.removeAttribute(name);
  for (const name of fresh.getAttributeNames()) {
    const value = fresh.getAttribute(name) ?? "";
    if (element.getAttribute(name) === value) continue;
    // The content security policy forbids setting this as an attribute.
    if (name === "style") element.style.cssText = value;
    else element.setAttribute(name, value);
  }
  element.onclick = fresh.onclick;
  element.onkeydown = fresh.onkeydown;
  patchChildren(element, fresh.childNodes);
}

/**
 * Returns one of the elements that index.html has.
 * @param {"side" | "banner" | "main" | "toast"} id
 */
export function region(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Lets the arrow keys move among the children of a group, so that Tab need stop at only one of them.
 * @param {KeyboardEvent} event
 */
export function arrows(event) {
  const group = /** @type {HTMLElement} */ (event.currentTarget);
  const from = /** @type {HTMLElement} */ (event.target);
  /** @type {Record<string, Element | null>} */
  const moves = {
    ArrowRight: from.nextElementSibling,
    ArrowLeft: from.previousElementSibling,
    Home: group.firstElementChild,
    End: group.lastElementChild,
  };
  const to = moves[event.key];
  if (event.altKey || event.metaKey || !(to instanceof HTMLElement)) return;
  event.preventDefault();
  to.focus();
}

/**
 * Returns the key of the item at which Tab stops in such a group.
 * @param {string[]} keys
 */
export function tabStop(keys) {
  const focused = document.activeElement && keyOf(document.activeElement);
  return focused && keys.includes(focused) ? focused : keys[0];
}
