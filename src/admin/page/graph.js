// Draws the overlay, with pan and zoom.

import { linkTo, nameOf, svg } from "./dom.js";
import { layOut } from "./layout.js";

const MARGIN = { top: 30, bottom: 14 };
/** With more nodes than this in view, only those that need attention are labelled. */
const CROWD = 60;
const MAX_LABELS = 90;
const MAX_LABEL_LENGTH = 32;
const MAX_ZOOM = 40;
export const PATH_COLOURS = 4;

/** Each status has a shape of its own, so that colour is not needed to tell them apart. */
export function mark(status, r) {
  const disc = `M${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
  const shapes = {
    self: `M${-r},${-r}h${2 * r}v${2 * r}h${-2 * r}z`,
    contested: `M0,${-1.3 * r}L${1.3 * r},0L0,${1.3 * r}L${-1.3 * r},0z`,
    rejected: `M${-r},${-r}L${r},${r}M${r},${-r}L${-r},${r}`,
  };
  return svg("path", { class: "mark", "data-word": status, d: shapes[status] ?? disc });
}

/** A link within a column bows out, or it would run through the nodes between its ends. */
function curve(a, b) {
  const bow = Math.abs(a.x - b.x) < 1 ? Math.min(90, Math.abs(a.y - b.y) * 0.28) : 0;
  const [x, y] = [(a.x + b.x) / 2 + bow, (a.y + b.y) / 2];
  return `M${a.x.toFixed(1)},${a.y.toFixed(1)}Q${x.toFixed(1)},${y.toFixed(1)} ${b.x.toFixed(1)},${b.y.toFixed(1)}`;
}

export class Graph {
  #element;
  #source;
  #graph = { nodes: [], links: [] };
  #index = new Map();
  #layout;
  #paths = [];
  #targets = [];
  #view = { x: 0, y: 0, zoom: 1 };
  #frame = 0;

  constructor(element) {
    this.#element = element;
    new ResizeObserver(() => this.#arrange()).observe(element);
    // A bare wheel scrolls the page. A pinch on a touchpad arrives with ctrlKey set.
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const box = element.getBoundingClientRect();
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, event.clientX - box.left, event.clientY - box.top);
    });
    element.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1 || this.#view.zoom === 1) return;
      this.#move(this.#view.x + event.movementX, this.#view.y + event.movementY, this.#view.zoom);
    });
  }

  set(graph) {
    if (JSON.stringify(graph) === this.#source) return;
    this.#source = JSON.stringify(graph);
    const nodes = graph.nodes.map(({ id, status }, index) => ({ id, status: index === 0 ? "self" : (status ?? "unproved") }));
    this.#graph = { nodes, links: graph.links };
    this.#element.classList.toggle("absent", nodes.length === 0);
    this.#index = new Map(graph.nodes.map((node, index) => [node.id, index]));
    this.#arrange();
  }

  /** Lights up `paths` and rings `targets`. Both are made of `name#key` strings. */
  light(paths, targets) {
    if (JSON.stringify([paths, targets]) === JSON.stringify([this.#paths, this.#targets])) return;
    [this.#paths, this.#targets] = [paths, targets];
    this.#draw();
  }

  zoom(factor, x = this.#element.clientWidth / 2, y = this.#element.clientHeight / 2) {
    const view = this.#view;
    const zoom = Math.min(MAX_ZOOM, Math.max(1, view.zoom * factor));
    this.#move(x - ((x - view.x) * zoom) / view.zoom, y - ((y - view.y) * zoom) / view.zoom, zoom);
  }

  #move(x, y, zoom) {
    const within = (offset, size) => Math.min(0, Math.max(size * (1 - zoom), offset));
    this.#view = { x: within(x, this.#element.clientWidth), y: within(y, this.#element.clientHeight), zoom };
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.#draw());
  }

  #arrange() {
    const { nodes, links } = this.#graph;
    const [width, height] = [this.#element.clientWidth, this.#element.clientHeight - MARGIN.top - MARGIN.bottom];
    this.#layout = nodes.length > 0 && width > 0 ? layOut(nodes.length, links, width, height) : undefined;
    this.#draw();
  }

  #draw() {
    if (!this.#layout) return this.#element.replaceChildren();
    const { nodes, links } = this.#graph;
    const { x, y, zoom } = this.#view;
    const points = this.#layout.points.map((p) => ({ x: x + p.x * zoom, y: y + (p.y + MARGIN.top) * zoom }));
    const { clientWidth, clientHeight } = this.#element;
    const inView = [...nodes.keys()].filter((node) => {
      const point = points[node];
      return point.x > 0 && point.x < clientWidth && point.y > 0 && point.y < clientHeight;
    });
    const paths = this.#paths.map((path) => path.map((id) => this.#index.get(id)));
    const lit = new Set([...paths.flat(), ...this.#targets.map((id) => this.#index.get(id))]);
    const radius = Math.min(9, Math.max(1.5, this.#layout.gap * zoom * 0.24));
    const faintness = Math.min(1, Math.max(0.14, 9 / Math.sqrt(links.length + 1)));

    this.#element.classList.toggle("chosen", lit.size > 0);
    this.#element.replaceChildren(
      ...this.#bands(),
      svg("path", { class: "links", "stroke-opacity": faintness, d: links.map(([a, b]) => curve(points[a], points[b])).join("") }),
      ...paths.map((path, number) => {
        const hops = path.slice(1).map((to, index) => [points[path[index]], points[to]]);
        const d = hops.filter(([a, b]) => a && b).map(([a, b]) => curve(a, b));
        return svg("path", { class: `path colour-${number % PATH_COLOURS}`, d: d.join("") });
      }),
      ...inView.map((node) => this.#node(node, points[node], radius, lit.has(node))),
      ...this.#labels(inView, points, radius, lit),
    );
  }

  #bands() {
    const { x, zoom } = this.#view;
    return this.#layout.extents.map((extent, index) => {
      const [left, width] = [x + extent.left * zoom, extent.width * zoom];
      const title = { 0: "here", 1: "pinned" }[extent.hops] ?? `${extent.hops} hops`;
      return svg(
        "g",
        { class: "band" },
        index % 2 === 1 && svg("rect", { x: left, width, height: "100%" }),
        width > 40 && svg("text", { x: left + width / 2, y: 18 }, title),
      );
    });
  }

  #node(index, point, radius, isLit) {
    const { id, status } = this.#graph.nodes[index];
    const stands = isLit || !["verified", "likely"].includes(status);
    const r = stands ? Math.max(radius, 5.5) : radius;
    return svg(
      "a",
      {
        class: stands ? "node lit" : "node",
        href: linkTo("key", id),
        transform: `translate(${point.x.toFixed(1)} ${point.y.toFixed(1)})`,
        tabindex: this.#graph.nodes.length > CROWD ? -1 : 0,
      },
      svg("title", {}, `${nameOf(id)} (${status})`),
      svg("circle", { class: this.#targets.includes(id) ? "ring" : "reach", r: r + 5 }),
      mark(status, r),
    );
  }

  /** The most important labels first, each below or above its node, and none over another. */
  #labels(inView, points, radius, lit) {
    const { nodes } = this.#graph;
    const rank = (node) => {
      if (node === 0 || this.#targets.includes(nodes[node].id)) return 0;
      return lit.has(node) ? 1 : ({ contested: 2, rejected: 2 }[nodes[node].status] ?? 3);
    };
    const lastRank = inView.length <= CROWD ? 3 : lit.size > 0 ? 1 : 2;
    const wanted = inView.filter((node) => rank(node) <= lastRank).sort((a, b) => rank(a) - rank(b));
    // The marks that have labels must not be covered either.
    const placed = wanted.slice(0, MAX_LABELS).map((node) => ({ x: points[node].x, y: points[node].y + 4, half: 6 }));
    return wanted.slice(0, MAX_LABELS).flatMap((node) => {
      const name = node === 0 ? "this node" : nameOf(nodes[node].id);
      const text = name.length > MAX_LABEL_LENGTH ? `${name.slice(0, MAX_LABEL_LENGTH)}…` : name;
      const half = text.length * 3.7 + 4;
      const x = Math.min(this.#element.clientWidth - half, Math.max(half, points[node].x));
      const clearance = Math.max(radius, 5.5);
      const isFree = (y) =>
        y > MARGIN.top &&
        y < this.#element.clientHeight - 4 &&
        placed.every((other) => Math.abs(other.y - y) > 13 || Math.abs(other.x - x) > other.half + half);
      const y = [points[node].y + clearance + 18, points[node].y - clearance - 10].find(isFree);
      if (y === undefined) return [];
      placed.push({ x, y, half });
      return svg("text", { class: rank(node) < 2 ? "label lit" : "label", x, y }, text);
    });
  }
}
