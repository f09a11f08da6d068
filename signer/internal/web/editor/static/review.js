// The dialog that shows the pending changes, saves them as one, and settles conflicts.

import { ask } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { button, differenceLines, failure, form, labelled, notice, openDialog, setTitle, show } from "./parts.js";
import { combine, idOf } from "./pending.js";
import { showTTL, showValue, types } from "./types.js";

const contentOf = (set) => ({ ttl: set.ttl, data: set.values.map((v) => v.data) });
const requestOf = ({ seen, wanted }) => ({ name: seen.name, type: seen.type, seen: contentOf(seen), wanted: contentOf(wanted) });

export function openReview(zone) {
  const { pending } = zone;
  const conflicts = new Map(); // the RRsets as colleagues have left them
  let changes = []; // those shown, which are all that a save may send
  let saving = false;

  const list = h("ul.changes");
  const notices = h("div", { role: "alert" });
  const message = labelled("Why? (optional)", h("input", { id: "message", maxlength: 500 }), "This is shown in the history.");
  message.control.value = zone.message.get() ?? "";
  message.control.addEventListener("input", () => zone.message.set(message.control.value));
  const submit = h("button.primary", { id: "save" });
  const dialog = openDialog("Review changes", form(save, notices, list, message.element,
    h("div.actions", {}, button("", "Keep editing", () => dialog.close()), submit)));
  draw();

  function draw() {
    changes = pending.all();
    if (!changes.length) {
      dialog.close();
      zone.focusRecord();
      return;
    }
    show(list, changes.map((change) => {
      const theirs = conflicts.get(idOf(change.seen));
      return theirs ? conflictItem(change, theirs, (wanted) => settle(theirs, wanted)) : changeItem(change);
    }));
    submit.textContent = `Save ${count(changes.length, "change")}`;
    (list.querySelector(".conflict") ?? message.control).focus();
  }

  function changeItem(change) {
    const discard = button(".quiet", "Discard", () => settle(change.seen, change.seen),
      { "aria-label": `Discard the change to ${change.seen.label} ${change.seen.type}` });
    return h("li", {}, h("header", {}, setTitle(change.seen), discard), differenceLines(change.seen, change.wanted));
  }

  function settle(seen, wanted) {
    if (saving) return;
    pending.put(seen, wanted);
    if (conflicts.delete(idOf(seen))) zone.reload();
    if (!conflicts.size) show(notices);
    draw();
  }

  async function save() {
    if (saving) return;
    saving = true;
    submit.textContent = "Saving…";
    show(notices);
    try {
      const request = { message: message.control.value.trim(), changes: changes.map(requestOf) };
      const result = await ask("save", { zone: zone.origin }, request);
      pending.forget(changes);
      zone.message.set(null);
      dialog.close();
      zone.saved("Saved", result);
    } catch (error) {
      conflicts.clear();
      for (const theirs of error.answer?.theirs ?? []) conflicts.set(idOf(theirs), theirs);
      show(notices, conflicts.size ? notice("warn", conflictText) : [failure(error), h("p.note", {}, keptText)]);
      draw();
    } finally {
      saving = false;
    }
  }
}

const conflictText = "Somebody else changed the same records while you were editing, so nothing has been saved. Choose what to keep.";
const keptText = "Your changes are kept here, and it is safe to save them again.";

function conflictItem(change, theirs, choose) {
  const both = combine(change, theirs);
  const canCombine = !types[theirs.type]?.single && [theirs, change.wanted].every((set) => !isSame(set, both));
  const side = (title, set, label) => h("div.side", {},
    h("h4", {}, title),
    h("div", {}, set.values.map((v) => h("p.data", {}, showValue(set.type, v))),
      h("p.note", {}, set.values.length ? `Cached for ${showTTL(set.ttl)}` : "No record")),
    button("", label, () => choose(set)));
  return h("li.conflict", { tabindex: -1, role: "group", "aria-label": `Conflict at ${theirs.label} ${theirs.type}` },
    setTitle(theirs),
    h("div.sides", {},
      side("Theirs, live now", theirs, "Keep theirs"),
      side("Yours", change.wanted, "Use mine"),
      canCombine && side("Both changes", both, "Combine")));
}

const isSame = (a, b) => String([a.ttl, contentOf(a).data.sort()]) === String([b.ttl, contentOf(b).data.sort()]);
