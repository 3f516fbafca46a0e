// What every page uses. Ids and names reach a page only as text nodes, never as markup.

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, any>} properties
 * @param {(Node | string | false | null | undefined)[]} children Those that are false or missing are left out.
 */
export function element(tag, properties, ...children) {
  const { style, ...rest } = properties;
  const made = Object.assign(document.createElement(tag), rest);
  Object.assign(made.style, style);
  made.append(...children.filter((child) => child !== false).filter((child) => child != null));
  return made;
}

export const text = (words) => element("span", {}, words);
export const clock = (moment) => moment.slice(11, 16);
/** A local time, such as 2025-03-12T07:45, so many minutes after another. Any offset is left out. */
export const later = (moment, minutes) =>
  new Date(Date.parse(`${moment.slice(0, 16)}Z`) + 60_000 * minutes).toISOString().slice(0, 16);
export const minutes = (seconds) => `${Math.round(seconds / 60)} min`;
export const capital = (words) => words[0].toUpperCase() + words.slice(1);
export const pause = (seconds) => new Promise((done) => setTimeout(done, 1000 * seconds));

/** Shows these words in an element, or hides it if there are none. */
export function say(id, words) {
  byId(id).hidden = !words;
  if (byId(id).textContent !== (words ?? "")) byId(id).textContent = words;
}

/**
 * Gives a parent one child for each item. It keeps the children of items that have not changed, and the focus.
 * @template Item
 * @param {any} parent
 * @param {Item[]} items
 * @param {(item: Item) => unknown} key
 * @param {(item: Item) => Element} make
 */
export function fill(parent, items, key, make) {
  const old = new Map([...parent.children].map((child) => [child.key, child]));
  const focused = [...old.values()].find((child) => child.contains(document.activeElement));
  const wanted = items.map((item) => {
    const drawn = JSON.stringify(item);
    const was = old.get(key(item));
    return was?.drawn === drawn && old.delete(key(item)) ? was : Object.assign(make(item), { key: key(item), drawn });
  });
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  for (const [at, child] of wanted.entries()) {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  }
  if (focused && !focused.isConnected)
    wanted.find((child) => child.key === focused.key)?.focus({ preventScroll: true });
}

/** A link that calls a number. One that cannot be dialled stays as text. */
export function phoneLink(phone, label = phone) {
  const digits = phone.replace(/[\s().-]/g, "");
  return /^\+?\d{3,20}$/.test(digits) ? element("a", { href: `tel:${digits}` }, label) : text(phone);
}
