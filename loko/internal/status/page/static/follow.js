// Keeps a keyspace's entries or history up to date.
import { get, refreshEvery, sleep } from "./route.js";

// scansAtOnce bounds a search that finds little, before the reader must ask for more.
const scansAtOnce = 40;
const pageEntries = 100; // the proxy's
// No key sorts after this one, so browsing from it gives only the version.
const pastTheEnd = "ff";

// load returns what a route shows. It tells progress of a long search.
async function load({ id, parameters: { tab, search, from, before } }, signal, progress) {
  if (tab === "history") return get(`keyspaces/${id}/log`, { before, name: search }, signal);
  let page = await get(`keyspaces/${id}/browse`, { search, from }, signal);
  for (let scans = 1; search && page.next && page.entries.length < pageEntries && scans < scansAtOnce; scans++) {
    progress({ ...page, searching: true });
    const { entries, scanned, next } = await get(`keyspaces/${id}/browse`, { search, from: page.next }, signal);
    // The version stays that of the first scan, so that a change meanwhile causes another search.
    page = { ...page, entries: [...page.entries, ...entries], scanned: page.scanned + scanned, next };
  }
  return page;
}

// followContents calls show with each new state of a route's contents, or with {error}, while more() holds.
// A search is costly, so it is repeated only when the keyspace has changed.
export async function followContents(route, signal, show, more) {
  const tell = (contents) => signal.aborted || show(contents);
  let page;
  do {
    const began = performance.now();
    try {
      if (page) {
        const { history, confirmed } = await get(`keyspaces/${route.id}/browse`, { from: pastTheEnd }, signal);
        page = { ...page, confirmed, outdated: history !== page.history };
        tell(page);
      }
      if (!page) page = await load(route, signal, tell);
      else if (page.outdated) page = await load(route, signal, () => {});
      tell(page);
    } catch (error) {
      // What was loaded stays in sight through an outage, but not once the proxy refuses it.
      page = page && (!error.code || error.code === "unavailable") ? { ...page, confirmed: false } : undefined;
      tell(page ?? { error });
    }
    // Searching a large zone that keeps changing takes at most a third of the time.
    await sleep(Math.max(refreshEvery, 2 * (performance.now() - began)));
  } while (!signal.aborted && more());
}
