// The three views. Each returns its title and its nodes.
import { contentsCard } from "./contents.js";
import { h } from "./dom.js";
import { count, delay, duration, number, rate, size } from "./format.js";
import { findings } from "./model.js";
import { card, copiesNote, copiesOf, dim, empty, expiry, host, keyspaceLink, kindTags, none, proxyLink, sparkline, state, table, tag, tile } from "./parts.js";
import { copyText, keyspacesCard, lastHeard, lease, proxiesCard } from "./tables.js";
import { treeRow } from "./tree.js";

const heading = (title, ...notes) => h("div.heading", null, h("a.back", { href: "#/" }, "← Tree"), h("h1", null, title), notes);
const missing = (what) => ["Not found", [heading("Not found", empty(`This tree has no such ${what}.`))]];

function verdict(tree) {
  const all = findings(tree), n = tree.proxies.length;
  const first = all[0] ?? { tone: "good", text: n === 1 ? "The proxy is in good order" : `All ${n} proxies answer and hold a lease` };
  return h("div.heading", null,
    h(`h1.state.${first.tone}`, null, first.text), first.detail && h("p.dim", null, first.detail),
    all.slice(1).map((f) => h("p", null, state(f), h("span.dim.after", null, f.detail))));
}

function treeView({ tree, route, trend, width }) {
  const n = tree.proxies.length, answering = tree.proxies.filter((p) => p.contact === "answering");
  const releases = new Set(tree.proxies.map((p) => p.last?.release ?? (p.contact === "earlier" && "earlier")).filter(Boolean));
  const { expiring: [first], unserved = 0 } = tree;
  return ["Tree", [
    verdict(tree),
    h("dl.tiles", null,
      tile("Proxies answering", `${answering.length} of ${n}`, [tree.regions.length > 0 && count(tree.regions.length, "region"), count(releases.size, "release")].filter(Boolean).join(" · ")),
      tile("Queries a second", tree.queries === undefined ? none() : rate(tree.queries),
        tree.rated.length === n ? "DNS, in the whole tree" : tree.rated.length ? `at ${tree.rated.length} of ${n} proxies` : "measuring…", sparkline(trend.of("all"))),
      tile("Zones", number(tree.zones), `and ${count(tree.plain - unserved, "plain keyspace")}${unserved ? ` · ${number(unserved)} not served` : ""}`),
      tile("First signatures expire", first ? expiry(first.time, tree) : none(), first ? keyspaceLink(first.keyspace, first.name) : "none reported")),
    treeRow(tree, width),
    keyspacesCard(tree, route),
    proxiesCard(tree, trend),
  ]];
}

function proxyView({ tree, route, trend, width }) {
  const p = tree.byID.get(route.id);
  if (!p) return missing("proxy");
  const { last } = p, rates = last?.rates;
  const facts = [["Region", p.region], ["Release", last?.release], ["DNS", p.dns?.join(", ")], ["API", p.api], ["Overlay", p.overlay], ["ID", p.id]];
  return [p.name, [
    heading([p.name, p.root_group && tag("root group")],
      h("dl.facts", null, facts.filter(([, value]) => value).map(([name, value]) => h("div", null, h("dt.dim", null, name), h("dd", null, value)))),
      p.error && h("p.notice.bad", null, p.error),
      p.contact === "earlier" && h("p.notice", null, "Its release reports nothing to this page. Upgrade it, or run loko status there.")),
    h("dl.tiles", null,
      tile("Lease", state(p.state), lease(p) || lastHeard(p)),
      tile("Queries a second", rates ? rate(rates.queries) : none(), rates && `${rate(rates.failed)} failed · ${rate(rates.stale)} stale`, sparkline(trend.of(p.id))),
      tile("Parent", p.parent ? proxyLink(p.parent, tree) : none(), p.round_trip_us > 0 && `${delay(p.round_trip_us)} round trip`),
      tile("Keyspaces hosted", last ? number(last.hosted) : none(), last && `of ${number(last.held)} held · directory v${last.directory}`)),
    keyspacesCard(tree, route, p),
    treeRow(tree, width, { marked: p.id }),
  ]];
}

function keyspaceView({ tree, route, contents, reachable, width }) {
  const k = tree.keyspaces.find(({ id }) => id === route.id);
  if (!k && tree.borrowed) return ["Not loaded", [heading("Not loaded", empty("This keyspace was not loaded while the proxy answered."))]];
  if (!k) return missing("keyspace");
  const copyAt = (p) => k.copies?.find((copy) => copy.proxy === p.id);
  const captionOf = (p) => (p.id === k.host && copyAt(p) ? `v${copyAt(p).version} · host` : copyText(copyAt(p)));
  return [k.name, [
    heading([k.name, kindTags(k)], h("p.dim.data", null, k.id), k.policy && h("p.dim.data", null, k.policy),
      k.unserved && h("p.notice", null, "The tree does not serve this zone. After loko zone remove, its keyspace stays to keep the history.")),
    h("dl.tiles", null,
      tile("Version", k.version ? number(k.version) : none(), k.changed && `${duration(tree.now - new Date(k.changed))} ago · ${size(k.bytes ?? 0)}`),
      tile("Host", host(k, tree), tree.byID.get(k.host)?.region),
      tile("Copies", copiesOf(k, tree), copiesNote(k, tree)),
      tile("Signatures expire", k.signatures_expire ? expiry(k.signatures_expire, tree) : none(), !k.signatures_expire && (k.private ? "private" : k.version > 0 && "not signed with DNSSEC"))),
    treeRow(tree, width, { title: "Where it lives", captionOf, marked: k.host, note: "The host is outlined." }),
    contentsCard(contents, route, k, reachable),
    card("Copies", null, table([
      ["Proxy", ".wraps", (p) => proxyLink(p.id, tree)],
      ["Lease", "", (p) => state(p.state, p.error)],
      ["Copy", ".wraps", (p) => (copyAt(p) ? captionOf(p) : dim("unknown"))],
    ], tree.proxies, (p) => p.id)),
  ]];
}

export const views = { tree: treeView, proxy: proxyView, keyspace: keyspaceView };
