// Pieces that several views share.

import { h } from "./dom.js";
import { isRetimed, onlyIn } from "./pending.js";
import { showTTL, showValue } from "./types.js";

export function button(classes, label, onClick, attributes = {}) {
  const element = h(`button${classes}`, { type: "button", ...attributes }, label);
  element.addEventListener("click", onClick);
  return element;
}

export function form(onSubmit, ...children) {
  const element = h("form", { novalidate: "" }, children);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    onSubmit();
  });
  return element;
}

// show is replaceChildren for lists that nest, and that have gaps.
export const show = (parent, ...children) => parent.replaceChildren(...children.flat(Infinity).filter(Boolean));

// sentence leaves the case of a first word that is a name.
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]*[ :])/, (c) => c.toUpperCase()).replace(/(?<![.])$/, ".");

export const notice = (tone, ...children) => h(`p.notice.${tone}`, {}, children);
export const failure = (error) => notice("bad", sentence(error.message));

let lastID = 0;

// labelled gives a control its label, a hint, and a place for what is wrong with it.
export function labelled(label, control, hint = "") {
  control.id ||= `control-${++lastID}`;
  const note = h("p.note", { id: `${control.id}-note`, "aria-live": "polite" }, hint);
  control.setAttribute("aria-describedby", note.id);
  return {
    control,
    element: h("div.field", {}, h("label", { for: control.id }, label), control, note),
    say(problem, instead = hint) {
      control.setAttribute("aria-invalid", Boolean(problem));
      const text = problem || instead;
      if (note.textContent !== text) note.textContent = text;
    },
  };
}

export const literal = { autocomplete: "off", autocapitalize: "none", autocorrect: "off", spellcheck: "false" };

export function openDialog(title, content) {
  const dialog = h("dialog", { "aria-labelledby": "dialog-title" }, h("h2", { id: "dialog-title" }, title), content);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export const setTitle = (set) => h("h3", {}, h("span.name", {}, set.label), h("span.tag", {}, set.type));

// differenceLines says what went from an RRset and what came.
export function differenceLines(before, after) {
  const retimed = isRetimed(before, after);
  const line = (tag, sign, text) => h(`${tag}.data`, {}, `${sign}  `, h("bdi", {}, text));
  return h("div.lines", {},
    onlyIn(before, after).map((v) => line("del", "−", showValue(before.type, v))),
    retimed && line("del", "−", `cached for ${showTTL(before.ttl)}`),
    onlyIn(after, before).map((v) => line("ins", "+", showValue(after.type, v))),
    retimed && line("ins", "+", `cached for ${showTTL(after.ttl)}`));
}
