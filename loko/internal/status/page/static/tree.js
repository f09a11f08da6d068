// The drawing of the tree.
import { h, svg } from "./dom.js";
import { count, delay, rate } from "./format.js";
import { clip, shortNames } from "./labels.js";
import { layout, manyProxies } from "./layout.js";
import { card, movesCard } from "./parts.js";
import { href } from "./route.js";

const justMoved = 4000;
// From besideFrom pixels on, the moves stand beside the tree. The other two follow the style sheets.
const besideFrom = 1000, besideWidth = 336, cardPadding = 34;

function load({ last }) {
  return [last.rates && `${rate(last.rates.queries)} q/s`, last.hosted && `hosts ${rate(last.hosted)}`].filter(Boolean).join(" · ");
}

function drawNode({ proxy, x, y, framed }, { box, small }, labels, captionOf, marked) {
  const { tone, text } = proxy.state;
  const caption = tone === "good" ? captionOf(proxy) || text : text;
  const trip = proxy.round_trip_us && delay(proxy.round_trip_us);
  const write = (kind, dx, dy, words) => svg("text", { class: kind, x: dx, y: dy }, words);
  // The table of proxies has the same links, so the keyboard can pass these by.
  return svg("a", { class: `node ${proxy.colour} ${tone}${marked === proxy.id ? " marked" : ""}`, href: href("proxy", proxy.id), tabindex: -1, "data-key": proxy.id, transform: `translate(${x} ${y})` },
    svg("title", null, [proxy.name, proxy.region, caption, trip && `${trip} to its parent and back`].filter(Boolean).join(" · ")),
    svg("rect", { class: "box", width: box.w, height: box.h, rx: small ? 5 : 8 }),
    svg("circle", { cx: small ? 10 : 15, cy: small ? 12 : 18, r: small ? 3.5 : 4.5 }),
    small
      ? [write("label", 19, 16, labels[framed || tone !== "good" ? "narrow" : "wide"].get(proxy.name)), write("aside", box.w - 6, 16, tone === "good" ? framed && trip : tone === "idle" ? "?" : "✕")]
      : [write("label", 26, 22.5, labels[proxy.root ? "narrow" : "wide"].get(proxy.name)), write("caption", 11, 41, clip(caption, 24)), write("aside", box.w - 10, 22, proxy.root && "root")]);
}

function drawLink({ child, d, label }, moves) {
  const p = child?.proxy;
  const crossed = p && moves.some((m) => (m.from === p.id && m.to === p.parent) || (m.to === p.id && m.from === p.parent));
  return svg("g", { class: `link${p?.state.tone === "bad" ? " broken" : crossed ? " crossed" : ""}` },
    svg("path", { d }), p?.round_trip_us > 0 && svg("text", label, delay(p.round_trip_us)));
}

// treeRow is the tree and the recent moves. It outlines the proxy that is marked.
export function treeRow(tree, pageWidth, { title = "Tree", captionOf = load, marked, note = "" } = {}) {
  const beside = pageWidth >= besideFrom && tree.proxies.length <= manyProxies;
  const plan = layout(tree.proxies, pageWidth - cardPadding - (beside ? besideWidth : 0));
  const moves = tree.moves.filter((m) => tree.now - new Date(m.before) < justMoved);
  const names = tree.proxies.map((p) => p.name);
  const labels = { narrow: shortNames(names, 11), wide: shortNames(names, 16) };
  const drawing = svg("svg", { class: `tree${plan.small ? " small" : ""}`, width: plan.width, height: plan.height, role: "img", "aria-label": `The tree of ${count(tree.proxies.length, "proxy", "proxies")}` },
    svg("g", null, plan.frames.map((f) => svg("rect", { class: "frame", x: f.x, y: f.y, width: f.w, height: f.h, rx: 8 }))),
    svg("g", null, plan.links.map((link) => drawLink(link, moves))),
    svg("g", null, plan.nodes.map((node) => drawNode(node, plan, labels, captionOf, marked))));
  const legend = h("ul.legend", { "aria-label": "Regions" }, tree.regions.map((region) =>
    h(`li.proxy.${tree.proxies.find((p) => p.region === region).colour}`, null, region)));
  const footer = tree.proxies.length > 1 ? `Each link shows its round trip. ${note}` : "This proxy is the whole tree. Add another with loko invite.";
  return h(beside ? "div.row.beside" : "div.row", null,
    card(title, legend, h("div.drawing", null, drawing), h("footer.dim", null, footer)),
    movesCard(tree, beside ? Math.max(4, Math.floor(plan.height / 52)) : 4));
}
