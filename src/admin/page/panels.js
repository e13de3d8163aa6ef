// The lists and tables of the page, from the API's JSON.

import { badge, count, html, linkTo, nameOf, quiet, span, svg, table } from "./dom.js";
import { PATH_COLOURS, mark } from "./graph.js";

/** Rows of one list. The API and the command line have the rest. */
const MAX_ROWS = 200;

const VERDICTS = {
  protected: "Answers come from its own servers, over TLS pinned to their keys.",
  disputed: "The parent disagrees with the zone's own servers. Answers still come from those servers.",
  unprotected: "No claim stands, so the parent's delegation is followed.",
};

const more = (total, shown) => total > shown && quiet(`and ${count(total - shown)} more`);

export function identity({ trust, version, uptime }) {
  return [trust && (trust.name ?? "observer"), `version ${version}`, `up ${span(uptime)}`].filter(Boolean).join(" · ");
}

export function alarms({ alarms, time }) {
  const rows = alarms.slice(0, MAX_ROWS).map(({ kind, subject, text, since }) => {
    const age = time - since < 60 ? "just now" : `for ${span(time - since)}`;
    return html("div", { class: "alarm" }, badge(kind), html("strong", {}, subject), html("p", {}, text), html("span", { class: "quiet" }, age));
  });
  return [rows, more(alarms.length, rows.length)];
}

export function legend() {
  const entry = (status) => html("span", {}, svg("svg", { viewBox: "-7 -7 14 14" }, mark(status, 4.5)), status);
  return ["verified", "likely", "contested", "rejected"].map(entry);
}

export function zones({ zones, total }, chosen, search) {
  if (total === 0) return quiet(search ? "No zone matches." : "No zone is protected yet.");
  const row = ({ name, verdict }) =>
    html("a", { href: linkTo("zone", name), "aria-current": name === chosen }, html("span", {}, name), badge(verdict));
  return [zones.map(row), more(total, zones.length)];
}

const hops = (ids) => ids.map(nameOf).join(" → ");

function describe(key) {
  const paths = key.paths.length === 1 ? "1 path" : `${key.paths.length} paths that share no name`;
  const tail = key.tail.length > 0 ? `; all cross ${key.tail.map((hop) => hop.name).join(", ")}` : "";
  const rivals = key.rivals.length > 0 ? `; rival keys: ${key.rivals.length}` : "";
  return `${nameOf(key.node)} is ${key.status}: ${key.pinned ? "pinned by this node" : paths}${tail}${rivals}.`;
}

function proofs(keys) {
  let number = 0;
  const route = (path) => html("p", { class: `route colour-${number++ % PATH_COLOURS}` }, `this node → ${hops(path.slice(1))}`);
  return keys.map((key) => [html("p", {}, describe(key)), key.paths.map(route)]);
}

const heading = (text, word) => html("h3", {}, text, word && badge(word), html("a", { href: "#" }, "Clear"));

export function detail(graph, { zone, key, keys }) {
  if (zone) return [heading(zone.name, zone.verdict), quiet(VERDICTS[zone.verdict]), proofs(keys)];
  if (key) {
    const fingerprint = html("code", { class: "quiet" }, key.slice(nameOf(key).length + 1));
    return [heading(nameOf(key), keys[0]?.status), fingerprint, keys.length > 0 ? proofs(keys) : quiet("There is no path to show.")];
  }
  if (graph.nodes.length === 0) return quiet("This node keeps no graph: it has no [trust] section, or is passive or lazy.");
  const omitted = graph.omitted > 0 ? ` The farthest ${count(graph.omitted)} keys are not drawn.` : "";
  return quiet(`Choose a zone or a key to see the paths that prove it.${omitted}`);
}

function card(title, headings, rows = []) {
  if (rows.length === 0) return undefined;
  const body = html("div", { class: "rows" }, table(headings, rows.slice(0, MAX_ROWS)));
  return html("section", { class: "card" }, html("div", { class: "title" }, html("h2", {}, title)), body, more(rows.length, MAX_ROWS));
}

export function tables({ trust, served, relay }) {
  const link = (from, to) => `${from ? nameOf(from) : "this node"} – ${nameOf(to)}`;
  const troubledFirst = served.toSorted((a, b) => (a.state === "serving") - (b.state === "serving"));
  return [
    card("Links", ["Peer", "Address", "State"],
      trust?.links.map(({ name, address, up, error }) => [name, address, [badge(up ? "up" : "down"), !up && error && quiet(error)]])),
    card("Zones served here", ["Zone", "Role", "Serial", "Records", "State"],
      troubledFirst.map((zone) => [zone.name, zone.role, zone.serial, count(zone.records), badge(zone.state)])),
    card("Direct ways in doubt", ["Member", "State", "For"],
      relay?.direct.map(({ to, way, seconds }) => [nameOf(to), badge(way), span(seconds)])),
    card("Relay routes", ["Route", "Weight", "Faults", "Streams"],
      relay?.routes.map((route) => [hops(route.hops), route.weight ?? "unusable", route.faults, route.streams])),
    card("Link weights", ["Link", "Weight"],
      relay?.weights.map(({ from, to, weight }) => [link(from, to), count(weight)])),
    card("Reported faults", ["Link", "List", "Ends in"],
      relay?.faults.map((fault) => [link(fault.reporter, fault.peer), badge(fault.list), span(fault.seconds_left)])),
  ];
}
