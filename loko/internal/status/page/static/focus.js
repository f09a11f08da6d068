// Keeps the keyboard's focus where the reader is looking.

function inSight(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

// keepingFocus runs a change to main. If that moves the focused element, the window
// follows it. If it removes the element, the focus goes to the card around it.
export function keepingFocus(main, change) {
  const focused = document.activeElement, card = focused.closest(".card");
  const watched = focused.matches("main :is(a, input):focus-visible") && inSight(focused);
  change();
  if (!focused.isConnected) {
    const heir = card?.isConnected ? card : main;
    heir.focus({ preventScroll: inSight(heir) });
  } else if (watched && !inSight(focused)) {
    focused.scrollIntoView({ block: "nearest" });
  }
}

// turnPage takes a reader who has pressed a link below a list to its twin above, where the next page begins.
export function turnPage({ target }) {
  if (!target.matches("footer.pager a[href]")) return;
  const card = target.closest(".card");
  card.scrollIntoView();
  card.querySelector(`nav.pager [data-key="${target.dataset.key}"]`).focus();
}
