// The pieces that several views share.
import { h, svg } from "./dom.js";
import { clock, duration, instant } from "./format.js";
import { expiryOf } from "./model.js";
import { href } from "./route.js";

// A move whose time is less sure than this is shown with both its bounds.
const vagueMove = 15000;

export const dim = (text, title) => h("span.dim", { title }, text);
export const none = () => dim("–");
export const empty = (...text) => h("p.empty", null, text);
export const tag = (text) => h("span.tag", null, text);
export const state = ({ tone, text }, title) => h(`span.state.${tone}`, { title }, text);
export const keyspaceLink = (id, name) => h("a.name", { href: href("keyspace", id), "data-key": id }, name);
export const expiry = (time, tree) => state(expiryOf(time, tree.now), instant(time));

export function proxyLink(id, tree) {
  const proxy = tree.byID.get(id);
  return proxy ? h(`a.proxy.${proxy.colour}`, { href: href("proxy", id), "data-key": id }, proxy.name) : dim("a former member");
}

export const host = (keyspace, tree) =>
  keyspace.host ? proxyLink(keyspace.host, tree) : dim(keyspace.asked && !keyspace.held ? "–" : "unknown", "No proxy that answers says that it is the host");

export const kindTags = (keyspace) => [!keyspace.zone && tag(keyspace.unserved ? "not served" : "plain"), keyspace.private && tag("private")];

// copiesOf counts every member, since one that does not answer may lack a copy.
export const copiesOf = ({ held }, tree) => `${held} of ${tree.proxies.length}`;

export function copiesNote({ asked, subscribed }, tree) {
  const unknown = tree.proxies.length - asked;
  return `${subscribed} subscribed${unknown > 0 ? ` · ${unknown} unknown` : ""}`;
}

// A section takes the focus when the element that had it goes.
export const section = (...body) => h("section.card", { tabindex: -1 }, body);
export const card = (title, aside, ...body) => section(h("header", null, h("h2", null, title), aside), body);

export const tile = (label, value, note, picture) =>
  h("div.tile", null, h("dt", null, label), h("dd.value", null, h("span", null, value), picture), h("dd.dim", null, note));

// table takes columns of [heading, classes, cell]. A narrow screen drops class "extra".
// A row keeps its element, and so the focus, as long as it keeps its key.
export function table(columns, rows, keyOf, classOf = () => undefined) {
  return h("div.scroll", null, h("table", null,
    h("thead", null, h("tr", null, columns.map(([heading, classes]) => h(`th${classes}`, { scope: "col" }, heading)))),
    h("tbody", null, rows.map((row) =>
      h("tr", { class: classOf(row), "data-key": keyOf(row) }, columns.map(([, classes, cell]) => h(`td${classes}`, null, cell(row))))))));
}

export const searchBox = (label, route) =>
  h("input", { type: "search", placeholder: label, "aria-label": label, "aria-keyshortcuts": "/", value: route.parameters.search ?? "",
    maxlength: 255, autocomplete: "off", autocapitalize: "off", spellcheck: "false" });

// paged puts links of [text, address] above and below a list. One with no address
// is disabled, but can hold the focus, since the reader may just have pressed it.
export function paged(list, summary, ...links) {
  const turns = links.some(([, to]) => to);
  const buttons = () => links.map(([text, to]) =>
    h("a.button", { href: to || undefined, role: "link", tabindex: 0, "aria-disabled": !to && "true", "data-key": text }, text));
  return [
    turns && h("nav.pager", { "aria-label": "Pages" }, dim(summary), buttons()),
    list,
    h("footer.pager", null, dim(summary), turns && buttons()),
  ];
}

// sparkline starts at zero, and has a gap wherever a value is unknown.
export function sparkline(values) {
  const top = Math.max(...values.map((v) => v ?? 0), 1);
  const known = values.slice(Math.max(values.findIndex((v) => v !== undefined), 0));
  const d = known.map((v, i) => v === undefined ? "" :
    `${known[i - 1] === undefined ? "M" : "L"}${(i * 100) / Math.max(known.length - 1, 1)} ${22 - (v / top) * 20}`);
  return svg("svg", { class: "spark", viewBox: "0 0 100 24", preserveAspectRatio: "none", "aria-hidden": "true" }, svg("path", { d: d.join("") }));
}

export function movesCard(tree, most) {
  const age = (time) => duration(tree.now - new Date(time));
  const when = ({ after, before }) =>
    new Date(before) - new Date(after) > vagueMove ? `between ${age(after)} and ${age(before)} ago` : `${age(before)} ago`;
  const item = (m) => h("li", { "data-key": `${m.keyspace} ${m.before}` },
    keyspaceLink(m.keyspace, m.name), dim(when(m), `Seen at ${clock(m.before)}`),
    h("span.route", null, proxyLink(m.from, tree), dim("→"), proxyLink(m.to, tree)));
  return card("Recent moves", null, tree.moves.length
    ? h("ol.moves", null, tree.moves.slice(0, most).map(item))
    : empty("None seen yet. A keyspace moves toward its readers, and this proxy notes the moves while somebody is looking."));
}
