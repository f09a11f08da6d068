import { ask } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { button, differenceLines, failure, setTitle, show } from "./parts.js";

// maxEmptyPages bounds a search through changes that are all outside the grant.
const maxEmptyPages = 10;

const when = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export class HistoryView {
  #zone;
  #next;
  #loads = 0; // an answer to any but the last is dropped
  #reverting = false;
  #list = h("ol.changes.past");
  #status = h("span.dim", { role: "status" });
  #more = button("", "Show older", () => this.#showOlder(), { hidden: "" });

  constructor(zone, tabs) {
    this.#zone = zone;
    this.element = h("section.card", {}, h("header", {}, tabs), this.#list, h("footer", {}, this.#status, this.#more));
  }

  // load gets the newest changes or, from a version, older ones.
  async load(from = 0) {
    const load = ++this.#loads;
    this.#status.textContent = "Looking…";
    this.#more.hidden = true;
    try {
      let page = { versions: [], next: from };
      let pages = 0;
      do page = await ask("history", { zone: this.#zone.origin, from: page.next });
      while (!page.versions.length && page.next && ++pages < maxEmptyPages);
      if (load !== this.#loads) return;
      if (!from) show(this.#list);
      this.#list.append(...page.versions.map((version) => this.#item(version)));
      this.#next = page.next;
      this.#more.hidden = !page.next;
      const end = page.cut ? "Older changes are no longer kept." : "There are no earlier changes to your records.";
      this.#status.textContent = page.next ? "" : end;
    } catch (error) {
      if (load === this.#loads) show(this.#status, failure(error));
    }
  }

  async #showOlder() {
    const shown = this.#list.children.length;
    await this.load(this.#next);
    (this.#list.children[shown] ?? this.#list.lastChild)?.focus();
  }

  #item({ version, part, time_ms: time, authors, differences, more, first }) {
    const trouble = h("div", { role: "alert" });
    const label = `Revert version ${version}${authors.map(({ kind, name }) => `, ${kind} ${name}`).join("")}`;
    const revert = button("", "Revert", () => this.#revert({ version, part }, revert, trouble), { "aria-label": label });
    const date = new Date(time);
    return h("li", { tabindex: -1 },
      h("header", {},
        h("div", {}, authors.length ? authors.map(credit) : h("p", {}, h("b", {}, "Unknown author")),
          h("p.note", {}, isNaN(date) ? "" : `${when.format(date)} · `, `version ${version}`)),
        !first && revert),
      trouble,
      differences.map(({ before, after }) => h("div.difference", {}, setTitle(after), differenceLines(before, after))),
      more > 0 && h("p.note", {}, `And ${count(more, "more change")}.`));
  }

  async #revert({ version, part }, control, trouble) {
    if (this.#reverting) return;
    this.#reverting = true;
    control.textContent = "Reverting…";
    show(trouble);
    try {
      this.#zone.saved(`Reverted version ${version}`, await ask("revert", { zone: this.#zone.origin, version, part }, {}));
    } catch (error) {
      show(trouble, failure(error));
    } finally {
      this.#reverting = false;
      control.textContent = "Revert";
    }
  }
}

// credit always gives the kind, since a key holder may choose any name.
const credit = ({ kind, name, message }) =>
  h("p", {}, h("b.name", {}, name || "The zone's owner"), h("span.tag", {}, kind), message && h("span.name.message", {}, message));
