// All that the page shows is named by its address: #/VIEW/ID?PARAMETERS.

const query = (parameters) => {
  const text = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return text && `?${text}`;
};

export function currentRoute() {
  const [, view, id, rest] = location.hash.match(/^#\/(?:(keyspace|proxy)\/(\w+))?(?:\?(.*))?$/) ?? [];
  return { view: view ?? "tree", id, parameters: Object.fromEntries(new URLSearchParams(rest)) };
}

export const href = (view, id, parameters = {}) => `#/${id ? `${view}/${id}` : ""}${query(parameters)}`;

// vary returns the address of a route with some parameters changed.
export const vary = (route, changes) => href(route.view, route.id, { ...route.parameters, ...changes });

export const refreshEvery = 2000;
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// get asks the API. An error from the proxy itself has its code.
export async function get(path, parameters, signal) {
  const response = await fetch(`v1/${path}${query(parameters)}`, { signal: AbortSignal.any([signal, AbortSignal.timeout(12000)]) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error?.message), { code: body.error?.code });
  return body;
}
