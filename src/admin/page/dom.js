// Builds elements. Strings only ever become text nodes, so what a peer wrote is never markup.

/** Controls and direction marks could hide or reorder the text around them. */
const INVISIBLE = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

export const visible = (text) => String(text).replace(INVISIBLE, "\ufffd");

function nodesOf(children) {
  const present = children.flat(Infinity).filter((child) => child || child === 0);
  return present.map((child) => (child instanceof Node ? child : visible(child)));
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...nodesOf(children));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

/** Replaces an element's content unless it is the same, which keeps selection, focus and scroll. */
export function show(id, ...children) {
  const element = byId(id);
  const next = element.cloneNode();
  next.append(...nodesOf(children));
  if (next.isEqualNode(element)) return;
  const focused = element.contains(document.activeElement) ? document.activeElement.href : undefined;
  element.replaceChildren(...next.childNodes);
  if (focused) [...element.querySelectorAll("a")].find((link) => link.href === focused)?.focus();
}

export const badge = (word) => html("span", { class: "badge", "data-word": word }, word);

export const quiet = (text) => html("p", { class: "quiet" }, text);

export function table(headings, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, html("thead", {}, row("th", headings)), html("tbody", {}, rows.map((cells) => row("td", cells))));
}

export const count = (number) => Math.round(number).toLocaleString("en");

/** A span of time in its largest unit. */
export function span(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

/** The name in `name#key`. */
export const nameOf = (id) => (id.includes("#") ? id.slice(0, id.lastIndexOf("#")) : id);

/** The address that chooses a zone or a key. */
export const linkTo = (kind, value) => `#${new URLSearchParams({ [kind]: value })}`;
