// Shortens names to fit the drawing, and keeps them apart.

const numberWidth = 2;

// excerpt keeps most characters from start on, and marks each cut.
function excerpt(characters, start, most) {
  const kept = characters.slice(start, start + most);
  if (start > 0) kept[0] = "…";
  if (start + most < characters.length) kept[most - 1] = "…";
  return kept.join("");
}

export const clip = (text, most) => excerpt([...text], 0, most);

// Names tend to differ at their start or in a number at their end.
function bothEnds(name, most) {
  const characters = [...name], tail = Math.floor((most - 1) / 2);
  return characters.length > most ? `${characters.slice(0, most - 1 - tail).join("")}…${characters.slice(-tail).join("")}` : name;
}

// middles shortens names that are alike at both ends, to the part in which most of them differ.
// It keeps their last characters too, which tell them from the other names.
function middles(names, width) {
  const spelled = names.map((name) => [...name]), most = width - numberWidth;
  const starts = Array.from({ length: Math.min(...spelled.map((s) => s.length)) - width + 1 }, (_, start) => start);
  const choices = starts.map((start) => spelled.map((characters) =>
    excerpt(characters.slice(0, -numberWidth), start, most) + characters.slice(-numberWidth).join("")));
  const distinct = choices.map((labels) => new Set(labels).size), greatest = Math.max(...distinct);
  const best = choices.filter((_, i) => distinct[i] === greatest);
  return best[Math.floor(best.length / 2)] ?? names;
}

// shortNames maps each name to a label of at most so many characters.
export function shortNames(names, most) {
  const labels = new Map();
  for (const [label, alike] of Map.groupBy(new Set(names), (name) => bothEnds(name, most))) {
    const apart = alike.length > 1 ? middles(alike, most) : [label];
    alike.forEach((name, i) => labels.set(name, apart[i]));
  }
  return labels;
}
