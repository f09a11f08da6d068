// A keyspace's entries and its history.
import { h } from "./dom.js";
import { count, instant, number } from "./format.js";
import { dim, empty, paged, searchBox, section, state, table, tag } from "./parts.js";
import { href, vary } from "./route.js";

const keyOf = (entry) => JSON.stringify([entry.name, entry.type, entry.type === "steering" && entry.values]);

// rowsOf moves the entries that a search names to the top of its first page.
function rowsOf({ entries, named = [] }, first) {
  const moved = new Set(named.map(keyOf));
  return [...(first ? named : []), ...entries.filter((entry) => !moved.has(keyOf(entry)))];
}

const readable = (text) => h("div.data.dim", null, text);

const values = (entry) => [
  entry.values.map((value) => h("div.data", null, value)),
  entry.readable_values?.map(readable),
  entry.cut && dim("Shortened. The command line shows all of it."),
];

function entries(page, route, hasRecords) {
  const { search, from } = route.parameters;
  const rows = rowsOf(page, !from);
  const summary = search
    ? `${count(rows.length, "match", "matches")} in ${count(page.scanned, "entry", "entries")}${page.searching ? ", searching…" : page.next ? " so far" : ""}`
    : count(rows.length, "entry", "entries");
  const list = h("div.entries", null, rows.length ? table([
    ["Name", ".wraps", (e) => e.name && [h("a.data", { href: href("keyspace", route.id, { tab: "history", search: e.name }), title: "History" }, e.name), e.readable_name && readable(e.readable_name)]],
    ["Type", "", (e) => [e.type, e.signed && tag("signed")]],
    ...(hasRecords ? [["TTL", ".number.ttl", (e) => e.ttl]] : []),
    ["Data", ".wraps", values],
  ], rows, keyOf) : empty(page.searching ? "Searching…" : search ? "Nothing matches." : "Nothing is stored here."));
  return paged(list, `${summary}, at version ${page.version}`,
    ["First", from && vary(route, { from: "" })], ["Next", !page.searching && page.next && vary(route, { from: page.next })]);
}

// Names and messages are their authors' own text. Each is isolated, so that none can reorder the line.
const author = ({ kind, name, message, source }) => h("p.author", null,
  name ? ["By ", kind, " ", h("bdi", null, name)] : `By a ${kind}`,
  source && [", from ", h("bdi", null, source)],
  message && [": ", h("bdi", null, message)]);

function change({ version, time_ms, key, authors, other_authors, large, differences, omitted }) {
  const lines = (kind, sign, e) => e && [...e.values, ...(e.cut ? ["…"] : [])].map((value) =>
    h(`${kind}.data`, null, [sign, e.name, e.ttl, e.type, value].filter((part) => part || part === 0).join("  ")));
  return h("li", { "data-key": version },
    h("h3", null, `Version ${number(version)}`, h("span.dim.after", null, `${instant(time_ms)} · key ${key}`)),
    authors.map(author),
    other_authors > 0 && h("p.dim", null, `And ${count(other_authors, "other author")}.`),
    large && h("p.dim", null, "This change is too large to list. The history of a name shows its part."),
    differences.map((d) => [lines("del", "−", d.removed), lines("ins", "+", d.added)]),
    omitted > 0 && h("p.dim", null, `${count(omitted, "other edit")}: signatures, the signer's notes, or more than fit here.`));
}

function history(log, route) {
  const oldest = log.changes.at(-1)?.version;
  let end = "";
  if (!log.more && log.oldest) end = log.withheld ? "Earlier versions were private." : `The history that this proxy can reach begins at version ${number(log.oldest)}.`;
  const list = route.parameters.search && !log.changes.length ? empty("No change to this name is known.") : h("ol.history", null, log.changes.map(change));
  return paged(list, end, ["Newest", route.parameters.before && vary(route, { before: "" })], ["Older", log.more && vary(route, { before: oldest })]);
}

export function contentsCard(contents, route, keyspace, reachable) {
  if (contents?.error?.code === "private") {
    return section(empty("This keyspace is private. Its contents and history take a credential, which this page does not have."));
  }
  const past = route.parameters.tab === "history";
  const tab = (text, current, parameters) => h("a", { href: href("keyspace", route.id, parameters), "aria-current": current && "page" }, text);
  const behind = reachable && (contents?.outdated || contents?.version < keyspace.version);
  let body = empty("Loading…");
  if (contents?.error) body = empty(contents.error.code ? contents.error.message : "The proxy did not answer.");
  else if (contents?.changes && past) body = history(contents, route);
  else if (contents?.entries && !past) body = entries(contents, route, keyspace.zone || keyspace.unserved);
  return section(
    h("header", null, h("nav.tabs", { "aria-label": "Contents" }, tab(keyspace.zone ? "Records" : "Entries", !past), tab("History", past, { tab: "history" })),
      h("span.lag", null, behind && state({ tone: "warn", text: `Version ${number(contents.version)}, updating…` })),
      searchBox(past ? "One name's history" : "Search names, types and data", route)),
    contents?.confirmed === false && reachable && h("p.notice.warn", { "data-key": "unconfirmed" }, "The tree does not answer. This is the proxy's own copy, which may be old."),
    body);
}
