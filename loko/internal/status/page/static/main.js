// Asks the proxy while the page is in sight, and keeps the view up to date.
import { patch } from "./dom.js";
import { keepingFocus, turnPage } from "./focus.js";
import { followContents } from "./follow.js";
import { clock } from "./format.js";
import { digest, Trend } from "./model.js";
import { currentRoute, get, href, refreshEvery, sleep } from "./route.js";
import { failureNotice, rootNotice } from "./trouble.js";
import { views } from "./views.js";

const typingPause = 200;
// An overview that is this old is not called live.
const liveFor = 6000;

const main = document.querySelector("main");
const [source, freshness, pause, trouble] = ["source", "freshness", "pause", "trouble"].map((id) => document.getElementById(id));
const trend = new Trend();

let route = currentRoute();
let tree; // the last overview for this view
let latest, heardAt, failure; // the last for any view, when it came, and why no later one has
let listing = { keyspaces: [], matched: 0, offset: 0 }; // the keyspaces that the tree's own view last had
let contents;
let paused = false;
let watching = new AbortController();

// borrowed stands in for the overview of a view that was opened after the proxy stopped answering.
const borrowed = () => latest && { ...latest, ...listing, borrowed: true };

function freshnessNow() {
  if (failure) return ["bad", "Not updating"];
  if (paused) return ["warn", `Paused at ${clock(heardAt ?? Date.now())}`];
  return tree && Date.now() - heardAt < liveFor ? ["good", "Live"] : ["idle", "Asking…"];
}

function render() {
  const [tone, text] = freshnessNow();
  freshness.className = `state ${tone}`;
  freshness.textContent = text;
  pause.textContent = paused ? "Resume" : "Pause";
  main.classList.toggle("old", Boolean(failure));
  const shown = tree ?? (failure && borrowed());
  // The tree's own view has the root's trouble as its heading.
  const notice = failure ? failureNotice(failure, latest, heardAt) : shown && route.view !== "tree" && rootNotice(shown);
  patch(trouble, notice ? [notice] : []);
  if (!shown) return;
  source.textContent = `seen from ${shown.byID.get(shown.self)?.name ?? "a proxy that is not a member"}`;
  const [title, nodes] = views[route.view]({ tree: shown, route, trend, contents, reachable: !failure, width: main.clientWidth });
  document.title = `${title} · LOKO`;
  keepingFocus(main, () => patch(main, nodes));
}

async function refreshTree(signal) {
  const { view, id, parameters: { search, offset } } = route;
  const overdue = setTimeout(render, liveFor - refreshEvery);
  try {
    tree = latest = digest(await get("overview", view === "keyspace" ? { keyspace: id } : { proxy: id, search, offset }, signal));
    [heardAt, failure] = [Date.now(), undefined];
    if (view === "tree") listing = { keyspaces: tree.keyspaces, matched: tree.matched, offset: tree.offset, listedAt: heardAt };
    trend.note(tree);
  } catch (error) {
    if (!signal.aborted) failure = error;
  }
  clearTimeout(overdue);
}

async function followTree(signal) {
  do {
    await refreshTree(signal);
    if (signal.aborted) return;
    render();
    await sleep(refreshEvery);
  } while (!signal.aborted && !paused);
}

function showContents(next) {
  contents = next;
  render();
}

function restart() {
  watching.abort();
  watching = new AbortController();
  if (document.hidden) return;
  followTree(watching.signal);
  if (route.view === "keyspace") followContents(route, watching.signal, showContents, () => !paused);
}

addEventListener("hashchange", () => {
  const last = route;
  route = currentRoute();
  if (route.view !== last.view || route.id !== last.id) {
    tree = contents = undefined;
    main.replaceChildren();
    main.focus();
    scrollTo(0, 0);
    render();
  }
  restart();
});

main.addEventListener("click", turnPage);

let typing;
main.addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  const seek = () => location.replace(href(route.view, route.id, { tab: route.parameters.tab, search: target.value.trim() }));
  typing = setTimeout(() => target.isConnected && seek(), typingPause);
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
