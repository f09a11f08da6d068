const plain = new Intl.NumberFormat("en");
const rough = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const number = (n) => plain.format(n);
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const rate = (n) => (n < 10000 ? number(n < 1 ? +n.toFixed(1) : Math.round(n)) : rough.format(n));
export const delay = (us) => `${us < 9500 ? (us / 1000).toFixed(1) : Math.round(us / 1000)} ms`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

export function instant(time) {
  const date = new Date(time);
  return isNaN(date) ? "an unreadable time" : date.toISOString().replace("T", " ").replace(/\.\d+Z/, " UTC");
}

export function duration(ms) {
  const s = Math.max(0, Math.round(ms / 1000));
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  return s < 172800 ? `${Math.floor(s / 3600)} h` : `${number(Math.floor(s / 86400))} days`;
}

export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 3);
  return `${+(bytes / 1024 ** power).toFixed(1)} ${["bytes", "KiB", "MiB", "GiB"][power]}`;
}

export function some(names, most = 4) {
  const rest = names.length - most;
  return names.slice(0, most).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}
