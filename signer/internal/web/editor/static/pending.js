// The changes to one zone that are not saved yet. Each is {seen, wanted}: two versions of one RRset.

import { Shelf } from "./shelf.js";

export const idOf = (set) => `${set.name} ${set.type}`;
export const holds = (set, value) => set.values.some((v) => v.data === value.data);
export const onlyIn = (set, other) => set.values.filter((v) => !holds(other, v));
export const isRetimed = (a, b) => a.ttl !== b.ttl && a.values.length > 0 && b.values.length > 0;

const differ = (a, b) => onlyIn(a, b).length > 0 || onlyIn(b, a).length > 0 || isRetimed(a, b);

// combine makes a change again on top of a colleague's.
export function combine({ seen, wanted }, theirs) {
  const removed = { values: onlyIn(seen, wanted) };
  const added = onlyIn(wanted, seen).filter((v) => !holds(theirs, v));
  const ttl = isRetimed(seen, wanted) || !theirs.values.length ? wanted.ttl : theirs.ttl;
  return { ...theirs, ttl, values: [...onlyIn(theirs, removed), ...added] };
}

// Pending reads its shelf each time, since another tab may have written there. It fires "change".
export class Pending extends EventTarget {
  #shelf;

  constructor(editor, origin) {
    super();
    this.#shelf = new Shelf(localStorage, "pending", editor, origin);
  }

  all() {
    return this.#shelf.get() ?? [];
  }

  // of returns the change to an RRset, or one that changes nothing.
  of(set) {
    return this.all().find((c) => idOf(c.seen) === idOf(set)) ?? { seen: set, wanted: set };
  }

  put(seen, wanted) {
    const others = this.all().filter((c) => idOf(c.seen) !== idOf(seen));
    this.#keep(differ(seen, wanted) ? [...others, { seen, wanted }] : others);
  }

  add(set, value, ttl) {
    const { seen, wanted } = this.of(set);
    this.put(seen, { ...wanted, ttl, values: holds(wanted, value) ? wanted.values : [...wanted.values, value] });
  }

  remove(set, value) {
    const { seen, wanted } = this.of(set);
    this.put(seen, { ...wanted, values: onlyIn(wanted, { values: [value] }) });
  }

  // forget drops changes, but not one that has been edited again since.
  forget(changes) {
    const done = new Set(changes.map((c) => JSON.stringify(c)));
    this.#keep(this.all().filter((c) => !done.has(JSON.stringify(c))));
  }

  #keep(changes) {
    this.#shelf.set(changes.length ? changes : null);
    this.dispatchEvent(new Event("change"));
  }
}
