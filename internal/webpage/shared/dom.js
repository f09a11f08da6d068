// Every node of a page is made here, and a string only ever becomes a text node.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

// h("p.dim.small", {title}, "text") makes an element with classes.
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = fill(document.createElement(tag), attributes, children);
  if (classes.length) element.classList.add(...classes);
  return element;
}

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// patch gives parent the wanted children, but keeps the nodes that it can, so
// that focus, scrolling and selected text outlast a refresh. An element with a
// data-key stays the same element wherever it moves among its siblings.
export function patch(parent, wanted) {
  const spare = Map.groupBy(parent.childNodes, identity);
  const children = wanted.map((next) => {
    const old = spare.get(identity(next))?.shift();
    return old ? update(old, next) : next;
  });
  for (const unused of [...spare.values()].flat()) unused.remove();
  arrange(parent, children);
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function update(old, next) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== next.data) old.data = next.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old.nodeName === "INPUT" && old !== document.activeElement) old.value = next.value;
  patch(old, [...next.childNodes]);
  return old;
}

// arrange puts the children in order. An element that is moved loses focus, so the others move around that one.
function arrange(parent, children) {
  let place = parent.firstChild;
  for (const child of children) {
    if (child === place || child.contains(document.activeElement)) place = child.nextSibling;
    else parent.insertBefore(child, place);
  }
}
