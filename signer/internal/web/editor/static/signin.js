import { isSafeForKeys, signIn } from "./api.js";
import { h } from "./dom.js";
import { button, form, labelled, literal, notice, sentence } from "./parts.js";

const maxKeyFile = 64 << 10;

// signInView calls enter with the session. The reason, if any, is why the last one ended.
export function signInView(enter, reason) {
  const card = (...content) => h("section.card.sign-in", {}, h("h1", {}, "Sign in"), content);
  if (!isSafeForKeys()) {
    return card(notice("bad", "This page is not encrypted, so others could read your key. Open its https:// address."));
  }
  const key = labelled("Your key", h("input", { id: "key", type: "password", ...literal, autocomplete: "current-password", "data-first": "" }),
    "The owner of your domain gives you this. It begins with “loko-editor-”.");

  async function attempt(text) {
    try {
      enter(await signIn(text));
    } catch (error) {
      key.say(sentence(error.message));
      key.control.focus();
    }
  }

  const file = h("input", { type: "file", hidden: "" });
  file.addEventListener("change", async () => {
    const [chosen] = file.files;
    if (chosen) attempt(await chosen.slice(0, maxKeyFile).text().catch(() => ""));
    file.value = "";
  });
  return card(
    reason && notice("warn", sentence(reason.message), " Your unsaved changes are kept."),
    form(() => attempt(key.control.value), key.element, file,
      h("div.actions", {}, button("", "Choose its file…", () => file.click()), h("button.primary", {}, "Sign in"))));
}
