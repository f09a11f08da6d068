// The tables of proxies and of keyspaces.
import { h } from "./dom.js";
import { clock, delay, duration, instant, number, rate } from "./format.js";
import { card, copiesNote, copiesOf, dim, empty, expiry, host, keyspaceLink, kindTags, none, paged, proxyLink, searchBox, sparkline, state, table, tag } from "./parts.js";
import { vary } from "./route.js";

const pageSize = 25; // the proxy's
const urgency = ["bad", "warn", "idle", "good"];

export const lease = (p) => (p.contact === "answering" && p.last.lease_ms ? `${(p.last.lease_ms / 1000).toFixed(1)} s left` : "");
export const lastHeard = (p) => (p.contact !== "answering" && p.last ? `heard ${duration(p.last.age_ms)} ago` : "");

export function proxiesCard(tree, trend) {
  const told = (cell) => (p) => (p.last ? cell(p.last) : none());
  const rows = tree.proxies.toSorted((a, b) => urgency.indexOf(a.state.tone) - urgency.indexOf(b.state.tone) || b.root - a.root);
  return card("Proxies", null, table([
    ["Name", ".wraps", (p) => [proxyLink(p.id, tree), p.root_group && tag("root group")]],
    ["Lease", "", (p) => [state(p.state, p.error), h("span.dim.extra.after", null, lease(p) || lastHeard(p))]],
    ["Region", ".extra", (p) => p.region || none()],
    ["Parent", ".extra", (p) => [tree.byID.get(p.parent)?.name ?? none(), p.round_trip_us > 0 && h("span.dim.after", null, delay(p.round_trip_us))]],
    ["Release", ".extra", told((last) => h("span.release", { title: last.release }, last.release))],
    ["Directory", ".number.extra", told((last) => `v${last.directory}`)],
    ["Hosts", ".number.extra", told((last) => number(last.hosted))],
    ["Holds", ".number.extra", told((last) => number(last.held))],
    ["Queries/s", ".number", (p) => (p.last?.rates ? h("span.trend", null, sparkline(trend.of(p.id)), h("span", null, rate(p.last.rates.queries))) : none())],
  ], rows, (p) => p.id, (p) => p.contact !== "answering" && "old"));
}

export function copyText(copy) {
  if (!copy) return "unknown";
  return copy.version ? `v${copy.version} · ${copy.subscribed ? "subscribed" : "cached"}` : "no copy";
}

// keyspacesCard shows each keyspace in the whole tree or, given a proxy, also at that one.
export function keyspacesCard(tree, route, proxy) {
  const { offset, matched, keyspaces } = tree;
  const copies = proxy
    ? ["Its copy", "", (k) => copyText(k.copies?.[0])]
    : ["Copies", ".extra", (k) => (k.asked ? [copiesOf(k, tree), h("span.dim.after", null, copiesNote(k, tree))] : none())];
  const list = () => table([
    ["Name", ".wraps", (k) => [keyspaceLink(k.id, k.name), kindTags(k)]],
    ["Host", proxy ? ".extra" : ".wraps", (k) => host(k, tree)],
    [proxy ? "Newest" : "Version", ".number", (k) => (k.version ? `v${k.version}` : none())],
    copies,
    ["Changed", ".extra", (k) => (k.changed ? h("span", { title: instant(k.changed) }, `${duration(tree.now - new Date(k.changed))} ago`) : none())],
    ["Signatures expire", ".extra", (k) => (k.signatures_expire ? expiry(k.signatures_expire, tree) : k.zone && k.version && !k.private ? dim("unsigned") : none())],
  ], keyspaces, (k) => k.id);
  let nothing = tree.zones + tree.plain ? "No keyspace matches." : "There are none yet. Add a zone with loko apply FILE.";
  if (tree.borrowed) nothing = "The list was not loaded while the proxy answered.";
  const body = keyspaces.length ? list() : empty(nothing);
  const range = keyspaces.length ? `${number(offset + 1)}–${number(offset + keyspaces.length)}` : "None";
  return card("Keyspaces", searchBox("Find a keyspace", route),
    tree.listedAt && empty(`This list is from ${clock(tree.listedAt)}.`),
    matched <= keyspaces.length ? body : paged(body, `${range} of ${number(matched)}`,
      ["Previous", offset > 0 && vary(route, { offset: Math.max(0, Math.min(offset, matched) - pageSize) })],
      ["Next", offset + pageSize < matched && vary(route, { offset: offset + pageSize })]));
}
