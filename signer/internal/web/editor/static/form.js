// The dialog that adds or edits one record. It only changes what is pending.

import { ask } from "./api.js";
import { h } from "./dom.js";
import { button, failure, form, labelled, literal, notice, openDialog, sentence, show } from "./parts.js";
import { holds, idOf, onlyIn } from "./pending.js";
import { checkTTL, rawField, showTTL, showValue, types } from "./types.js";

const typingPause = 200;
const defaultTTL = 300;
const other = "other";

// openForm edits an original {set, value}, or adds a record if there is none.
export function openForm(zone, original = null) {
  new RecordForm(zone, original ? draftOf(zone, original) : newDraft(zone));
}

// resumeForm opens a form that a reload or a new sign-in interrupted.
export function resumeForm(zone) {
  const draft = zone.draft.get();
  if (draft) new RecordForm(zone, draft);
}

const offered = (zone) => Object.keys(types).filter((type) => zone.types?.includes(type) ?? true);
const initialFields = (type) => types[type]?.fields.map((field) => field.initial ?? "") ?? null;

// A draft is all that has been typed. Its fields are null for raw data, and its ttl until one is typed.
function newDraft(zone) {
  const type = offered(zone)[0] ?? "";
  return { original: null, name: "", type, fields: initialFields(type), raw: "", ttl: null };
}

function draftOf(zone, original) {
  const { set, value } = original;
  const name = set.label.endsWith(`.${zone.label}`) ? set.label.slice(0, -zone.label.length - 1) : "";
  // A short name that ends like the zone would be taken for a whole one.
  const isAmbiguous = `.${name}`.endsWith(`.${zone.label}`) || name === "@";
  const fields = value.fields ? [...value.fields] : null;
  return { original, name: isAmbiguous ? set.name : name, type: set.type, fields, raw: value.data, ttl: null };
}

class RecordForm {
  #zone;
  #draft;
  #dialog;
  #boxes = []; // for the record's data
  #data = h("div.fields");
  #notices = h("div.outcome", { role: "status" });
  #checks = 0; // an answer to any but the last is dropped
  #timer;
  #submitting = false;

  constructor(zone, draft) {
    this.#zone = zone;
    this.#draft = draft;
    this.name = this.#box("Name", { id: "name" }, draft.name, (text) => (draft.name = text),
      `The part before .${zone.label}: empty for the domain itself, or * for any name.`);
    this.otherType = this.#box("Which type", { id: "other-type", placeholder: "TLSA" }, draft.type, (text) => (draft.type = text));
    this.ttl = this.#box("Cache for (TTL, in seconds)", { id: "ttl", inputmode: "numeric" }, draft.ttl ?? "", (text) => (draft.ttl = text));
    this.type = labelled("Type", this.#typeMenu());
    this.#drawData();
    this.#showTTL(draft.original?.set);

    const actions = h("div.actions", {},
      button("", "Cancel", () => this.#close()), h("button.primary", {}, draft.original ? "Done" : "Add"));
    this.#dialog = openDialog(draft.original ? "Edit record" : "Add record", form(() => this.#submit(),
      this.name.element, this.type.element, this.otherType.element, this.#data, this.ttl.element, this.#notices, actions));
    this.#dialog.addEventListener("cancel", () => zone.draft.set(null));
    (draft.original ? this.#boxes.at(-1) : this.name).control.focus();
    zone.draft.set(draft);
    this.#check(false);
  }

  #box(label, { long, ...attributes }, text, keep, hint) {
    const control = h(long ? "textarea" : "input", { ...literal, rows: long && 3, ...attributes });
    control.value = text;
    control.addEventListener("input", () => {
      keep(control.value);
      this.#changed();
    });
    control.addEventListener("beforeinput", (event) => {
      if (!long || event.inputType !== "insertLineBreak") return;
      event.preventDefault(); // a record has one line
      this.#submit();
    });
    return labelled(label, control, hint);
  }

  #typeMenu() {
    const draft = this.#draft;
    const options = offered(this.#zone).map((type) => h("option", { value: type }, `${type} – ${types[type].about}`));
    const menu = h("select", { id: "type" }, options, h("option", { value: other }, "Another type…"));
    menu.value = offered(this.#zone).includes(draft.type) ? draft.type : other;
    menu.addEventListener("change", () => {
      const typed = draft.fields?.at(-1) ?? draft.raw;
      draft.type = this.otherType.control.value = menu.value === other ? "" : menu.value;
      draft.fields = initialFields(draft.type)?.with(-1, typed) ?? null;
      draft.raw = typed;
      this.#drawData();
      this.#changed();
    });
    return menu;
  }

  #specs() {
    return this.#draft.fields ? types[this.#draft.type].fields : [rawField];
  }

  #drawData() {
    const draft = this.#draft;
    this.otherType.element.hidden = this.type.control.value !== other;
    this.name.control.placeholder = types[draft.type]?.nameExample ?? "";
    this.#boxes = this.#specs().map((spec, i) => this.#box(spec.label,
      { id: `data-${i}`, long: spec.long, placeholder: spec.example, inputmode: spec.numeric && "numeric" },
      draft.fields?.[i] ?? draft.raw, (text) => (draft.fields ? (draft.fields[i] = text) : (draft.raw = text)), spec.hint));
    show(this.#data, this.#boxes.map((box) => box.element));
  }

