// The row of figures at the top. Rates are worked out here, from successive totals.

import { count, html, svg } from "./dom.js";

/** Two minutes, at one sample every two seconds. */
const MAX_SAMPLES = 60;
const samples = [];

export function remember({ time, uptime, resolver, nameserver }) {
  // After a restart the totals begin again.
  if (uptime < samples.at(-1)?.uptime || time < samples.at(-1)?.time) samples.length = 0;
  if (time !== samples.at(-1)?.time) samples.push({ time, uptime, resolver, nameserver });
  if (samples.length > MAX_SAMPLES) samples.shift();
}

function rates(role) {
  const known = samples.filter((sample) => sample[role]);
  const rate = (now, before) => Math.max(0, now[role].queries - before[role].queries) / (now.time - before.time);
  return known.slice(1).map((now, index) => rate(now, known[index]));
}

function sparkline(values) {
  const top = 1.2 * Math.max(1, ...values);
  const points = values.map((value, index) => `${index},${(1 - value / top).toFixed(3)}`).join(" ");
  const box = { viewBox: `0 0 ${Math.max(1, values.length - 1)} 1`, preserveAspectRatio: "none", "aria-hidden": true };
  return svg("svg", box, svg("polyline", { points }));
}

function figure(title, value, remark, word = "", chart = undefined) {
  const parts = [html("h2", {}, title), html("strong", {}, value), html("small", {}, remark), chart];
  return html("div", { class: "card figure", "data-word": word }, parts);
}

function rateFigure(title, role, remark) {
  const values = rates(role);
  const last = values.at(-1);
  const text = last === undefined ? "–" : last < 10 ? last.toFixed(1) : count(last);
  return figure(title, text, remark, "", sparkline(values));
}

const share = (part, whole) => `${whole > 0 ? Math.round((100 * part) / whole) : 0}%`;

function trustFigures(trust) {
  const doubted = ["likely", "contested", "rejected"].filter((status) => trust[status] > 0);
  const others = doubted.map((status) => `${count(trust[status])} ${status}`).join(", ");
  const up = trust.links.filter((link) => link.up).length;
  const [disputed, down] = [trust.directory.disputed, trust.links.length - up];
  return [
    figure("Zones defended", count(trust.directory.protected + disputed), `${disputed ? count(disputed) : "none"} disputed`, disputed ? "disputed" : ""),
    figure("Verified keys", count(trust.verified), others || "none in doubt"),
    figure("Links up", `${up} of ${trust.links.length}`, down ? `${down} down` : `k = ${trust.k}`, down ? "down" : ""),
  ];
}

export function figures({ trust, resolver, nameserver }) {
  const ofResolver = ({ cache_hits, failures, queries }) => `${share(cache_hits, queries)} from cache, ${share(failures, queries)} failed`;
  return [
    trust && trustFigures(trust),
    resolver && rateFigure("Resolver queries a second", "resolver", ofResolver(resolver)),
    nameserver && rateFigure("Nameserver queries a second", "nameserver", `${count(nameserver.queries)} in all`),
  ];
}
