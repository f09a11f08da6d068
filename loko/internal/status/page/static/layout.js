// Where each proxy goes in the drawing of the tree.

const margin = 2;
export const manyProxies = 20;

// forest returns the nodes that have no parent, the root first. Accounts are of
// different moments and may form a ring, which is cut where it is entered.
function forest(proxies) {
  const known = new Set(proxies.map((p) => p.id));
  const below = Map.groupBy(proxies, (p) => p.parent);
  const placed = new Set();
  const grow = (proxy, depth) => {
    placed.add(proxy.id);
    const children = (below.get(proxy.id) ?? []).filter((p) => !placed.has(p.id)).map((p) => grow(p, depth + 1));
    return { proxy, depth, children };
  };
  const tops = [];
  for (const proxy of [...proxies.filter((p) => p.root), ...proxies.filter((p) => !known.has(p.parent)), ...proxies]) {
    if (!placed.has(proxy.id)) tops.push(grow(proxy, 0));
  }
  return tops;
}

const flatten = (nodes) => nodes.flatMap((node) => [node, ...flatten(node.children)]);

// columns grows from left to right. With small boxes, the leaves under one
// parent share a frame, in rows as long as the width allows.
function columns(tops, width, deepest, small) {
  const box = small ? { w: 146, h: 24, gap: 4, link: 58 } : { w: 172, h: 52, gap: 14, link: 70 };
  const step = Math.min((width - 2 * margin - box.w) / Math.max(deepest, 1), box.w + (small ? box.link + 12 : 150));
  if (deepest > 0 && step < box.w + box.link) return undefined;
  const left = small ? margin : (width - deepest * step - box.w) / 2;
  const links = [], frames = [];
  let y = margin;
  const curve = (from, x, toY) => {
    const [x0, y0] = [from.x + box.w, from.y + box.h / 2], bend = x0 + (x - x0 - 46) / 2;
    return `M${x0} ${y0}C${bend} ${y0} ${bend} ${toY} ${x - 46} ${toY}H${x}`;
  };
  const frame = (leaves, x) => {
    const across = Math.max(1, Math.min(leaves.length, Math.floor((width - x - 12) / (box.w + box.gap))));
    const f = { x, y, w: across * (box.w + box.gap) + box.gap, h: Math.ceil(leaves.length / across) * (box.h + box.gap) + box.gap };
    leaves.forEach((leaf, i) => Object.assign(leaf, {
      framed: true, x: x + box.gap + (i % across) * (box.w + box.gap), y: y + box.gap + Math.floor(i / across) * (box.h + box.gap),
    }));
    y += f.h + 2 * box.gap;
    frames.push(f);
    return f;
  };
  const place = (node) => {
    node.x = left + node.depth * step;
    const leaves = node.children.filter((child) => !child.children.length);
    const shared = small && leaves.length > 1 ? frame(leaves, node.x + step) : undefined;
    const apart = node.children.filter((child) => !child.framed);
    apart.forEach(place);
    const ends = [...(shared ? [shared.y + shared.h / 2] : []), ...apart.map((child) => child.y + box.h / 2)];
    node.y = ends.length ? (ends[0] + ends.at(-1) - box.h) / 2 : y;
    if (!ends.length) y += box.h + box.gap;
    if (shared) links.push({ d: curve(node, shared.x, ends[0]) });
    for (const child of apart) {
      links.push({ child, d: curve(node, child.x, child.y + box.h / 2), label: { x: child.x - 6, y: child.y + box.h / 2 - 6 } });
    }
  };
  tops.forEach(place);
  return { box, links, frames, width, height: y - box.gap + margin };
}

// outline gives each proxy a row, and so fits any depth on a phone.
function outline(nodes, width, deepest, small) {
  const box = small ? { w: 146, h: 24, gap: 6 } : { w: 172, h: 52, gap: 8 };
  const indent = small ? 58 : 66, links = [];
  nodes.forEach((node, i) => Object.assign(node, { x: margin + node.depth * indent, y: margin + i * (box.h + box.gap) }));
  for (const node of nodes) {
    for (const child of node.children) {
      const y = child.y + box.h / 2;
      links.push({ child, d: `M${node.x + 12} ${node.y + box.h}V${y - 8}q0 8 8 8H${child.x}`, label: { x: child.x - 4, y: y - 5 } });
    }
  }
  return { box, links, frames: [], width: Math.max(width, deepest * indent + box.w + 2 * margin), height: nodes.length * (box.h + box.gap) };
}

export function layout(proxies, width) {
  const tops = forest(proxies), nodes = flatten(tops);
  const deepest = Math.max(0, ...nodes.map((node) => node.depth)), small = nodes.length > manyProxies;
  return { nodes, small, ...(columns(tops, width, deepest, small) ?? outline(nodes, width, deepest, small)) };
}
