// A keyspace's entries and its history.
import { h } from "./dom.js";
import { count, instant, number } from "./format.js";
import { dim, empty, pager, searchBox, table, tag } from "./parts.js";
import { get, href, vary } from "./route.js";

// scansAtOnce bounds a search that finds little, before the reader must ask for more.
const scansAtOnce = 40;

// loadContents returns what a route shows, or {error}. It tells progress of a long search.
export async function loadContents({ id, parameters: { tab, search, from, before } }, signal, progress) {
  try {
    if (tab === "history") return await get(`keyspaces/${id}/log`, { before, name: search }, signal);
    let page = await get(`keyspaces/${id}/browse`, { search, from }, signal);
    for (let scans = 1; search && page.next && page.entries.length < 100 && scans < scansAtOnce; scans++) {
      progress({ ...page, searching: true });
      const more = await get(`keyspaces/${id}/browse`, { search, from: page.next }, signal);
      page = { ...more, entries: [...page.entries, ...more.entries], scanned: page.scanned + more.scanned };
    }
    return page;
  } catch (error) {
    return { error };
  }
}

const values = (entry) => [entry.values.map((value) => h("div.data", null, value)), entry.cut && dim("Shortened. The command line shows all of it.")];

function entries(page, route, zone) {
  const { search, from } = route.parameters;
  const summary = search
    ? `${count(page.entries.length, "match", "matches")} in ${count(page.scanned, "entry", "entries")}${page.searching ? ", searching…" : page.next ? " so far" : ""}`
    : count(page.entries.length, "entry", "entries");
  return [
    h("div.entries", null, page.entries.length ? table([
      ["Name", ".wraps", (e) => e.name && h("a.data", { href: href("keyspace", route.id, { tab: "history", search: e.name }), title: "History" }, e.name)],
      ["Type", "", (e) => [e.type, e.signed && tag("signed")]],
      ...(zone ? [["TTL", ".number.extra", (e) => e.ttl]] : []),
      ["Data", ".wraps", values],
    ], page.entries) : empty(page.searching ? "Searching…" : search ? "Nothing matches." : "Nothing is stored here.")),
    pager(`${summary}, at version ${page.version}`, ["First", from && vary(route, { from: "" })], ["Next", !page.searching && page.next && vary(route, { from: page.next })]),
  ];
}

// Names and messages are their authors' own text. Each is isolated, so that none can reorder the line.
const author = ({ kind, name, message, source }) => h("p.author", null,
  name ? ["By ", kind, " ", h("bdi", null, name)] : `By a ${kind}`,
  source && [", from ", h("bdi", null, source)],
  message && [": ", h("bdi", null, message)]);

function change({ version, time_ms, key, authors, other_authors, large, differences, omitted }) {
  const lines = (kind, sign, e) => e && [...e.values, ...(e.cut ? ["…"] : [])].map((value) =>
    h(`${kind}.data`, null, [sign, e.name, e.ttl, e.type, value].filter((part) => part || part === 0).join("  ")));
  return h("li", null,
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
  return [
    route.parameters.search && !log.changes.length ? empty("No change to this name is known.") : h("ol.history", null, log.changes.map(change)),
    pager(end, ["Newest", route.parameters.before && vary(route, { before: "" })], ["Older", log.more && vary(route, { before: oldest })]),
  ];
}

export function contentsCard(contents, route, keyspace) {
  if (contents?.error?.code === "private") {
    return h("section.card", null, empty("This keyspace is private. Its contents and history take a credential, which this page does not have."));
  }
  const past = route.parameters.tab === "history";
  const tab = (text, current, parameters) => h("a", { href: href("keyspace", route.id, parameters), "aria-current": current && "page" }, text);
  let body = empty("Loading…");
  if (contents?.error) body = empty(contents.error.code ? contents.error.message : "The proxy did not answer.");
  else if (contents?.changes && past) body = history(contents, route);
  else if (contents?.entries && !past) body = entries(contents, route, keyspace.zone);
  return h("section.card", null,
    h("header", null, h("nav.tabs", { "aria-label": "Contents" }, tab(keyspace.zone ? "Records" : "Entries", !past), tab("History", past, { tab: "history" })),
      searchBox(past ? "One name's history" : "Search names, types and data", route)),
    contents?.confirmed === false && h("p.notice.warn", null, "The tree does not answer. This is the proxy's own copy, which may be old."),
    body);
}
