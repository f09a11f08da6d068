// The banner that says how many name servers have a saved change.

import { ask } from "./api.js";
import { h } from "./dom.js";
import { count, some } from "./format.js";
import { notice, sentence, show } from "./parts.js";

const firstPause = 500;
const longestPause = 10_000;

export class LiveBanner {
  element = h("div", { id: "live", role: "status", tabindex: -1 });
  #watches = 0;

  clear() {
    this.#watches++;
    show(this.element);
  }

  // watch asks again until every name server has the version, or the banner has gone.
  async watch(origin, done, { version, changed }) {
    const watch = ++this.#watches;
    const isCurrent = () => watch === this.#watches && this.element.isConnected;
    const title = changed ? `${done}.` : "The records were like that already.";
    this.#say("good", title, "Asking the name servers…");
    this.element.focus();
    for (let pause = firstPause; isCurrent(); pause = Math.min(2 * pause, longestPause)) {
      try {
        const { live, total, missing } = await ask("live", { zone: origin, version });
        if (!isCurrent()) return;
        const reasons = missing.length ? ` ${some(missing.map((m) => `${m.name} ${m.reason}`))}.` : "";
        this.#say(live === total && total > 0 ? "good" : "warn", title, `Live on ${live} of ${count(total, "name server")}.${reasons}`);
        if (live === total) return;
      } catch (error) {
        if (isCurrent()) this.#say("warn", title, `The name servers could not be counted. ${sentence(error.message)}`);
      }
      await new Promise((resume) => setTimeout(resume, pause));
    }
  }

  // say leaves the same words alone, or a screen reader would repeat them.
  #say(tone, title, text) {
    if (this.element.textContent !== `${title} ${text}`) show(this.element, notice(tone, h("b", {}, title), ` ${text}`));
  }
}
