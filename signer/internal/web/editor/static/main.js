// Chooses what the page shows: the sign-in, the list of zones, or one zone.

import { ask, hasKey, keyEvents, signOut } from "./api.js";
import { h } from "./dom.js";
import { resumeForm } from "./form.js";
import { count } from "./format.js";
import { button, failure, show } from "./parts.js";
import { Pending } from "./pending.js";
import { signInView } from "./signin.js";
import { linkTo, ZonePage } from "./zone.js";

const main = document.querySelector("main");
const signOutButton = document.getElementById("sign-out");
let session = null;
let zone = null;

function present(title, ...content) {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  document.title = `${title} – LOKO`;
  document.getElementById("who").textContent = session?.editor ?? "";
  signOutButton.hidden = !hasKey();
  show(main, content);
  (main.querySelector("[data-first]") ?? main).focus();
}

function leave(reason) {
  session = zone = null;
  present("Sign in", signInView(enter, reason));
}

function enter(answer) {
  session = answer;
  route();
}

function route() {
  if (!session) return;
  const place = new URLSearchParams(location.hash.slice(1));
  const { zones } = session;
  const listing = zones.length === 1 ? zones[0] : zones.find((z) => z.origin === place.get("zone"));
  zone = listing ? new ZonePage(session, listing, place.get("tab") === "history" ? "history" : "records") : null;
  if (!zone) {
    present("Your zones", zoneList());
    return;
  }
  present(zone.label, zone.elements);
  resumeForm(zone);
}

function zoneList() {
  const item = ({ origin, label, may }) => {
    const { length } = new Pending(session.editor, origin).all();
    return h("li", {},
      h("h2", {}, h("a.name", { href: linkTo(origin) }, label), length > 0 && h("span.tag", {}, count(length, "unsaved change"))),
      may.map((phrase) => h("p.dim", {}, `You may change ${phrase}.`)));
  };
  const none = h("li.dim", {}, "Your key may change no DNS records. Ask the owner of your domain to allow some.");
  return [h("h1", {}, "Your zones"), h("ul.card.changes", {}, session.zones.length ? session.zones.map(item) : none)];
}

async function resume() {
  try {
    enter(await ask("session"));
  } catch (error) {
    if (hasKey()) present("No answer", failure(error), h("p", {}, button("", "Try again", resume)));
  }
}

signOutButton.addEventListener("click", () => {
  signOut();
  leave();
});
keyEvents.addEventListener("refused", (event) => leave(event.detail));
// A long list stands between the keyboard and that button.
addEventListener("keydown", (event) => {
  const review = document.getElementById("review");
  if (!review || event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  if (!document.querySelector("dialog")) review.click();
});
addEventListener("hashchange", route);
addEventListener("storage", () => zone?.draw());
if (hasKey()) resume();
else leave();
