// Polls the API and keeps the page up to date. The chosen zone or key is in the address's fragment.

import { badge, byId, show } from "./dom.js";
import { figures, remember } from "./figures.js";
import { Graph } from "./graph.js";
import * as panels from "./panels.js";

const POLL_MS = 2000;
const REQUEST_MS = 10000;
/** Servers of one zone whose paths are lit. */
const MAX_SERVERS = 4;

const drawing = new Graph(byId("graph"));
let round = 0;
let timer;

async function get(path, query = {}) {
  const reply = await fetch(`api/v1/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(REQUEST_MS) });
  if (!reply.ok) throw new Error(`${path}: status ${reply.status}`);
  return reply.json();
}

/** What the fragment chooses, with the keys whose paths prove it. */
async function choice() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const [name, key] = [fragment.get("zone"), fragment.get("key")];
  if (key) return { key, keys: await get("keys", { name: key }) };
  if (!name) return { keys: [] };
  const [zone = { name, verdict: "unprotected", servers: [] }] = (await get("zones", { name })).zones;
  const keys = await Promise.all(zone.servers.slice(0, MAX_SERVERS).map((server) => get("keys", { name: server })));
  return { zone, keys: keys.flatMap((rivals) => rivals.slice(0, 1)) };
}

function render(overview, graph, zones, chosen, search) {
  remember(overview);
  document.title = overview.alarms.length > 0 ? `(${overview.alarms.length}) dsecdns` : "dsecdns";
  show("identity", panels.identity(overview));
  show("alarms", panels.alarms(overview));
  show("figures", figures(overview));
  show("zones", panels.zones(zones, chosen.zone?.name, search));
  show("detail", panels.detail(graph, chosen));
  show("tables", panels.tables(overview));
  drawing.set(graph);
  drawing.light(chosen.keys.flatMap((key) => key.paths), chosen.keys.map((key) => key.node));
}

async function refresh() {
  clearTimeout(timer);
  const thisRound = ++round;
  const search = byId("search").value;
  const facts = await Promise.all([get("overview"), get("graph"), get("zones", { search }), choice()]).catch(console.warn);
  // A click or a keystroke has started a newer round.
  if (thisRound !== round) return;
  if (!document.hidden) timer = setTimeout(refresh, POLL_MS);
  document.body.classList.toggle("offline", !facts);
  show("pulse", badge(facts ? "live" : "offline"));
  if (facts) render(...facts, search);
}

show("legend", panels.legend());
byId("zoom-in").addEventListener("click", () => drawing.zoom(1.6));
byId("zoom-out").addEventListener("click", () => drawing.zoom(1 / 1.6));
byId("search").addEventListener("input", refresh);
window.addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
