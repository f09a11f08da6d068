// The form of each common type. The fields must agree with value.go, whose checks have the last word.

const upTo = (most) => (text) => !(/^\s*\d+\s*$/.test(text) && +text <= most) && `Enter a number from 0 to ${most}.`;

function ipv4(text) {
  const parts = text.trim().split(".");
  const valid = parts.length === 4 && parts.every((part) => /^(0|[1-9]\d*)$/.test(part) && +part < 256);
  if (text.includes(":")) return "This looks like an IPv6 address: choose the type AAAA.";
  return !valid && "Enter four numbers from 0 to 255 with dots between, like 192.0.2.1.";
}

function ipv6(text) {
  if (!ipv4(text)) return "This is an IPv4 address: choose the type A.";
  return !URL.canParse(`http://[${text.trim()}]`) && "Enter an address like 2001:db8::1.";
}

const number = (label, initial, hint, most = 65535) => ({ label, initial, hint, check: upTo(most), numeric: true });
const host = (label, example) => ({ label, example });

export const types = {
  A: { about: "IPv4 address", fields: [{ label: "IPv4 address", example: "192.0.2.1", check: ipv4 }] },
  AAAA: { about: "IPv6 address", fields: [{ label: "IPv6 address", example: "2001:db8::1", check: ipv6 }] },
  CNAME: { about: "alias of another name", single: true, fields: [host("Alias of", "www.example.net")] },
  ALIAS: { about: "addresses of another name", single: true, fields: [host("Addresses of", "lb.example.net")] },
  MX: {
    about: "mail server",
    fields: [number("Priority", "10", "Lowest first"), host("Mail server", "mail.example.net")],
    show: ([priority, server]) => `${server} (priority ${priority})`,
  },
  TXT: {
    about: "text, such as SPF or DKIM",
    fields: [{ label: "Text", example: "v=spf1 mx -all", hint: "Any length, and without quotes around it", long: true }],
  },
  SRV: {
    about: "server of a service",
    nameExample: "_sip._tcp",
    fields: [
      number("Priority", "0", "Lowest first"),
      number("Weight", "0", "Share of load"),
      number("Port", ""),
      host("Server", "sip.example.net"),
    ],
    show: ([priority, weight, port, server]) => `${server}:${port} (priority ${priority}, weight ${weight})`,
  },
  CAA: {
    about: "who may issue certificates",
    fields: [
      number("Flags", "0", "Usually 0", 255),
      { label: "Tag", initial: "issue", hint: "issue, issuewild or iodef" },
      { label: "Value", example: "letsencrypt.org" },
    ],
  },
  PTR: { about: "name of an address", fields: [host("Points to", "host.example.net")] },
  NS: { about: "delegation to a name server", fields: [host("Name server", "ns1.example.net")] },
};

export const rawField = { label: "Data", hint: "As in a zone file: text in quotes, and full names with a last dot", long: true };

export const checkTTL = upTo(2 ** 31 - 1);

export function showValue(type, { data, fields }) {
  if (!fields) return data;
  return types[type].show?.(fields) ?? fields.join(" ");
}

export function showTTL(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([s]) => seconds && seconds % s === 0) ?? [1, "second"];
  return `${seconds / size} ${unit}${seconds === size ? "" : "s"}`;
}
