// What the page concludes from an overview.
import { count, duration, some } from "./format.js";

const expiryWarning = 7 * 86400e3; // as in `loko status`
const regionColours = 6;

// stateOf returns a tone, which is a class, and a few words.
export function stateOf(proxy) {
  const { contact, last } = proxy;
  if (contact === "silent") return { tone: "bad", text: "no answer" };
  if (contact === "earlier") return { tone: "idle", text: "earlier release" };
  if (contact === "awaited") return { tone: "idle", text: "asking…" };
  if (!last.leased) return { tone: "bad", text: "no lease" };
  if (last.rates?.failed > 0) return { tone: "warn", text: "failing queries" };
  if (last.rates?.stale > 0) return { tone: "warn", text: "stale answers" };
  return { tone: "good", text: proxy.root ? "root" : "leased" };
}

export function expiryOf(time, now) {
  const left = new Date(time) - now;
  if (left <= 0) return { tone: "bad", text: `expired ${duration(-left)} ago` };
  return { tone: left < expiryWarning ? "warn" : "good", text: `in ${duration(left)}` };
}

export function digest(overview) {
  const regions = [...new Set(overview.proxies.map((p) => p.region).filter(Boolean))].sort();
  const proxies = overview.proxies.map((p) => ({
    ...p,
    state: stateOf(p),
    colour: p.region ? `region-${regions.indexOf(p.region) % regionColours}` : "region-none",
  }));
  const rated = proxies.filter((p) => p.last?.rates);
  return {
    ...overview, proxies, regions, rated,
    now: new Date(overview.time),
    byID: new Map(proxies.map((p) => [p.id, p])),
    queries: rated.length ? rated.reduce((sum, p) => sum + p.last.rates.queries, 0) : undefined,
  };
}

// rootFinding says so if no root answers. Leases outlast a root for a while, and one
// that only this proxy cannot reach goes on granting them: only their end is proof.
export function rootFinding({ proxies }) {
  const leased = proxies.filter((p) => p.contact === "answering" && p.last.leased);
  const candidates = proxies.filter((p) => p.root || p.root_group);
  if (leased.some((p) => p.root) || candidates.some((p) => p.contact === "awaited")) return undefined;
  const silent = candidates.filter((p) => p.contact === "silent");
  const who = silent.length ? `No answer from ${some(silent.map((p) => p.name))}.` : "";
  if (leased.length) {
    return silent.some((p) => p.root) && { tone: "bad", text: "The root does not answer", detail: `${who} If it is down, nothing can be changed until it is back.` };
  }
  if (candidates.some((p) => p.contact === "earlier") || !proxies.some((p) => p.contact === "answering")) return undefined;
  return { tone: "bad", text: "The root is down, and nothing can be changed", detail: `${who} No proxy in reach has a lease. If this one may be cut off, look from another.` };
}

// findings lists what an operator should know, the worst first.
export function findings(tree) {
  const list = [];
  const report = (tone, state, one, many, consequence = "") => {
    const names = tree.proxies.filter((p) => p.state.text === state).map((p) => p.name);
    if (names.length) list.push({ tone, text: `${count(names.length, `proxy ${one}`, `proxies ${many}`)}`, detail: `${some(names)}. ${consequence}` });
  };
  if (!tree.byID.has(tree.self)) list.push({ tone: "bad", text: "This proxy is not a member of its tree", detail: "It is still joining, or it has been removed." });
  const root = rootFinding(tree);
  if (root) list.push(root);
  report("bad", "no answer", "does not answer", "do not answer", "Either down, or out of this proxy's reach.");
  report("bad", "no lease", "has no lease", "have no lease", "Without one, a proxy cannot confirm its copies.");
  for (const tone of ["bad", "warn"]) {
    const zones = tree.expiring.filter((e) => expiryOf(e.time, tree.now).tone === tone).map((e) => e.name);
    const text = tone === "bad" ? "DNSSEC signatures have expired" : "DNSSEC signatures expire within a week";
    if (zones.length) list.push({ tone, text, detail: `First in ${some(zones, 5)} Check that the signer is running.` });
  }
  report("warn", "failing queries", "answers with SERVFAIL", "answer with SERVFAIL");
  report("warn", "stale answers", "gives stale answers", "give stale answers");
  report("idle", "earlier release", "runs an earlier release", "run an earlier release", "That release reports nothing to this page.");
  report("idle", "asking…", "has yet to answer", "have yet to answer");
  return list;
}

// A Trend keeps the query rates since the page was opened, by proxy and under "all".
export class Trend {
  static length = 40;
  #series = new Map();

  note(tree) {
    const rates = [["all", tree.queries], ...tree.proxies.map((p) => [p.id, p.last?.rates?.queries])];
    this.#series = new Map(rates.map(([id, rate]) => [id, [...this.of(id), rate].slice(-Trend.length)]));
  }

  of(id) {
    return this.#series.get(id) ?? [];
  }
}
