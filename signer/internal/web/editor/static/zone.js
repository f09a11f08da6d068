// One zone's page: what may be changed, its two tabs, and the bar of unsaved changes.

import { h } from "./dom.js";
import { count, instant } from "./format.js";
import { HistoryView } from "./history.js";
import { LiveBanner } from "./live.js";
import { button, show } from "./parts.js";
import { Pending } from "./pending.js";
import { RecordsView } from "./records.js";
import { openReview } from "./review.js";
import { Shelf } from "./shelf.js";

export const linkTo = (origin, tab = "records") => `#${new URLSearchParams({ zone: origin, tab })}`;

export class ZonePage {
  #view;
  #live = new LiveBanner();
  #bar = h("div", { id: "unsaved", role: "status" });
  #review = button(".primary", "Review and save", () => openReview(this),
    { id: "review", title: "Ctrl+S", "aria-keyshortcuts": "Control+S Meta+S" });

  constructor(session, listing, tab) {
    const { origin, label, types, may, expires } = listing;
    Object.assign(this, { origin, label, types });
    this.pending = new Pending(session.editor, origin);
    this.draft = new Shelf(sessionStorage, "form", session.editor, origin);
    this.message = new Shelf(localStorage, "message", session.editor, origin);
    this.pending.addEventListener("change", () => {
      this.#live.clear();
      this.draw();
    });

    const tabs = h("nav.tabs", { "aria-label": "Views" }, [["records", "Records"], ["history", "History"]].map(([name, text]) =>
      h("a", { href: linkTo(origin, name), "aria-current": name === tab && "page", "data-first": name === tab && "" }, text)));
    this.#view = tab === "history" ? new HistoryView(this, tabs) : new RecordsView(this, tabs);
    this.elements = [
      h("div.heading", {},
        session.zones.length > 1 && h("a.back", { href: "#" }, "← All zones"),
        h("h1.name", {}, label),
        may.map((phrase) => h("p.dim", {}, `You may change ${phrase}.`)),
        expires && h("p.dim", {}, `Your key works until ${instant(expires)}.`)),
      this.#live.element, this.#view.element, this.#bar,
    ];
    this.draw();
    this.reload();
  }

  draw() {
    this.#view.draw?.();
    const { length } = this.pending.all();
    if (!length) {
      show(this.#bar);
      return;
    }
    // The button stays, so that focus can return to it.
    if (!this.#bar.firstChild) show(this.#bar, h("b"), this.#review);
    this.#bar.firstChild.textContent = count(length, "unsaved change");
  }

  reload() {
    this.#view.load();
  }

  focusRecord(record) {
    this.#view.focus?.(record);
  }

  saved(done, result) {
    this.reload();
    this.#live.watch(this.origin, done, result);
  }
}
