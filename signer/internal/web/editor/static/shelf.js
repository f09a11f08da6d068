// A Shelf keeps one value across reloads. If the browser's storage is full, it lasts as long as the page.
export class Shelf {
  #storage;
  #name;
  #unstored;

  constructor(storage, ...name) {
    this.#storage = storage;
    this.#name = JSON.stringify(["loko-editor", ...name]);
  }

  get() {
    try {
      return JSON.parse(this.#unstored ?? this.#storage.getItem(this.#name));
    } catch {
      return null;
    }
  }

  set(value) {
    this.#unstored = undefined;
    try {
      if (value) this.#storage.setItem(this.#name, JSON.stringify(value));
      else this.#storage.removeItem(this.#name);
    } catch {
      this.#unstored = JSON.stringify(value);
    }
  }
}
