// The only file that holds the key. It stays in this tab, and leaves only in a header.

const stored = "loko-editor-key";
let key = sessionStorage.getItem(stored);

// The event "refused" says that the key has stopped working.
export const keyEvents = new EventTarget();

export const hasKey = () => Boolean(key);

export const isSafeForKeys = () =>
  location.protocol === "https:" || /^(localhost|127(\.\d+){3}|\[::1\])$/.test(location.hostname);

export class Refusal extends Error {
  constructor(message, answer = {}) {
    super(message);
    this.answer = answer;
  }
}

async function send(withKey, route, query, body) {
  if (!isSafeForKeys()) throw new Refusal("this page is not encrypted: open its https:// address");
  const options = {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${withKey}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    credentials: "omit",
    redirect: "error",
  };
  const response = await fetch(`editor/${route}?${new URLSearchParams(query)}`, options).catch(() => {
    throw new Refusal("the server does not answer: check your connection, and try again");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  throw new Refusal(answer?.error?.message ?? `the answer was cut short (HTTP ${response.status}): try again`, answer ?? {});
}

// ask gets a route's answer or, with a body, posts to it.
export async function ask(route, query = {}, body = undefined) {
  if (!key) throw new Refusal("you have signed out");
  try {
    return await send(key, route, query, body);
  } catch (error) {
    if (key && error.answer?.error?.code === "wrong_key") {
      signOut();
      keyEvents.dispatchEvent(new CustomEvent("refused", { detail: error }));
    }
    throw error;
  }
}

// signIn takes a key, or the text of a file that holds one. Windows may save that as UTF-16.
export async function signIn(text) {
  const [found] = text.replaceAll("\0", "").match(/loko-editor-[!-~]+/i) ?? [];
  if (!found) throw new Refusal("that is not an editor's key, which begins with “loko-editor-”");
  const session = await send(found, "session", {});
  key = found;
  sessionStorage.setItem(stored, key);
  return session;
}

export function signOut() {
  key = null;
  sessionStorage.removeItem(stored);
}
