// The list of records, as they will be once the pending changes are saved.

import { ask } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { openForm } from "./form.js";
import { button, failure, literal, notice, show } from "./parts.js";
import { holds, idOf, isRetimed, onlyIn } from "./pending.js";
import { showTTL, showValue } from "./types.js";

const typingPause = 150;
const screenful = 30;

const recordsIn = (sets) => sets.reduce((n, set) => n + set.values.length, 0);

export class RecordsView {
  #zone;
  #sets = [];
  #next = "";
  #loads = 0; // an answer to any but the last is dropped
  #search = h("input", { id: "search", type: "search", placeholder: "Search", "aria-label": "Search names and values", ...literal });
  #notices = h("div", { role: "alert" });
  #rows = h("tbody");
  #status = h("span.dim", { role: "status" });
  #more = button("", "Show more", () => this.#showMore(), { hidden: "" });

  constructor(zone, tabs) {
    this.#zone = zone;
    let timer;
    this.#search.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(() => this.load(), typingPause);
    });
    const add = button(".primary", "Add record", () => openForm(zone), { id: "add" });
    const headings = ["Name", "Type", "Value", "Cached for"].map((text) => h("th", { scope: "col" }, text));
    this.element = h("section.card", {},
      h("header", {}, tabs, h("div.tools", {}, this.#search, add)),
      this.#notices,
      h("table.records", {}, h("thead", {}, h("tr", {}, headings, h("th", { "aria-label": "Actions" }))), this.#rows),
      h("footer", {}, this.#status, this.#more));
  }

  // load gets the first page or, from a key, a further one. A search may take several requests.
  async load(from = "") {
    const load = ++this.#loads;
    const query = { zone: this.#zone.origin, search: this.#search.value };
    this.#sets = from ? this.#sets : [];
    this.#status.textContent = "Looking…";
    this.#more.hidden = true;
    try {
      let found = 0;
      do {
        const page = await ask("records", { ...query, from });
        if (load !== this.#loads) return;
        from = this.#next = page.next ?? "";
        found += recordsIn(page.sets);
        this.#sets.push(...page.sets);
        show(this.#notices, page.followed &&
          notice("warn", "This zone is copied from another server, so changes here are refused or undone. Change it there."));
        this.draw();
      } while (from && found < screenful);
      this.#summarize(query.search);
    } catch (error) {
      if (load !== this.#loads) return;
      this.#status.textContent = "";
      show(this.#notices, failure(error), h("p.empty", {}, button("", "Try again", () => this.load())));
    }
  }

  #summarize(search) {
    const records = recordsIn(this.#sets);
    const none = search ? "No record that you may change matches." : "No records have been saved here yet.";
    this.#status.textContent = records ? `${this.#next ? "The first " : ""}${count(records, "record")}` : none;
    this.#more.hidden = !this.#next;
  }

  async #showMore() {
    const shown = this.#rows.rows.length;
    await this.load(this.#next);
    (this.#rows.rows[shown]?.querySelector("button") ?? this.#search).focus();
  }

  draw() {
    const focused = this.#rows.contains(document.activeElement) && document.activeElement.dataset.record;
    const changes = new Map(this.#zone.pending.all().map((c) => [idOf(c.seen), c]));
    const listed = new Set(this.#sets.map(idOf));
    const sought = this.#search.value.trim().toLowerCase();
    const unlisted = [...changes.values()].filter((c) => !listed.has(idOf(c.seen)) && c.seen.label.includes(sought));
    const rest = this.#sets.map((set) => changes.get(idOf(set)) ?? { seen: set, wanted: set });
    show(this.#rows, [...unlisted, ...rest].map((change) => this.#rowsOf(change)));
    if (focused) this.focus(focused);
  }

  // focus goes to a record's row, if it is shown.
  focus(record) {
    const buttons = [...this.#rows.querySelectorAll("button")];
    (buttons.find((b) => b.dataset.record === record) ?? this.#search).focus();
  }

  #rowsOf({ seen, wanted }) {
    const { pending } = this.#zone;
    const action = (label, value, run) => button(".quiet", label, run, {
      "data-record": `${idOf(seen)} ${value.data}`,
      "aria-label": `${label} ${seen.label} ${seen.type} ${showValue(seen.type, value).slice(0, 60)}`,
    });
    return [
      onlyIn(seen, wanted).map((value) => row(seen, value, "removed",
        action("Restore", value, () => pending.add(seen, value, wanted.ttl)))),
      wanted.values.map((value) => row(wanted, value, holds(seen, value) ? isRetimed(seen, wanted) && "changed" : "added",
        action("Edit", value, () => openForm(this.#zone, { set: seen, value })),
        action("Delete", value, () => pending.remove(seen, value)))),
    ];
  }
}

const marks = { added: "to add", removed: "to delete", changed: "to change" };

function row(set, value, state, ...actions) {
  const steered = { title: "The zone's owner gives some visitors other answers, which are not changed here." };
  return h(state ? `tr.${state}` : "tr", {},
    h("td", {}, h("span.name", { title: set.name }, set.label), state && h("span.tag", {}, marks[state]),
      set.steered && h("span.tag", steered, "varies by visitor")),
    h("td.dim", {}, set.type),
    h("td", {}, h("span.data", {}, showValue(set.type, value))),
    h("td.dim", {}, showTTL(set.ttl)),
    h("td", {}, actions));
}
