// A service worker that keeps the driver's page on the phone, so that a reload in a tunnel still opens it.
// It keeps the page's own files, and never an answer with data.
const MODULES = ["main", "link", "outbox", "manifest", "next", "rides", "notices", "locating", "smallmap", "walkon"];
const FILES = [
  "driver",
  "pages/driver/driver.css",
  "pages/api.js",
  "pages/dom.js",
  "pages/suggest.js",
  "pages/suggest.css",
  ...MODULES.map((name) => `pages/driver/${name}.js`),
];
const KEPT = new Set(FILES.map((path) => new URL(path, location.href).href));
const PATIENCE_MS = 3000;

async function freshOrKept(address) {
  const cache = await caches.open("driver");
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => Response.error());
  if (!response.ok) return (await cache.match(address)) ?? response;
  await cache.put(address, response.clone());
  return response;
}

addEventListener("install", (/** @type {any} */ event) => event.waitUntil(Promise.all([...KEPT].map(freshOrKept))));
addEventListener("fetch", (/** @type {any} */ event) => {
  const [address] = event.request.url.split("#");
  if (KEPT.has(address)) event.respondWith(freshOrKept(address));
});
