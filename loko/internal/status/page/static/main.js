// Asks the proxy while the page is in sight, and keeps the view up to date.
import { loadContents } from "./contents.js";
import { h, patch } from "./dom.js";
import { clock } from "./format.js";
import { digest, Trend } from "./model.js";
import { currentRoute, get, href } from "./route.js";
import { views } from "./views.js";

const refreshEvery = 2000, typingPause = 200;

const main = document.querySelector("main");
const [source, freshness, pause, trouble] = ["source", "freshness", "pause", "trouble"].map((id) => document.getElementById(id));
const trend = new Trend();

let route = currentRoute();
let tree, heardAt, failure; // the last overview, when it came, and why no later one has
let contents;
let paused = false;
let watching = new AbortController();

function explain(error) {
  if (error.code === "cross_site") {
    return `Open this page by the proxy's IP address, or by localhost through a tunnel. It refuses browsers that name it ${location.hostname}, ` +
      "since any site could point a domain name at it. To use a name, give the proxy a certificate for it with --api-cert and --api-key.";
  }
  const cause = error.code ? `The proxy says: ${error.message}.` : "The proxy does not answer.";
  return tree ? `${cause} What you see is from ${clock(heardAt)}.` : cause;
}

function render() {
  const [tone, text] = failure ? ["bad", "Not updating"] : paused ? ["warn", `Paused at ${clock(heardAt ?? Date.now())}`] : tree ? ["good", "Live"] : ["idle", "Asking…"];
  freshness.className = `state ${tone}`;
  freshness.textContent = text;
  pause.textContent = paused ? "Resume" : "Pause";
  main.classList.toggle("old", Boolean(failure));
  patch(trouble, failure ? [h("p.notice.bad", null, explain(failure))] : []);
  if (!tree) return;
  source.textContent = `seen from ${tree.byID.get(tree.self)?.name ?? "a proxy that is not a member"}`;
  const [title, nodes] = views[route.view]({ tree, route, trend, contents, width: main.clientWidth });
  document.title = `${title} · LOKO`;
  patch(main, nodes);
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function refreshTree(signal) {
  const { view, id, parameters: { search, offset } } = route;
  try {
    tree = digest(await get("overview", view === "keyspace" ? { keyspace: id } : { proxy: id, search, offset }, signal));
    [heardAt, failure] = [Date.now(), undefined];
    trend.note(tree);
  } catch (error) {
    if (!signal.aborted) failure = error;
  }
}

// A search is costly, and a later page should hold still, so only a first page follows the keyspace.
function outdated() {
  const { search, from, before } = route.parameters;
  const [keyspace] = tree.keyspaces;
  if (contents.error || keyspace.private) return true;
  return !(search || from || before) && (!contents.confirmed || contents.version < keyspace.version);
}

async function watch(signal) {
  const show = (page) => {
    if (signal.aborted) return;
    contents = page;
    render();
  };
  for (let loaded = false; !signal.aborted; await sleep(refreshEvery)) {
    await refreshTree(signal);
    if (signal.aborted) return;
    render();
    if (route.view === "keyspace" && !failure && tree.keyspaces.length && (!loaded || outdated())) {
      show(await loadContents(route, signal, show));
      loaded = true;
    }
    if (paused) return;
  }
}

function restart() {
  watching.abort();
  watching = new AbortController();
  if (!document.hidden) watch(watching.signal);
}

addEventListener("hashchange", () => {
  const last = route;
  route = currentRoute();
  if (route.view !== last.view || route.id !== last.id) {
    tree = contents = undefined;
    main.replaceChildren();
    main.focus();
    scrollTo(0, 0);
  } else if (document.activeElement.matches("footer a")) {
    document.activeElement.closest(".card").scrollIntoView();
  }
  restart();
});

let typing;
main.addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  typing = setTimeout(() => target.isConnected && location.replace(href(route.view, route.id, { search: target.value.trim() })), typingPause);
});

addEventListener("keydown", (event) => {
  const box = main.querySelector("input");
  if (event.key === "/" && box && event.target !== box && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    box.focus();
  }
});

pause.addEventListener("click", () => {
  paused = !paused;
  if (paused) watching.abort();
  else restart();
  render();
});

document.addEventListener("visibilitychange", () => paused || restart());
addEventListener("resize", render);
render();
restart();
