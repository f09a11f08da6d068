// The notice above every view.
import { h } from "./dom.js";
import { clock } from "./format.js";
import { rootFinding } from "./model.js";

const mostAddresses = 5;

// elsewhere links to this view at other proxies, those that last answered first.
function elsewhere(tree) {
  const answered = (p) => p.contact === "answering";
  const others = tree.proxies
    .filter((p) => p.id !== tree.self && /^https?:\/\//.test(p.api)) // a member may claim any address
    .toSorted((a, b) => answered(b) - answered(a))
    .slice(0, mostAddresses);
  return others.length > 0 && h("ul.elsewhere", null, others.map((p) =>
    h("li", { "data-key": p.id }, "Try ", h("bdi", null, p.name), " at ", h("a", { href: `${p.api}/${location.hash}` }, p.api))));
}

// failureNotice says why there is no new overview. The last one came at heardAt, if any did.
export function failureNotice(error, tree, heardAt) {
  if (error.code === "cross_site") {
    return h("div.notice.bad", null,
      `Open this page by the proxy's IP address, or by localhost through a tunnel. It refuses browsers that name it ${location.hostname}, `,
      "since any site could point a domain name at it. To use a name, give the proxy a certificate for it with --api-cert and --api-key.");
  }
  const cause = error.code ? `The proxy says: ${error.message}.` : "The proxy does not answer.";
  return h("div.notice.bad", null, cause, tree && [` What you see is from ${clock(heardAt)}.`, elsewhere(tree)]);
}

export function rootNotice(tree) {
  const finding = rootFinding(tree);
  return finding && h("div.notice.bad", null, `${finding.text}. ${finding.detail}`);
}