  // showTTL offers the TTL that the RRset has, since all its records share one.
  #showTTL(set) {
    const wanted = set && this.#zone.pending.of(set).wanted;
    if (this.#draft.ttl === null) this.ttl.control.value = wanted?.values.length ? wanted.ttl : this.#originalTTL();
    const shared = wanted && this.#othersIn(wanted).length ? ` This holds for all ${set.type} records of the name.` : "";
    const { value } = this.ttl.control;
    this.ttl.say(checkTTL(value), `Others may remember the answer for ${showTTL(+value)}.${shared}`);
  }

  #originalTTL() {
    const { original } = this.#draft;
    return original ? this.#zone.pending.of(original.set).wanted.ttl : defaultTTL;
  }

  #othersIn(set) {
    const { original } = this.#draft;
    return original && idOf(original.set) === idOf(set) ? onlyIn(set, { values: [original.value] }) : set.values;
  }

  #changed() {
    this.#zone.draft.set(this.#draft);
    this.#checks++;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#check(false), typingPause);
  }

  // check shows what is wrong, and returns the server's answer if nothing is. An empty box is wrong only at the last.
  async #check(isLast) {
    const check = ++this.#checks;
    const { name, type, fields, raw } = this.#draft;
    const problems = this.#specs().map((spec, i) => {
      const text = this.#boxes[i].control.value;
      return text ? spec.check?.(text) : isLast && "Fill this in.";
    });
    let answer;
    try {
      answer = await ask("check", { zone: this.#zone.origin }, { name, type, fields, raw });
    } catch (error) {
      if (check === this.#checks) show(this.#notices, failure(error));
      return null;
    }
    if (check !== this.#checks) return null;
    const about = (part) => answer.problem?.part === part && sentence(answer.problem.message);
    const isFilled = this.#boxes.every((box) => box.control.value);
    if (isFilled && !problems.some(Boolean)) problems[problems.length - 1] = about("data") || this.#clash(answer);
    this.#boxes.forEach((box, i) => box.say(problems[i]));
    this.name.say((name || isLast) && about("name"));
    this.otherType.say((type || isLast) && about("type"));
    this.#showTTL(answer.current);
    const isSound = !answer.problem && !problems.some(Boolean);
    show(this.#notices, isSound && isFilled && preview(answer));
    return isSound && !checkTTL(this.ttl.control.value) ? answer : null;
  }

  #clash({ current, value }) {
    if (!current) return false;
    const values = this.#othersIn(this.#zone.pending.of(this.#seen(current)).wanted);
    if (holds({ values }, value)) return "This record exists already.";
    return types[current.type]?.single && values.length > 0 && `The name has a ${current.type} record already: edit that one.`;
  }

  // seen prefers the RRset as it was listed, so that a colleague's change since then is noticed.
  #seen(current) {
    const { original } = this.#draft;
    return original && idOf(original.set) === idOf(current) ? original.set : current;
  }

  async #submit() {
    if (this.#submitting) return;
    this.#submitting = true;
    clearTimeout(this.#timer);
    const answer = await this.#check(true);
    this.#submitting = false;
    if (!this.#dialog.open) return;
    if (!answer) {
      this.#dialog.querySelector("[aria-invalid=true]")?.focus();
      return;
    }
    const { original } = this.#draft;
    if (original) this.#zone.pending.remove(original.set, original.value);
    this.#zone.pending.add(this.#seen(answer.current), answer.value, +this.ttl.control.value);
    this.#close();
    if (original) this.#zone.focusRecord(`${idOf(answer.current)} ${answer.value.data}`);
  }

  #close() {
    clearTimeout(this.#timer);
    this.#zone.draft.set(null);
    this.#dialog.close();
  }
}

function preview({ current, value, warnings = [] }) {
  const ascii = current.name !== `${current.label}.` && ` (${current.name})`;
  return [
    h("p.preview.data", {}, h("bdi", {}, current.label), ascii, "  →  ", h("bdi", {}, showValue(current.type, value))),
    warnings.map((text) => notice("warn", sentence(text))),
    current.steered && notice("warn", "The zone's owner gives some visitors other answers for this name. Those stay as they are."),
  ];
}
